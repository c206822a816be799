"""Any text encoding as UTF-8."""

import codecs
import re

from auditor.tables.limits import TableError
from auditor.tables.table import Remarks

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CONTROLS = re.compile(rb"[\x00\x02-\x08\x0e-\x19]")
_HIGH_RUN = re.compile(rb"[\x80-\xff]+")
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "koi8_r", "cp932", "gb18030", "big5", "cp949"]


class Decoder:
    """A file that starts as ASCII may show its encoding late, so `encoding` is final only at its end."""

    def __init__(self, start: bytes, remarks: Remarks) -> None:
        self._remarks = remarks
        self.mark, self.encoding = next(((m, e) for m, e in _MARKS if start.startswith(m)), (b"", _unmarked(start)))
        self._skip = len(self.mark)
        self._only_ascii = self.encoding == "utf-8" and not self.mark
        self._decoder = codecs.getincrementaldecoder(self.encoding)()
        sample = start[self._skip : 4096].decode(self.encoding, "replace").encode()
        if len(_CONTROLS.findall(sample)) > len(sample) // 200:
            raise TableError("not a table in any format that can be read")

    def to_utf8(self, data: bytes) -> bytes:
        """Give each piece in turn, then b"" for the end."""
        final, data, self._skip = not data, data[self._skip :], 0
        pending = self._decoder.getstate()[0]
        if self.encoding == "utf-8" and not pending and data.isascii():
            return data
        try:
            text = self._decoder.decode(data, final)
        except UnicodeError:
            text = self._recover(pending + data, final)
        self._only_ascii &= text.isascii()
        return text.encode()

    def _recover(self, data: bytes, final: bool) -> str:
        if self._only_ascii and not _is_mostly_utf8(data) and not (final and len(data) < 4):
            self.encoding = _legacy(data)
            self._remarks.note(f"not UTF-8; read as {self.encoding}")
            self._only_ascii, self._decoder = False, codecs.getincrementaldecoder(self.encoding)()
            return self.to_utf8(data).decode()
        self._remarks.doubt_about(f"some bytes are not valid {self.encoding}: the file is cut or mixes encodings")
        self._decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        return self._decoder.decode(data, final)


def _unmarked(start: bytes) -> str:
    sample = start[:4000]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) // 20 and min(even, odd) * 8 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    return sum(map(len, re.findall("[^\x00-\x7f\ufffd]+", text))) > 2 * text.count("\ufffd")


def _legacy(data: bytes) -> str:
    """Western text has accents here and there. Other scripts have whole words of high bytes."""
    runs = _HIGH_RUN.findall(data)[:5000]
    if sum(map(len, runs)) > 2 * len(runs):
        from charset_normalizer import from_bytes

        cells = dict.fromkeys(cell for cell in re.split(rb"[,;\t\r\n]", data) if not cell.isascii())
        if guess := from_bytes(b" ".join(list(cells)[:-1][:2000] or cells), cp_isolation=_OTHER_SCRIPTS).best():
            return guess.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
