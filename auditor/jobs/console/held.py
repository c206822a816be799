"""Uploads and downloads. They lie in no folder, so not even a killed server leaves one behind."""

import os
import re
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, BinaryIO, Self

from auditor.errors import AuditorError
from auditor.files import path_of
from auditor.jobs.failures import explain


class Held:
    """An open file with no name on disk. It is gone when the last reference to this object goes."""

    def __init__(self, name: str, stream: IO[bytes]) -> None:
        """`stream` is a temporary file, which its owner may then close."""
        descriptor = os.dup(stream.fileno())
        stream.flush()
        weakref.finalize(self, os.close, descriptor)
        self.name, self.path = name, path_of(descriptor)

    @classmethod
    def of(cls, name: str, data: bytes = b"") -> Self:
        with tempfile.TemporaryFile() as stream:
            stream.write(data)
            return cls(name, stream)

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    def reader(self) -> BinaryIO:
        return self.path.open("rb")

    def writer(self) -> BinaryIO:
        return self.path.open("r+b")

    @contextmanager
    def by_name(self) -> Iterator[Path]:
        """Its path, for a job that takes one. That job's errors then call it by its name."""
        try:
            yield self.path
        except (AuditorError, OSError) as error:
            raise AuditorError(self.renamed(explain(error))) from None

    def renamed(self, message: str) -> str:
        return re.sub(rf"{self.path}\b", lambda _: self.name, message)
