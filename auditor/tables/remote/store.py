"""Every call to a store goes through here: each has a deadline, and no library's error text gets out."""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import fsspec
from pebble.concurrent import thread

from auditor.errors import AuditorError
from auditor.tables.limits import MIB, TableError

T = TypeVar("T")
ANSWER_SECONDS = 30
VANISHED = "it vanished before it could be read"
_PIECE = 8 * MIB
_BUCKETS = ("s3", "s3a", "gs", "gcs", "abfs", "abfss", "az")
# What the file systems call the detail that changes with an object's bytes, best first.
_VERSIONS = ("ETag", "etag", "generation", "mtime", "modify", "Last-Modified", "last_modified", "updated", "created")


class Outage(AuditorError):
    """The store does not answer, answers with errors, or no longer lets us in."""


@dataclass(frozen=True)
class Listed:
    name: str  # as the file system knows it
    size: int | None
    version: str
    is_file: bool = True


def in_background(work: Callable[[], T]) -> "Future[T]":
    """In a daemon thread, so that a server that never finishes holds up neither a deadline nor our exit."""
    future: Future[T] = thread(work)()
    return future


def cause_of(error: Exception) -> str:
    """By the error's kind alone, since its text may quote a credential or a signed request."""
    kind = type(error).__name__
    if isinstance(error, TableError):
        return str(error)
    if isinstance(error, FileNotFoundError):
        return VANISHED
    if isinstance(error, PermissionError):
        return "the store denied access; check the credentials"
    if "Credential" in kind or "Profile" in kind:
        return f"no usable credentials were found ({kind})"
    if isinstance(error, TimeoutError):
        return "the store did not answer in time"
    return f"the store cannot be reached, or gave an error ({kind})"


class Store:
    def __init__(self, url: str) -> None:
        self.url, scheme = url, url.partition("://")[0]
        self.is_bucket = scheme in _BUCKETS
        try:
            fsspec.get_filesystem_class(scheme)
        except ValueError:
            raise AuditorError(f"{url}: {scheme}:// is no kind of store that fsspec knows") from None
        except ImportError as error:
            remedy = "install tabwitness[s3]" if scheme.startswith("s3") else str(error)
            raise AuditorError(f"{url}: its library is missing: {remedy}") from None
        connect = partial(fsspec.url_to_fs, url, skip_instance_cache=True, use_listings_cache=False)
        self._system, self._root = self._ask(connect, ANSWER_SECONDS)

    def look(self, *, may_be_empty: bool) -> Listed | None:
        """The one object that the URL names, or None for a folder."""

        def about() -> Mapping[str, Any]:
            try:
                found: Mapping[str, Any] = self._system.info(self._root)
            except FileNotFoundError:
                if not (may_be_empty and self.is_bucket):
                    raise
                found = self._system.info(self._root.partition("/")[0])
            return found

        found = self._ask(about, ANSWER_SECONDS)
        return None if found["type"] == "directory" else _listed({**found, "name": self._root})

    def objects(self, seconds: float, *, may_be_empty: bool) -> dict[str, Listed]:
        """By their URLs, in order. A listing that breaks off is an outage, and never a shorter list."""
        single = self.look(may_be_empty=may_be_empty)

        def within() -> list[Listed]:
            if single is None:
                return list(self._in_bucket() if self.is_bucket else self._in_folder(self._root))
            try:  # in a bucket, an object and a folder may have the same name
                return [*(self._in_bucket() if self.is_bucket else ()), single]
            except PermissionError:  # as with leave to read one object, and to list none
                return [single]

        found = self._ask(within, seconds)
        start, root = self.url.removesuffix("/"), self._root.rstrip("/")
        return {start + entry.name.removeprefix(root): entry for entry in sorted(found, key=lambda entry: entry.name)}

    def pieces(self, entry: Listed) -> Iterator[bytes]:
        """It has no deadline of its own, so call it `in_background`."""
        if not entry.is_file:
            raise TableError("a link, or a folder that cannot be listed, which is not read")
        size = 0
        # Many web servers give no part of a file, so theirs are streamed.
        with self._system.open(entry.name, "rb", block_size=0 if self.url.startswith("http") else _PIECE) as stream:
            while piece := stream.read(_PIECE):
                size += len(piece)
                if entry.size is not None and size > entry.size:
                    break
                yield piece
        if entry.size not in (None, size):
            raise TableError("it changed while it was being read")

    def _in_bucket(self) -> Iterator[Listed]:
        for about in self._system.find(self._root, detail=True).values():
            is_folder_marker = about["name"].endswith("/") and not about["size"]
            if about["type"] != "directory" and not is_folder_marker:
                yield _listed(about)

    def _in_folder(self, folder: str) -> Iterator[Listed]:
        """fsspec's own walk passes over a folder that it cannot enter."""
        for about in self._system.ls(folder, detail=True):
            if about["type"] != "directory":
                yield _listed(about)
            elif about["name"].rstrip("/") != folder.rstrip("/"):
                try:
                    yield from self._in_folder(about["name"])
                except (PermissionError, FileNotFoundError):
                    yield Listed(about["name"], None, "", is_file=False)

    def _ask(self, question: Callable[[], T], seconds: float) -> T:
        try:
            return in_background(question).result(seconds)
        except FileNotFoundError:
            raise Outage(f"{self.url}: no such file or folder; it has vanished or cannot be reached") from None
        except Exception as error:
            raise Outage(f"{self.url}: {cause_of(error)}") from None


def _listed(about: Mapping[str, Any]) -> Listed:
    """An object whose store tells no version counts as changed at every listing."""
    version = next((str(about[name]) for name in _VERSIONS if about.get(name)), None) or os.urandom(8).hex()
    return Listed(about["name"], about.get("size"), version, about["type"] == "file" and not about.get("islink"))
