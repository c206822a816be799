"""From bytes to tables, through whatever lies around them."""

import gzip
import lzma
import re
import traceback
import zipfile
import zlib
from collections.abc import Generator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from auditor.errors import AuditorError
from auditor.tables.limits import Budget, LimitError, TableError
from auditor.tables.read.containers.compressions import decompressor
from auditor.tables.read.content import Content, Part, Text
from auditor.tables.read.formats import mysql
from auditor.tables.read.formats.delimited import read_delimited
from auditor.tables.read.formats.documents import read_json
from auditor.tables.read.formats.encoding import Decoder
from auditor.tables.read.kinds import BINARY, TEXT, Entries, kind_of
from auditor.tables.table import WHOLE_TEXT, Remarks, Table, Unreadable, leftover

Found = Generator[Table | Unreadable, None, None]

_TEXT_PIECES = 4
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*([\[{]|\]\s*$))')
_FINDER_DEBRIS = re.compile(r"(^|/)(__MACOSX/|\._[^/]*$|\.DS_Store$)")
_FINDER_MAGIC = (b"\x00\x05\x16\x07", b"\x00\x00\x00\x01Bud1")
_DAMAGE = (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error)
_SLIPS = (ArithmeticError, AssertionError, AttributeError, LookupError, NameError, TypeError)
# Our modules that hand a file's bytes to a parser.
_PARSING = re.compile(r"auditor\.tables\.(formats\..*|containers\..*|cells|content|table)")


def cause_of(error: BaseException) -> str:
    """Why a table was not examined. A file is called damaged only by a check of its own format."""
    if isinstance(error, AuditorError):
        return str(error)
    if isinstance(error, MemoryError):
        return "reading it ran out of memory"
    if isinstance(error, RecursionError):
        return "it is nested too deeply"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    detail = (str(error).splitlines() or [type(error).__name__])[0][:120]
    if isinstance(error, _DAMAGE):
        return f"damaged or cut short ({detail})"
    if place := _our_place(error):
        return f"tabwitness failed on it, and the file may be sound ({type(error).__name__} in {place}: {detail})"
    return f"the reader of its format stopped: {detail}"


def _our_place(error: BaseException) -> str | None:
    """Where our own code went wrong. None if it was a parser that refused the file's bytes."""
    frames = [
        (frame.f_globals.get("__name__", ""), frame, line) for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    for module, frame, line in reversed(frames):
        if module.startswith("auditor."):
            is_slip = frame is frames[-1][1] and isinstance(error, _SLIPS)
            return (
                f"{Path(frame.f_code.co_filename).name}:{line}" if is_slip or not _PARSING.fullmatch(module) else None
            )
    return None


def is_parser_failure(error: BaseException) -> bool:
    # A panic in a Rust parser is no Exception.
    return isinstance(error, Exception) or type(error).__name__ == "PanicException"


def unpack(content: Content, budget: Budget, depth: int = 0) -> Found:
    """Each table must be read before the next is asked for. At least one entry is given."""
    found = False
    try:
        for entry in _by_kind(content, budget, depth):
            found = True
            yield entry
        if not found:
            raise TableError("the file holds no table")
    except BaseException as error:
        if not is_parser_failure(error) or (isinstance(error, LimitError) and depth):
            raise
        yield Unreadable(None, cause_of(error))


def _by_kind(content: Content, budget: Budget, depth: int) -> Found:
    if not content.start:
        raise TableError("the file is empty")
    if decompress := decompressor(content.start):
        yield from unpack(Content(decompress(content), budget.expand), budget, _deeper(depth, budget))
        return
    kind = kind_of(content.start, BINARY, budget)
    if budget.as_text and kind and not (kind.module or "").startswith("containers."):
        return
    for entry in kind.read(content, budget) if kind else _text(content, budget):
        if isinstance(entry, Part):
            yield from _part(entry, budget, _deeper(depth, budget))
        else:
            yield entry


def _deeper(depth: int, budget: Budget) -> int:
    if depth >= budget.limits.depth:
        raise budget.limits.passed("depth", "archives inside one another")
    return depth + 1


def _text(content: Content, budget: Budget) -> Entries:
    remarks = Remarks()
    decoder = Decoder(budget.limits.encoding, remarks)
    is_dump = mysql.DUMP.match(content.start)
    rest = decoder.to_utf8(mysql.with_binary_as_hex(content.pieces(), budget) if is_dump else content.pieces())
    start = next(rest, b"")
    pieces = chain([start], rest)
    if budget.as_text:
        text = b"".join(islice(pieces, _TEXT_PIECES)).decode(errors="replace")
        yield replace(leftover([text], "text", budget.limits), member=WHOLE_TEXT, remarks=remarks)
    elif kind := kind_of(start, TEXT, budget):
        for entry in kind.read(Text(pieces), budget):
            if isinstance(entry, Table):
                entry.remarks.add(remarks)
            yield entry
    elif _JSON.match(start):
        yield from read_json(pieces, remarks, budget)
    else:
        yield read_delimited(pieces, decoder, remarks, budget.limits)


def _part(part: Part, budget: Budget, depth: int) -> Found:
    name = part.name
    try:
        content = part.open()
    except LimitError:
        raise
    except Exception as error:
        yield Unreadable(name, cause_of(error))
        return
    if _FINDER_DEBRIS.search(name) and content.start.startswith(_FINDER_MAGIC):
        return
    for entry in unpack(content, budget, depth):
        member = f"{name}/{entry.member}" if entry.member else name
        if isinstance(entry, Table):
            entry.member, entry.envelope = member, entry.envelope or part.envelope
        yield entry if isinstance(entry, Table) else replace(entry, member=member)
