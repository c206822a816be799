"""From bytes to tables. The content decides the format; no name or extension is consulted."""

import re
import stat
import tarfile
import zipfile
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import IO, cast

from auditor.tables.containers.compressions import decompressor
from auditor.tables.content import Content
from auditor.tables.formats.delimited import read_delimited
from auditor.tables.formats.documents import read_json
from auditor.tables.formats.encoding import Decoder
from auditor.tables.formats.sheets import read_workbook
from auditor.tables.formats.stores import read_parquet, read_sqlite
from auditor.tables.limits import Budget, LimitError, TableError
from auditor.tables.table import Remarks, Table, Unreadable, leftover

Found = Generator[Table | Unreadable, None, None]

_NOT_READ = {
    rb"%PDF-": "a PDF",
    rb"Rar!\x1a": "a RAR archive",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"ARROW1": "an Arrow file",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
}
_TEXT_NOT_READ = {
    rb"(?i)\s*<(\?xml|!doctype|!--|[a-z][\w:-]*( [^<>\n]*)?>\s*<)": "HTML or XML",
    rb"(?is).{0,4000}?^\s*(create table|insert into) ": "an SQL dump",
    rb"version https://git-lfs": "a Git LFS pointer",
}
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*([\[{]|\]\s*$))')
_WORKBOOK_PARTS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb"}
# Comments, text boxes and pivot caches. The parser of sheets passes them by.
_ASIDES = re.compile(r"(?i)(?!xl/(worksheets|theme)/|xl/(sharedStrings|styles|workbook)\.)(xl|customXml)/.*\.xml")
_OFFICE_PARTS = re.compile(
    r"(?i)(?!xl/embeddings/)(xl|docProps|docMetadata|customXml|customUI|_rels|_xmlsignatures|\[trash\]|META-INF|Thumbnails"
    r"|Pictures|Configurations2|Object[^/]*|Basic|Fonts)/.*|\[Content_Types\]\.xml|mimetype|(content|styles|meta|settings)\.xml|manifest\.rdf"
)
_ZIP_HEADERS, _ZIP_END, _OFFICE_PADDING = 160, 256, 8192  # generous, since writers add fields of their own
_FINDER_DEBRIS = re.compile(r"(^|/)(__MACOSX/|\._[^/]*$|\.DS_Store$)")
_FINDER_MAGIC = (b"\x00\x05\x16\x07", b"\x00\x00\x00\x01Bud1")


def cause_of(error: BaseException) -> str:
    """Parsers fail in many ways on bad input, and each means that the table was not examined."""
    if isinstance(error, TableError):
        return str(error)
    if isinstance(error, MemoryError):
        return "reading it ran out of memory"
    if isinstance(error, RecursionError):
        return "it is nested too deeply"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    return f"damaged, cut short or encrypted ({(str(error).splitlines() or [type(error).__name__])[0][:120]})"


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
    start = content.start
    if not start:
        raise TableError("the file is empty")
    if decompress := decompressor(start):
        yield from unpack(Content(decompress(content), budget.expand), budget, _deeper(depth, budget))
    elif start.startswith((b"PK\3\4", b"PK\5\6")):
        yield from _zip(content, budget, depth)
    elif start[257:262] == b"ustar":
        yield from _tar(content, budget, _deeper(depth, budget))
    elif start.startswith(b"PAR1") and not start[:8].decode("latin-1").replace("\t", ",").isprintable():
        yield read_parquet(*content.seekable_stream(budget), budget)
    elif start.startswith(b"SQLite format 3\0"):
        yield from read_sqlite(content.load(budget), budget)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        yield from read_workbook(content.load(budget), "xls", budget)
    else:
        _refuse_known(start, _NOT_READ)
        yield from _text(content, budget)


def _refuse_known(start: bytes, kinds: dict[bytes, str]) -> None:
    for pattern, kind in kinds.items():
        if re.match(pattern, start[:8192], re.MULTILINE):
            raise TableError(f"{kind}, which is not a format that can be read")


def _deeper(depth: int, budget: Budget) -> int:
    if depth >= budget.limits.depth:
        raise budget.limits.passed("depth", "archives inside one another")
    return depth + 1


def _text(content: Content, budget: Budget) -> Found:
    remarks = Remarks()
    decoder = Decoder(budget.limits.encoding, remarks)
    pieces = decoder.to_utf8(content.pieces())
    start = next(pieces, b"")
    _refuse_known(start, _TEXT_NOT_READ)
    if _JSON.match(start):
        yield from read_json(chain([start], pieces), remarks, budget)
    else:
        yield read_delimited(chain([start], pieces), decoder, remarks, budget.limits)


def _zip(content: Content, budget: Budget, depth: int) -> Found:
    stream, size = content.seekable_stream(budget)
    with zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
        budget.add_members(len(members))
        budget.foresee(sum(member.file_size for member in members), size)
        texts, unlisted = [archive.comment.decode(errors="replace")], _unlisted_bytes(archive, size)
        if kind := _workbook_kind(archive):
            budget.load(max(size, sum(member.file_size for member in members)))
            for member in members:  # The workbook parser would not notice sizes that lie.
                for piece in _open_member(archive, member, budget).pieces():
                    if _ASIDES.fullmatch(member.filename):
                        texts.append(piece.decode(errors="replace"))
            stream.seek(0)
            yield from read_workbook(stream.read(), kind, budget)
            members = [member for member in members if not _OFFICE_PARTS.fullmatch(member.filename.replace("\\", "/"))]
        depth = _deeper(depth, budget) if members else depth
        for member in members:
            if stat.S_ISLNK(member.external_attr >> 16):
                yield Unreadable(member.filename, "a link, which is not followed")
            elif member.flag_bits & 1:
                yield Unreadable(member.filename, "encrypted with a password")
            else:
                yield from _member(member.filename, partial(_open_member, archive, member, budget), budget, depth)
        if any(texts):
            yield leftover(texts, kind or "zip", budget.limits)
        if unlisted > (_OFFICE_PADDING if kind else 0):
            yield Unreadable(None, f"about {unlisted:,} bytes belong to no member, as when archives are joined")


def _unlisted_bytes(archive: zipfile.ZipFile, size: int) -> int:
    """zipfile reads only what the last directory lists."""
    return (
        size
        - len(archive.comment)
        - _ZIP_END
        - sum(
            member.compress_size + 2 * (len(member.filename.encode()) + len(member.extra)) + _ZIP_HEADERS
            for member in archive.infolist()
        )
    )


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, budget: Budget) -> Content:
    if member.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        budget.load(member.file_size)  # zipfile puts no bound on what one read of these expands to
    return Content(archive.open(member), budget.expand)


def _workbook_kind(archive: zipfile.ZipFile) -> str | None:
    names = {name.replace("\\", "/").lower() for name in archive.namelist()}
    if {"content.xml", "meta-inf/manifest.xml"} <= names:
        return "ods"
    return next((kind for part, kind in _WORKBOOK_PARTS.items() if part in names), None)


def _tar(content: Content, budget: Budget, depth: int) -> Found:
    with tarfile.open(fileobj=cast(IO[bytes], content), mode="r|", bufsize=1 << 16) as archive:
        for member in archive:
            budget.add_members(1)
            if member.isfile() and (stream := archive.extractfile(member)):
                count = budget.expand if member.issparse() else lambda size: None
                yield from _member(member.name, partial(Content, stream, count), budget, depth)
            elif not member.isdir():
                yield Unreadable(member.name, "a link, pipe or device, which is not followed")
    # tarfile takes a damaged header for the end of the archive.
    if any(piece.strip(b"\0") for piece in content.pieces()):
        raise TableError("the archive is damaged, and its later members were not read")


def _member(name: str, open_content: Callable[[], Content], budget: Budget, depth: int) -> Found:
    try:
        content = open_content()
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
            entry.member = member
        yield entry if isinstance(entry, Table) else replace(entry, member=member)
