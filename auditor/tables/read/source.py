"""A file on disk, held open so that its hash is of the very bytes that were read."""

import hashlib
import io
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any, Self, cast

from auditor.files import open_to_read, read_at
from auditor.tables.limits import MIB, Budget, LimitError, Limits, TableError
from auditor.tables.read.content import Content
from auditor.tables.read.journals import LOG_KINDS, log_beside, why_unread, with_its_log
from auditor.tables.read.pictures.transcript import Transcripts
from auditor.tables.read.unpack import Found, cause_of, is_parser_failure, unpack
from auditor.tables.table import Table, Unreadable

# A file with several tables is taken for its largest only if the others are mere notes beside it.
_DOMINANT_SHARE = 0.9


class Source:
    def __init__(
        self, path: Path, limits: Limits, *, follow: bool = False, transcripts: Transcripts | None = None
    ) -> None:
        """`follow` allows a symbolic link, for the user's own tables. Suspects are never followed.

        A picture that is among `transcripts` is not recognised again.
        """
        self._limits, self._transcripts = limits, dict(transcripts or {})
        _require_regular(os.stat(path, follow_symlinks=follow).st_mode)
        self._descriptor = open_to_read(path, follow=follow)
        self._state = os.fstat(self._descriptor)
        self.size = self._state.st_size
        if not stat.S_ISREG(self._state.st_mode):
            os.close(self._descriptor)
            _require_regular(self._state.st_mode)
        self._path, self._snapshot = path, b""

    def take_in_log(self) -> None:
        """From here on, the bytes and the hash of a SQLite file are those of the database with its log applied.

        A suspect must stay the very file that becomes the exhibit, so this is only for the user's own tables.
        """
        if log := self._log():
            self._snapshot = with_its_log(self._path, log, Budget(self._limits))
            self.size = len(self._snapshot)

    def _log(self) -> Path | None:
        return None if self._snapshot else log_beside(self._path, self._read(16, 0))

    def _read(self, size: int, offset: int) -> bytes:
        return self._snapshot[offset : offset + size] if self._snapshot else read_at(self._descriptor, size, offset)

    def pieces(self) -> Iterator[bytes]:
        for offset in range(0, self.size, MIB):
            yield self._read(min(MIB, self.size - offset), offset)

    def sha256(self) -> str:
        digest = hashlib.sha256()
        for piece in self.pieces():
            digest.update(piece)
        return digest.hexdigest()

    def has_changed(self) -> bool:
        if self._snapshot:
            return False
        now, then = os.fstat(self._descriptor), self._state
        return (now.st_size, now.st_mtime_ns, now.st_ctime_ns) != (then.st_size, then.st_mtime_ns, then.st_ctime_ns)

    def tables(self, *, is_suspect: bool = False, as_text: bool = False) -> Found:
        """A suspect may be of more formats than the vendor's own table, and the text around its tables is given too.

        With `as_text`, archives are opened, and only the start of each text is given, with no regard to its format.
        """
        budget = Budget(self._limits, is_suspect=is_suspect, as_text=as_text)
        budget.transcripts = self._transcripts

        def count(size: int) -> None:
            budget.stored = min(budget.stored + size, self.size)

        stream, log = cast(IO[bytes], _Reader(self._read, self.size)), self._log() if is_suspect else None
        unread = log and why_unread(log)
        with closing(unpack(Content(stream, count, self.size), budget)) as entries:
            for entry in entries:
                if unread and isinstance(entry, Table):
                    entry.remarks.doubt = unread
                elif unread:
                    entry = Unreadable(entry.member, unread)
                if is_suspect or not (isinstance(entry, Table) and entry.is_leftover):
                    yield entry

    @contextmanager
    def table(self, member: str | None = None) -> Iterator[Table]:
        """The file's one table, or the one called `member`."""
        entries = self.tables()
        first = next(entries, Unreadable(None, "the file holds no table"))
        if isinstance(first, Table) and first.member is None and member is None:
            yield first
            return
        member = _choose([_size_of(first), *map(_size_of, entries)], member)
        entries = self.tables()
        chosen = next(entry for entry in entries if entry.member == member)
        assert isinstance(chosen, Table)
        yield chosen

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._descriptor)


class SecondReading:
    """A file's tables once more, while the first reading goes on. Nothing is read until one is asked for."""

    def __init__(self, source: Source) -> None:
        self._entries = source.tables(is_suspect=True)
        self._numbered = enumerate(self._entries)

    def at(self, place: int) -> Table:
        """Places must rise from call to call."""
        entry = next((entry for number, entry in self._numbered if number == place), None)
        if not isinstance(entry, Table):
            raise TableError("it could not be read a second time")
        return entry

    def close(self) -> None:
        self._entries.close()


class Attempt:
    """Ends its block at a parser's failure, and keeps the cause."""

    cause: str | None = None
    is_limit = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        if error and is_parser_failure(error):
            self.cause, self.is_limit = cause_of(error), isinstance(error, LimitError)
        return self.cause is not None


class _Reader(io.RawIOBase):
    """A position of its own on a shared descriptor, so that two readings do not disturb each other."""

    def __init__(self, read: Callable[[int, int], bytes], size: int) -> None:
        self._read, self._size, self._at = read, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = max(offset + (0, self._at, self._size)[whence], 0)
        return self._at

    def read(self, size: int | None = -1) -> bytes:
        left = max(self._size - self._at, 0)
        data = self._read(left if size is None or size < 0 else min(size, left), self._at)
        self._at += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        memoryview(buffer).cast("B")[: len(data)] = data
        return len(data)


@contextmanager
def own_file(path: Path, limits: Limits | None = None) -> Iterator[Source]:
    """Open a reference or a table to mark. Errors in reading it name the file."""
    try:
        with Source(path, limits or Limits(), follow=True) as source:
            source.take_in_log()
            yield source
    except TableError as error:
        raise TableError(f"{path}: {error}") from None


@contextmanager
def reading() -> Iterator[None]:
    """Turn whatever a parser raises into a TableError."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, TableError) or not is_parser_failure(error):
            raise
        raise TableError(cause_of(error)) from error


def _require_regular(mode: int) -> None:
    if stat.S_ISLNK(mode):
        raise TableError("a symbolic link, which is not followed")
    if not stat.S_ISREG(mode):
        raise TableError(
            "a folder, not a file" if stat.S_ISDIR(mode) else "a pipe, socket or device, which is not read"
        )


def _size_of(entry: Table | Unreadable) -> tuple[str | None, int | str]:
    if isinstance(entry, Unreadable):
        return entry.member, entry.reason
    with reading():
        return entry.member, len(entry.names) * len(entry.head[0]) * (1 if entry.is_all_head else 1000)


def _choose(entries: list[tuple[str | None, int | str]], wanted: str | None) -> str | None:
    sizes = {member: size for member, size in entries if isinstance(size, int)}
    for member, reason in entries:
        if isinstance(reason, str) and (not sizes or member in (None, wanted) or reason.startswith(LOG_KINDS)):
            raise TableError(f"{member}: {reason}" if member else reason)
    if wanted in sizes:
        return wanted
    largest = max(sizes, key=sizes.__getitem__)
    if wanted is None and sizes[largest] >= _DOMINANT_SHARE * sum(sizes.values()):
        return largest
    listed = ", ".join(repr(member) for member in list(sizes)[:20])
    start = f"holds no table called {wanted!r}" if wanted else "holds several tables"
    raise TableError(f"{start}; choose one of {listed} with --member")
