"""Writing an output so that it is whole or absent, and never over another file unasked."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from auditor.errors import AuditorError


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise AuditorError(f"{path}: already exists; choose another name or remove it")


@contextmanager
def new_file(path: Path, *, overwrite: bool = False) -> Iterator[BinaryIO]:
    """Yield a stream whose bytes appear at `path` only when the block ends without an error."""
    if not overwrite:
        refuse_existing(path)
    draft = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("x+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        _publish(draft, path, overwrite)
    except OSError as error:
        if error.filename not in (None, str(draft), str(path), str(path.parent)):
            raise
        raise AuditorError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def _publish(draft: Path, path: Path, overwrite: bool) -> None:
    if overwrite:
        draft.replace(path)
    else:
        try:
            # Unlike a rename, a link fails if another process took the name meanwhile.
            os.link(draft, path)
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
                raise
            refuse_existing(path)
            draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
