"""7z and RAR, read as streams by libarchive."""

import io
import logging
import re
import struct
from collections.abc import Iterator
from functools import partial
from typing import IO, cast

from auditor.tables.limits import MIB, Budget, TableError
from auditor.tables.read.content import Content, Part
from auditor.tables.read.kinds import Entries
from auditor.tables.table import Unreadable

_RAR_END, _RAR_END_BYTES = re.compile(rb"(?s)\x7b..[\x07-\x20]\0|[\x03-\x08]\x05[\0-\x07]"), 32  # of versions 4 and 5

logging.getLogger("libarchive").addHandler(logging.NullHandler())


def read(content: Content, budget: Budget) -> Entries:
    try:
        import libarchive
    except (OSError, AttributeError, TypeError):
        raise TableError("a 7z or RAR archive, and the system library libarchive is not installed") from None
    stream, size = content.seekable_stream(budget)
    with libarchive.stream_reader(stream, filter_name="none", block_size=1 << 16) as archive:
        for entry in archive:
            budget.add_members(1)
            name = entry.pathname if isinstance(entry.pathname, str) else "(unnamed)"
            if entry.isreg and not entry.islnk:
                budget.foresee(entry.size or 0, size)
                blocks = cast(IO[bytes], _Blocks(entry.get_blocks(MIB)))
                yield Part(name, partial(Content, blocks, budget.expand))
            elif not entry.isdir:
                yield Unreadable(name, "a link, pipe or device, which is not followed")
    # A 7z file starts by saying where its directory, which comes last, ends.
    if content.start.startswith(b"7z") and size > 32 + sum(struct.unpack_from("<QQ", content.start, 12)):
        yield Unreadable(None, "bytes follow the end of the archive")
    stream.seek(max(size - _RAR_END_BYTES, 0))
    if content.start.startswith(b"Rar!") and not _RAR_END.search(stream.read()):
        yield Unreadable(None, "the archive has no end mark, or bytes follow it")


class _Blocks(io.RawIOBase):
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._left = blocks, b""

    def read(self, size: int = -1) -> bytes:
        block = self._left or next(self._blocks, b"")
        self._left = block[size:]
        return block[:size]
