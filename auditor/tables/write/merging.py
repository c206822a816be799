"""Edited rows are taken out of a sorted stream and put back where they sort. Only they are held in memory."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from auditor.tables.cells import text_array
from auditor.tables.write.change import Coded
from auditor.tables.write.sorting import Keys, SortKey, joined
from auditor.tables.write.values import taken
from auditor.watermark.reference import Flags, Ints


@dataclass(frozen=True)
class Written:
    """A chunk's kept rows as a writer will put them out, and each one's row in the chunk.

    What stands between two rows, such as a footer, has a place halfway between theirs.
    """

    columns: list[pa.Array]
    places: NDArray[np.float64] | Ints


@dataclass(frozen=True)
class Part:
    written: Written
    kept: Flags
    edits: dict[int, tuple[Ints, Sequence[str]]]
    labels: list[pa.Array]
    keys: Keys | None = None  # of its rows, if they are known already


def _moving(part: Part, keys: list[SortKey]) -> Flags:
    moving = np.zeros(len(part.kept), dtype=bool)
    for key in keys:
        if key.column in part.edits:
            moving[part.edits[key.column][0]] = True
    return moving & part.kept


def keys_of(labels: list[pa.Array], keys: list[SortKey]) -> Keys:
    return joined(keys, [Coded.of(labels[key.column]) for key in keys])


def _new_keys(part: Part, keys: list[SortKey], rows: Ints) -> Keys:
    columns = []
    for key in keys:
        old = taken(part.labels[key.column], rows).cast(pa.string()).to_pylist()
        places, labels = part.edits.get(key.column, (rows[:0], ()))
        new = dict(zip(places.tolist(), labels, strict=True))
        columns.append(Coded.of(text_array(list(map(new.get, rows.tolist(), old)))))
    return joined(keys, columns)


def _targets(parts: Iterable[Part], keys: list[SortKey], wanted: Keys) -> Ints:
    """For each of the sorted keys `wanted`, the row before which it goes: anywhere among its equals."""
    below, through = np.zeros((2, len(wanted) + 1), dtype=np.int64)
    for part in parts:
        present = keys_of(part.labels, keys) if part.keys is None else part.keys
        np.add.at(below, np.searchsorted(wanted, present, "right"), 1)
        np.add.at(through, np.searchsorted(wanted, present, "left"), 1)
    # The seed is of the edits, so the same copy comes out the same, and a buyer cannot work it out.
    random = np.random.default_rng(int.from_bytes(hashlib.sha256(wanted.tobytes() + below.tobytes()).digest()))
    return random.integers(np.cumsum(below)[:-1], np.cumsum(through)[:-1], endpoint=True)


def merged(parts: Iterable[Part], keys: list[SortKey]) -> Iterator[list[pa.Array]]:
    gathered, new_keys, total = [], [], 0
    for part in parts:
        total += len(part.kept)
        if len(rows := np.flatnonzero(_moving(part, keys))):
            gathered.append([taken(c, np.searchsorted(part.written.places, rows)) for c in part.written.columns])
            new_keys.append(_new_keys(part, keys, rows))
    if not gathered:
        yield from (part.written.columns for part in parts)
        return
    movers = [pa.concat_arrays(column) for column in zip(*gathered, strict=True)]
    wanted = np.concatenate(new_keys)
    del gathered, new_keys
    order = np.argsort(wanted, kind="stable")
    targets = _targets(parts, keys, wanted[order])
    order, targets = order[np.argsort(targets, kind="stable")], np.sort(targets)
    first = done = 0
    for part in parts:
        end, places = first + len(part.kept), part.written.places
        until = len(targets) if end == total else int(np.searchsorted(targets, end))
        staying = np.flatnonzero(~np.isin(places, np.flatnonzero(_moving(part, keys))))
        sources = np.concatenate([staying, len(places) + np.arange(until - done)])
        chosen = sources[
            np.argsort(np.concatenate([places[staying], targets[done:until] - first - 0.75]), kind="stable")
        ]
        yield [
            taken(pa.concat_arrays([own, taken(moved, order[done:until])]), chosen)
            for own, moved in zip(part.written.columns, movers, strict=True)
        ]
        first, done = end, until
