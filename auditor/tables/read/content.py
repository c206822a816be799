"""Bytes on their way to becoming tables: a file, an archive's member, or a decompressed stream."""

import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO

from auditor.tables.letters import Envelope
from auditor.tables.limits import MIB, Budget

PIECE_BYTES = 4 * MIB
_START_BYTES = 4096


class Content(io.RawIOBase):
    """Read once, from the front. `start` shows the first bytes without using them up."""

    def __init__(self, stream: IO[bytes], count: Callable[[int], None], size: int | None = None) -> None:
        """Give `size` only if `stream` can seek cheaply."""
        self._stream, self._count, self.size = stream, count, size
        self._ahead = b""
        self.start = self._ahead = self.read(_START_BYTES)

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        assert size >= 0
        parts, self._ahead = [self._ahead[:size]], self._ahead[size:]
        size -= len(parts[0])
        while size and (part := self._stream.read(size)):
            self._count(len(part))
            parts.append(part)
            size -= len(part)
        return b"".join(filter(None, parts))

    def pieces(self) -> Iterator[bytes]:
        while piece := self.read(PIECE_BYTES):
            yield piece

    def load(self, budget: Budget) -> bytes:
        budget.load(self.size or 0)
        whole = io.BytesIO()
        for piece in self.pieces():
            whole.write(piece)
            budget.load(whole.tell())
        return whole.getvalue()

    def seekable_stream(self, budget: Budget) -> tuple[IO[bytes], int]:
        if self.size is None:
            data = self.load(budget)
            return io.BytesIO(data), len(data)
        self._count(self.size)
        self._stream.seek(0)
        return self._stream, self.size


@dataclass(frozen=True)
class Part:
    """A file inside another. It must be read before the next is asked for."""

    name: str
    open: Callable[[], Content]
    envelope: Envelope | None = None

    @classmethod
    def of(cls, name: str, data: bytes, envelope: Envelope | None = None) -> "Part":
        return cls(name, lambda: Content(io.BytesIO(data), lambda size: None, len(data)), envelope)


class Text:
    """A document's UTF-8, in pieces."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces

    def load(self, budget: Budget, factor: int) -> bytes:
        """`factor` is how much more room it takes once parsed."""
        whole = io.BytesIO()
        for piece in self._pieces:
            whole.write(piece)
            budget.load(factor * whole.tell())
        return whole.getvalue()
