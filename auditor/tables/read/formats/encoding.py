"""Text as UTF-8, from the encoding that the user names or that chardet finds."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain

from auditor.tables.limits import TableError
from auditor.tables.table import Remarks, Table

_READ_AS = "not UTF-8; read as "
# With more on offer, the few accents of a Western table are often taken for another code page's.
_CANDIDATES = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "iso8859-1"),
    *("cp932", "gb18030", "cp949"),
)
_CONTROLS = (*range(2, 9), *range(14, 26))
_BIG_ENDIAN = (codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


def text_encoding(name: str) -> str:
    """Python's own name for an encoding that a user gives."""
    try:
        "a".encode(name).decode(name, "replace")
    except (LookupError, ValueError):
        raise TableError(f"{name!r} is not a text encoding; give one such as utf-8, cp1250 or shift_jis") from None
    return codecs.lookup(name).name


def noted_encoding(notes: Iterable[str]) -> str | None:
    return next((note.removeprefix(_READ_AS) for note in notes if note.startswith(_READ_AS)), None)


def guess_warnings(table: Table) -> list[str]:
    """For a table whose words will be kept, once all of it is read."""
    guess = None if table.limits.encoding else noted_encoding(table.remarks.notes)
    return [f"The text is not UTF-8 and was read as {guess}. If it looks garbled, give --encoding."] if guess else []


class Decoder:
    """A file that starts as ASCII shows its encoding late, so `encoding` is final only at its end."""

    def __init__(self, given: str | None, remarks: Remarks) -> None:
        self._given, self._remarks = given, remarks
        self.mark, self.encoding = b"", "utf-8"

    def to_utf8(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        for piece in pieces:
            if self._given or not piece.isascii() or b"\0" in piece:
                self._settle(piece)
                yield from filter(None, self._decoded(chain([piece[len(self.mark) :]], pieces)))
                return
            yield piece

    def _settle(self, piece: bytes) -> None:
        import chardet

        name = self._given or chardet.detect(piece, max_bytes=len(piece), include_encodings=_CANDIDATES)["encoding"]
        if name is None:
            raise TableError("not a table in any format that can be read; if it is text, give --encoding")
        # The writer puts back the byte-order mark that was there, so the codec must not add one.
        order = "-be" if piece.startswith(_BIG_ENDIAN) else "-le"
        plain = {"ascii": "utf-8", "utf-8-sig": "utf-8", "utf-16": "utf-16" + order, "utf-32": "utf-32" + order}
        self.encoding = plain.get(name := text_encoding(name), name)
        if piece.startswith(mark := "\ufeff".encode(self.encoding, "ignore")):
            self.mark = mark
        if not self.encoding.startswith("utf-"):
            self._remarks.note(_READ_AS + self.encoding)

    def _decoded(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        replacement = "\ufffd".encode(self.encoding, "ignore")
        for piece in chain(filter(None, pieces), [b""]):
            pending = decoder.getstate()[0]
            if self.encoding == "utf-8" and not pending and piece.isascii():
                yield piece
                continue
            text = decoder.decode(piece, final=not piece)
            if text.count("\ufffd") > ((pending + piece).count(replacement) if replacement else 0):
                self._remarks.doubt_about(
                    f"some bytes are not valid {self.encoding}: the file is cut, mixes encodings or needs --encoding"
                )
            data = text.encode()
            # Cells may hold a few kinds of control character. Binary data holds them all.
            if sum(control in data for control in _CONTROLS) > len(_CONTROLS) // 2:
                self._remarks.doubt_about("part of the file is not text")
            yield data
