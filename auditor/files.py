"""What we need of the file system: above all, an output that is whole or absent, and never over another unasked."""

import csv
import errno
import hashlib
import io
import os
import re
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, BinaryIO

from auditor.errors import AuditorError

# A spreadsheet runs a cell that starts like this as a formula. A plain negative number is none.
_FORMULA = re.compile(r"(?!-[\d.]+$)([\t\r]|\s*[=+\-@＝＋－＠])")
_DESCRIPTORS = Path("/proc/self/fd")


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise AuditorError(f"{path}: already exists; choose another name or remove it")


@contextmanager
def new_file(path: Path, *, overwrite: bool = False, private: bool = False) -> Iterator[BinaryIO]:
    """Yield a stream whose bytes appear at `path` only when the block ends without an error.

    Until then this process can read them back under the stream's `name`.
    """
    if not overwrite:
        refuse_existing(path)
    draft = hidden = path.with_name(f".{secrets.token_hex(8)}.partial")
    mode = 0o600 if private else 0o666
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            folder = os.open(path.parent, os.O_RDONLY)
            stack.callback(os.close, folder)
            if (descriptor := _nameless_file(path.parent, mode)) is None:
                descriptor = os.open(hidden, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)
            else:
                draft = _DESCRIPTORS / str(descriptor)
            with open(draft, "r+b", opener=lambda *_: descriptor) as stream:
                yield stream
                stream.flush()
                os.fsync(descriptor)
                if draft != hidden:
                    # Python follows the link in /proc only when it is also given a folder's descriptor.
                    os.link(draft, (hidden if overwrite else path).name, dst_dir_fd=folder)
            if overwrite:
                hidden.replace(path)
            elif draft == hidden:
                _rename_unless_taken(hidden, path)
            os.fsync(folder)
    except OSError as error:
        if error.filename is not None and Path(error.filename) not in (draft, hidden, path, path.parent):
            raise
        raise AuditorError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        if os.path.lexists(hidden):
            hidden.unlink()


def write_new(path: Path, data: bytes, *, overwrite: bool = False) -> Path:
    with new_file(path, overwrite=overwrite) as stream:
        stream.write(data)
    return path


@contextmanager
def private_file() -> Iterator[tuple[IO[bytes], Path]]:
    """A temporary file, and a path by which our other processes open it. Where it can have no name, it has none."""
    is_nameless = _DESCRIPTORS.is_dir()
    with tempfile.TemporaryFile() if is_nameless else tempfile.NamedTemporaryFile() as file:
        yield file, path_of(file.fileno()) if is_nameless else Path(file.name)


def path_of(descriptor: int) -> Path:
    """By which our other processes can open a file that has no name."""
    return Path(f"/proc/{os.getpid()}/fd/{descriptor}")


def open_to_read(path: Path, *, follow: bool) -> int:
    """It does not wait if the path has become a pipe, and passes through a symbolic link only with `follow`."""
    return os.open(path, os.O_RDONLY | os.O_NONBLOCK | (0 if follow else os.O_NOFOLLOW))


def read_at(descriptor: int, size: int, offset: int) -> bytes:
    """It moves no position, so threads can share the descriptor."""
    return os.pread(descriptor, size, offset)


def spreadsheet_csv(rows: Iterable[Iterable[object]]) -> bytes:
    """Text that a spreadsheet would run gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [f"'{c}" if isinstance(c, str) and _FORMULA.match(c) else c for c in row] for row in rows
    )
    return text.getvalue().encode("utf-8-sig", errors="backslashreplace")


def sha256_of_list(hashes: Iterable[str]) -> str:
    """One hash for several files: that of their distinct hashes in hex, sorted, each on a line."""
    return hashlib.sha256("".join(f"{one}\n" for one in sorted(set(hashes))).encode()).hexdigest()


def sha256_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _nameless_file(folder: Path, mode: int) -> int | None:
    """Where the system has these, a killed process leaves no half of a marked copy or of a bundle behind."""
    if not hasattr(os, "O_TMPFILE") or not _DESCRIPTORS.is_dir():
        return None
    try:
        return os.open(folder, os.O_TMPFILE | os.O_RDWR, mode)
    except OSError:
        return None


def _rename_unless_taken(draft: Path, path: Path) -> None:
    try:
        # Unlike a rename, a link fails if another process took the name meanwhile.
        os.link(draft, path)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
            raise
        refuse_existing(path)
        draft.replace(path)
