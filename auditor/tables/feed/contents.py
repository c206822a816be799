"""What a feed holds, and its file: a line of JSON, the arrays as they lie in memory, and their sum."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auditor.errors import AuditorError
from auditor.files import new_file
from auditor.stored import Stored, from_json, to_json

FEED_FORMAT = 1
_START = b"tabwitness feed\n"
_WORD = 8


class Decoy(Stored, frozen=True):
    """It is sent with the table's row `beside`."""

    beside: int
    is_after: bool
    rank: int
    labels: tuple[str, ...]


class About(Stored, frozen=True, kw_only=True):
    delivery: str
    names: tuple[str, ...]
    kinds: tuple[str, ...]  # the Python type of each column's cells
    has_nulls: tuple[bool, ...]  # whether its blanks are None, and not empty text
    ids: tuple[int, ...]
    shown: tuple[int, ...] | None
    where: tuple[tuple[int, tuple[str, ...]], ...]
    decoys: tuple[Decoy, ...]


@dataclass(frozen=True, eq=False)
class Arrays:
    """A row is known by its place in `keys`. An entry is a row that is edited, or withheld if it has no edits."""

    keys: NDArray[Any]  # rising digests, of each row's id or else of all its cells
    row_checks: NDArray[Any]  # empty without an id
    ranks: NDArray[Any]  # empty without a shuffle
    entries: NDArray[Any]  # rising
    cell_checks: NDArray[Any]  # for each entry and column; empty without an id
    edit_bounds: NDArray[Any]  # of each entry's edits
    edit_columns: NDArray[Any]
    edit_labels: NDArray[Any]
    label_bounds: NDArray[Any]
    label_bytes: NDArray[Any]


_TYPES = dict(
    zip(
        (field.name for field in fields(Arrays)),
        ("<u8", "<u2", "<u4", "<u4", "<u2", "<u4", "<u2", "<u4", "<u8", "u1"),
        strict=True,
    )
)


def arrays_of(**given: Any) -> Arrays:
    return Arrays(**{name: np.ascontiguousarray(given[name], kind).ravel() for name, kind in _TYPES.items()})


def write(path: Path, about: About, arrays: Arrays, *, overwrite: bool) -> None:
    sizes = {name: len(getattr(arrays, name)) for name in _TYPES}
    start = _START + json.dumps({"format": FEED_FORMAT, "about": to_json(about), "sizes": sizes}).encode() + b"\n"
    total = 0
    with new_file(path, overwrite=overwrite, private=True) as stream:
        for part in (start, *(getattr(arrays, name).tobytes() for name in _TYPES)):
            padded = part + bytes(-len(part) % _WORD)
            total += int(np.frombuffer(padded, "<u8").sum())
            stream.write(padded)
        stream.write((total % 2**64).to_bytes(_WORD, "little"))


def read(path: Path) -> tuple[About, Arrays]:
    try:
        with path.open("rb") as file:
            if file.read(len(_START)) != _START:
                raise AuditorError(f"{path}: is not a saved feed")
            header, at = json.loads(file.readline()), file.tell()
            if header["format"] > FEED_FORMAT:
                raise AuditorError(f"{path}: this feed comes from a newer release of tabwitness")
            file.seek(0)
            words, arrays = np.fromfile(file, "<u8"), {}
        for name, kind in _TYPES.items():
            at += -at % _WORD
            arrays[name] = np.frombuffer(words, kind, header["sizes"][name], at)
            at += arrays[name].nbytes
        if words[:-1].sum() != words[-1]:
            raise ValueError
        about = header["about"]
    except OSError as error:
        raise AuditorError(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise AuditorError(f"{path}: this feed is damaged or cut short; copy it again") from None
    return from_json(About, about), Arrays(**arrays)
