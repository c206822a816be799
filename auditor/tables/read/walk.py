"""Every file under some paths. Nothing is skipped silently: what cannot be entered is listed as a file."""

import json
import os
import stat
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

SIDECAR_SUFFIX = ".source.json"
SIDECAR_FIELDS = ("url", "seller", "fetched_at")
LARGEST_SIDECAR = 16_384


def walk(paths: Iterable[Path], skip: Collection[Path] = ()) -> Iterator[str]:
    """In name order. Links inside a folder are not followed. `skip` holds our own folders."""
    skipped, seen = {os.path.realpath(path) for path in skip}, set()
    for path in paths:
        pending = [(str(path), path.is_dir())]
        while pending:
            name, is_folder = pending.pop()
            inside = _list(name, skipped) if is_folder else None
            if inside is not None:
                pending.extend(reversed(inside))
            elif name not in seen:
                seen.add(name)
                yield name


def read_sidecar(path: str) -> dict[str, str] | None:
    """What a crawler noted beside a file. Anything else under that name is scanned like any file."""
    try:
        about = os.lstat(path + SIDECAR_SUFFIX)
        if not stat.S_ISREG(about.st_mode) or about.st_size > LARGEST_SIDECAR:
            return None
        return parse_sidecar(Path(path + SIDECAR_SUFFIX).read_bytes())
    except (OSError, ValueError):
        return None


def parse_sidecar(data: bytes) -> dict[str, str] | None:
    try:
        notes = json.loads(data)
    except (ValueError, RecursionError):
        return None
    if not isinstance(notes, dict) or any(isinstance(value, dict | list) for value in notes.values()):
        return None
    return {name: str(notes[name]) for name in SIDECAR_FIELDS if notes.get(name) is not None} or None


def _list(folder: str, skipped: set[str]) -> list[tuple[str, bool]] | None:
    try:
        with os.scandir(folder) as entries:
            found = {entry.path: entry.is_dir(follow_symlinks=False) for entry in entries}
    except OSError:
        return None
    return [
        (path, is_folder)
        for path, is_folder in sorted(found.items())
        if not (os.path.realpath(path) in skipped if is_folder else _is_sidecar(path, found))
    ]


def _is_sidecar(path: str, siblings: Collection[str]) -> bool:
    owner = path.removesuffix(SIDECAR_SUFFIX)
    return owner != path and owner in siblings and read_sidecar(owner) is not None
