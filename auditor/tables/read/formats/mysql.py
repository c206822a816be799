"""mysqldump writes binary cells as raw bytes amid its text. Here they become what `--hex-blob` would have written."""

import re
from collections.abc import Iterator
from functools import partial

from auditor.tables.limits import Budget

DUMP = re.compile(rb"(?i)/\*M?!\d|(?:--.*\n)*-- (?:MySQL|MariaDB).* dump|INSERT INTO `")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_HAS_BINARY = re.compile(rb"` (?:\w*blob|\w*binary)\b|_binary '")
_STRING = re.compile(rb"(?:_binary )?'((?:[^'\\\n]++|\\.)*+)'")
_ESCAPE = re.compile(rb"\\(.)")
_ESCAPES = {b"0": b"\0", b"n": b"\n", b"r": b"\r", b"Z": b"\x1a"}
_OTHER_CHARSET = re.compile(rb"SET NAMES (?!utf8|binary)")


def with_binary_as_hex(pieces: Iterator[bytes], budget: Budget) -> Iterator[bytes]:
    """Line by line, since a dump escapes the line ends inside its cells."""
    has_binary, is_utf8 = False, True
    for lines in _whole_lines(pieces, budget):
        has_binary = has_binary or bool(_HAS_BINARY.search(lines) or _CONTROL.search(lines))
        is_utf8 = is_utf8 and not _OTHER_CHARSET.search(lines, 0, 4096)
        yield _STRING.sub(partial(_as_hex, is_utf8=is_utf8), lines) if has_binary else lines


def _whole_lines(pieces: Iterator[bytes], budget: Budget) -> Iterator[bytes]:
    rest = b""
    for piece in pieces:
        lines, end, rest = (rest + piece).rpartition(b"\n")
        budget.load(len(rest))
        if end:
            yield lines + end
    if rest:
        yield rest


def _as_hex(string: re.Match[bytes], is_utf8: bool) -> bytes:
    cell = string[1]
    is_text = cell.isascii() or not is_utf8 or cell.decode(errors="ignore").encode() == cell
    if is_text and not _CONTROL.search(cell):
        return string[0]
    return b"0x" + _ESCAPE.sub(lambda escape: _ESCAPES.get(escape[1], escape[1]), cell).hex().upper().encode()
