"""Where suspects lie: in folders on this machine, or in a store that a URL names."""

import os
import re
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Protocol

from auditor.errors import AuditorError
from auditor.tables.limits import Limits
from auditor.tables.read.database_urls import checked_url, is_postgres
from auditor.tables.read.walk import read_sidecar, walk

Location = Path | str  # a string is a URL that `locate` has checked
GONE = "gone"
_URL = re.compile(r"(?:[a-z][\w+.-]*::)*([a-z][a-z0-9+.-]+)://", re.IGNORECASE)
_PASSWORD = re.compile(r"[^/]*:(?!\d+/).*@")  # which may itself hold a slash
_TAKE_A_USER = ("abfs", "abfss", "az", "ftp", "hdfs", "sftp", "smb", "ssh", "webhdfs")
_SHORTEST_WAIT_SECONDS = 1  # a file may only seem old, if our clock and its server's disagree


class Place(Protocol):
    """What one listing found. Nothing is left out silently: what cannot be entered is listed as a file."""

    files: Sequence[str]
    outage: str | None  # why, after the listing, the place failed through no fault of a file

    def stamp(self, path: str) -> str:
        """Changes when the file does."""

    def settled(self, stamps: Mapping[str, str], seconds: float) -> dict[str, str]:
        """Waits until the files have had `seconds` of rest, and gives those that did not change meanwhile."""

    def sidecars_among(self, paths: Iterable[str]) -> set[str]:
        """Those that prove to be notes on another file, and so are no suspects."""

    def sidecar(self, path: str) -> dict[str, str] | None: ...


class Folders:
    def __init__(self, paths: Sequence[Path], skip: Collection[Path] = ()) -> None:
        if missing := [path for path in paths if not os.path.lexists(path)]:
            raise AuditorError(f"{missing[0]}: no such file or folder")
        self.files: Sequence[str] = list(walk(paths, skip))
        self.outage: str | None = None

    def stamp(self, path: str) -> str:
        """The change time catches a rewrite that kept the size and the modification time."""
        try:
            about = os.lstat(path)
        except OSError:
            return GONE
        return f"{about.st_size} {about.st_mtime_ns} {about.st_ctime_ns}"

    def settled(self, stamps: Mapping[str, str], seconds: float) -> dict[str, str]:
        if changed := [int(stamp.rpartition(" ")[2]) / 1e9 for stamp in stamps.values() if stamp != GONE]:
            time.sleep(min(max(max(changed) + seconds - time.time(), _SHORTEST_WAIT_SECONDS), seconds))
        return {path: stamp for path, stamp in stamps.items() if stamp == self.stamp(path)}

    def sidecars_among(self, paths: Iterable[str]) -> set[str]:
        return set()  # the walk has left them out

    def sidecar(self, path: str) -> dict[str, str] | None:
        return read_sidecar(path)


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def absolute(path: str) -> str:
    return path if is_url(path) else os.path.abspath(path)


def locate(text: str) -> Location:
    """A URL is printed and recorded, so one that may hold a secret is refused, and the refusal does not quote it."""
    if is_postgres(text):
        return checked_url(text)
    start = _URL.match(text)
    if start is None:
        return Path(text)
    scheme, rest = start[1].lower(), text[start.end() :]
    if scheme in ("file", "local") and "::" not in start[0]:
        return Path(rest.removeprefix("localhost"))
    if "::" in start[0] or re.search(r"::\w+:", rest.partition("]")[2] or rest):
        raise AuditorError("chained URLs (::) are not taken; give the file's own URL, and archives are opened anyway")
    if "?" in rest or _PASSWORD.match(rest) or ("@" in rest.partition("/")[0] and scheme not in _TAKE_A_USER):
        raise AuditorError(
            f"this {scheme}:// URL holds credentials or a query, and would be recorded; leave them out, and put them"
            " where the store's library looks, such as AWS_ACCESS_KEY_ID or ~/.config/fsspec/"
        )
    if scheme in ("http", "https") and not rest.rpartition("/")[2]:
        raise AuditorError(f"{text}: a web server's files cannot be listed; give the address of one file")
    return f"{scheme}://{rest.rstrip('/') or '/'}"


def listed(locations: Sequence[Location], skip: Collection[Path], limits: Limits) -> list[tuple[Place, list[str]]]:
    """Each place with its suspects. One that several locations lead to comes once."""
    paths = [location for location in locations if isinstance(location, Path)]
    places: list[Place] = [Folders(paths, skip)] if paths else []
    for url in (location for location in locations if isinstance(location, str)):
        from auditor.tables.read.remote.listing import Listing  # folders need no fsspec

        places.append(Listing(url, limits))
    found, seen = [], set[str]()
    for place in places:
        seen |= place.sidecars_among(place.files)
        found.append((place, [path for path in place.files if path not in seen]))
        seen.update(place.files)
    return found


def watched(location: Location, skip: Collection[Path], limits: Limits) -> Place:
    """Raises if the place has vanished. A bucket has no empty folders, so there it is the bucket that must exist."""
    if isinstance(location, Path):
        require_readable(location)
        return Folders([location], skip)
    from auditor.tables.read.remote.listing import Listing

    return Listing(location, limits, may_be_empty=True)


def require_readable(location: Location) -> None:
    if is_postgres(str(location)):
        raise AuditorError(f"{location}: a database cannot be watched; run `tabwitness scan` on it")
    if isinstance(location, str):
        from auditor.tables.read.remote.store import Store

        Store(location).look(may_be_empty=True)
    elif not location.is_dir() or not os.access(location, os.R_OK | os.X_OK):
        raise AuditorError(f"{location}: the watched folder has vanished or cannot be read")
