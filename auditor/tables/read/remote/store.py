"""Every call to a store goes through here: each has a deadline, and no library's error text gets out."""

import ftplib
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import fsspec
from pebble.concurrent import thread

from auditor.errors import AuditorError
from auditor.tables.limits import MIB, Limits, TableError
from auditor.tables.read.remote.errors import Outage, cause_of

T = TypeVar("T")
ANSWER_SECONDS = 30
_PIECE = 8 * MIB
_BUCKETS = ("s3", "s3a", "gs", "gcs", "abfs", "abfss", "az")
# What the file systems call the detail that changes with an object's bytes, best first.
_VERSIONS = ("ETag", "etag", "generation", "mtime", "modify", "Last-Modified", "last_modified", "updated", "created")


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


class Store:
    def __init__(self, url: str, seconds: float = Limits.seconds) -> None:
        """`seconds` is the longest that a fetch may take."""
        self.url, self._scheme = url, url.partition("://")[0]
        self.is_bucket, self._is_s3 = self._scheme in _BUCKETS, self._scheme in ("s3", "s3a")
        self._is_web = self._scheme in ("http", "https")
        try:
            self._is_shared = fsspec.get_filesystem_class(self._scheme).async_impl
        except ValueError:
            raise AuditorError(f"{url}: {self._scheme}:// is no kind of store that fsspec knows") from None
        except ImportError as error:
            remedy = "install tabwitness[s3]" if self._is_s3 else str(error)
            raise AuditorError(f"{url}: its library is missing: {remedy}") from None
        self.at_once = 8 if self._is_shared else 2  # servers allow one client few connections
        self._connect = partial(_connect, url, seconds + ANSWER_SECONDS, is_web=self._is_web)
        system, self._root = self._ask(self._connect, ANSWER_SECONDS)
        self._idle = [system]

    def look(self, *, may_be_empty: bool) -> Listed | None:
        """The one object that the URL names, or None for a folder."""

        def about() -> Mapping[str, Any]:
            with self._connection() as system:
                try:
                    found: Mapping[str, Any] = system.info(self._root)
                except (FileNotFoundError, PermissionError) as error:
                    if self._is_s3:
                        _require_s3_folder(system, self._root, may_be_empty=may_be_empty)
                        return {"type": "directory"}
                    if isinstance(error, PermissionError) or not (may_be_empty and self.is_bucket):
                        raise
                    found = system.info(self._root.partition("/")[0])
            return found

        found = self._ask(about, ANSWER_SECONDS)
        return None if found["type"] == "directory" else _listed({**found, "name": self._root})

    def objects(self, seconds: float, *, may_be_empty: bool) -> dict[str, Listed]:
        """By their URLs, in order. A listing that breaks off is an outage, and never a shorter list."""
        single = self.look(may_be_empty=may_be_empty)

        def within() -> list[Listed]:
            with self._connection() as system:
                if single is None:
                    return list(self._in_bucket(system) if self.is_bucket else self._in_folder(system, self._root))
                try:  # in a bucket, an object and a folder may have the same name
                    return [*(self._in_bucket(system) if self.is_bucket else ()), single]
                except PermissionError:  # as with leave to read one object, and to list none
                    return [single]

        found = self._ask(within, seconds)
        start, root = self.url.removesuffix("/"), self._root.rstrip("/")
        return {start + entry.name.removeprefix(root): entry for entry in sorted(found, key=lambda entry: entry.name)}

    def pieces(self, entry: Listed) -> Iterator[bytes]:
        """It has no deadline of its own, so call it `in_background`."""
        if not entry.is_file:
            raise TableError("a link, or a folder that cannot be listed, which is not read")
        # A web server's answer is held to its own length. That of an earlier one may differ, for a page made anew.
        size, expected = 0, None if self._is_web else entry.size
        with self._connection() as system, system.open(entry.name, "rb", block_size=_PIECE) as stream:
            while piece := stream.read(_PIECE):
                size += len(piece)
                if expected is not None and size > expected:
                    break
                yield piece
        if expected not in (None, size):
            raise TableError("it changed while it was being read")

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        """Only an asynchronous file system serves several threads. Any other is lent to one, and lost if that fails."""
        if self._is_shared:
            yield self._idle[0]
            return
        try:
            system = self._idle.pop()
        except IndexError:
            system = self._connect()[0]
        yield system
        if system.cachable:  # FTP's is not: its server hangs up on an idle client
            self._idle.append(system)

    def _in_bucket(self, system: Any) -> Iterator[Listed]:
        bucket, _, key = self._root.partition("/")
        # Given an empty folder, s3fs goes on to ask for an object of that name, which may be out of bounds.
        where = {"path": bucket, "prefix": f"{key}/"} if self._is_s3 and key else {"path": self._root}
        for about in system.find(**where, detail=True).values():
            is_folder_marker = about["name"].endswith("/") and not about["size"]
            if about["type"] != "directory" and not is_folder_marker:
                yield _listed(about)

    def _in_folder(self, system: Any, folder: str) -> Iterator[Listed]:
        """fsspec's own walk passes over a folder that it cannot enter."""
        if not (entries := system.ls(folder, detail=True)) and self._scheme == "ftp":
            system.ftp.dir(folder, lambda line: None)  # raises if it only seemed empty, having been refused
        for about in entries:
            if about["type"] != "directory":
                yield _listed(about)
            elif about["name"].rstrip("/") != folder.rstrip("/"):
                try:
                    yield from self._in_folder(system, about["name"])
                except (PermissionError, FileNotFoundError, ftplib.error_perm):
                    yield Listed(about["name"], None, "", is_file=False)

    def _ask(self, question: Callable[[], T], seconds: float) -> T:
        try:
            return in_background(question).result(seconds)
        except FileNotFoundError:
            raise Outage(f"{self.url}: no such file or folder; it has vanished or cannot be reached") from None
        except Exception as error:
            raise Outage(f"{self.url}: {cause_of(error)}") from None


def _connect(url: str, seconds: float, *, is_web: bool) -> tuple[Any, str]:
    """A file system, and its name for the URL."""
    options: dict[str, Any] = {"skip_instance_cache": True, "use_listings_cache": False}
    if is_web:
        from auditor.tables.read.remote.web import WebFiles

        return WebFiles(seconds, **options), url
    system, root = fsspec.url_to_fs(url, **options)
    return system, root


def _require_s3_folder(system: Any, path: str, *, may_be_empty: bool) -> None:
    """Credentials for `in/*` may ask neither about `in` nor about the bucket. They may list `in/`."""
    bucket, _, key = path.partition("/")

    def first_key(prefix: str) -> str | None:
        page = system.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, MaxKeys=1, **system.req_kw)
        return next((entry["Key"] for entry in page.get("Contents", ())), None)

    if first_key(key and f"{key}/") is not None:
        return
    is_denied_object = False
    with suppress(PermissionError):
        is_denied_object = first_key(key) == key
    if is_denied_object:
        raise PermissionError
    if key and not may_be_empty:
        raise FileNotFoundError


def _listed(about: Mapping[str, Any]) -> Listed:
    """An object whose store tells no version counts as changed at every listing."""
    version = next((str(about[name]) for name in _VERSIONS if about.get(name)), None) or os.urandom(8).hex()
    return Listed(about["name"], about.get("size"), version, about["type"] == "file" and not about.get("islink"))
