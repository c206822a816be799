"""Compressed streams. Each reader goes on to the end of the file, or fails: nothing after a first stream is dropped."""

import gzip
import io
import lzma
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import pyarrow as pa

from auditor.tables.read.content import Content

_READ_BYTES = 1 << 16
_ARROWS = {
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2",
    rb"\x04\x22\x4d\x18": "lz4",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd",
}


def decompressor(start: bytes) -> Callable[[Any], Any] | None:
    if start.startswith(b"\x1f\x8b"):
        return gzip.open
    if start.startswith(b"\xfd7zXZ\0"):
        return _Xz
    name = next((name for magic, name in _ARROWS.items() if re.match(magic, start)), None)
    return partial(pa.CompressedInputStream, compression=name) if name else None


class _Xz(io.RawIOBase):
    """`lzma.open` stops without a word at the padding that the format allows between streams."""

    def __init__(self, content: Content) -> None:
        self._content, self._stream = content, lzma.LZMADecompressor()

    def read(self, size: int = -1) -> bytes:
        while True:
            data = b""
            if self._stream.eof:
                data = self._stream.unused_data.lstrip(b"\0")
                while not data:
                    if not (data := self._content.read(_READ_BYTES)):
                        return b""
                    data = data.lstrip(b"\0")
                self._stream = lzma.LZMADecompressor(lzma.FORMAT_XZ)
            elif self._stream.needs_input and not (data := self._content.read(_READ_BYTES)):
                raise EOFError("the compressed stream has no end")
            if expanded := self._stream.decompress(data, size):
                return expanded
