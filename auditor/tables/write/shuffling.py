"""Putting a copy's rows in the order of their numbers. A large table is sorted on disk, chunk by chunk."""

import mmap
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import as_flags, as_ints, int_array, take, text_array, with_cells
from auditor.tables.days import iso_dates
from auditor.tables.numbers import number_values
from auditor.tables.table import in_threads
from auditor.tables.write.change import Change, Coded, Copy
from auditor.tables.write.merging import Written
from auditor.tables.write.values import taken
from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Flags, Ints

_BLOCK_BYTES = 16 << 20
_SAMPLED_KEYS = 1 << 16


class Numbered(NamedTuple):
    """A chunk's kept rows as they will be written, with what they are sorted by."""

    rows: list[pa.Array]
    numbers: Numbers
    labels: list[Coded]  # of the columns that come before the numbers
    before: list[pa.Array]  # the lines above its first row, such as blank ones
    among: list[pa.Array]
    after: list[pa.Array]

    @classmethod
    def of(cls, copy: Copy, change: Change, written: Written) -> "Numbered":
        assert change.order
        kept, places = np.flatnonzero(change.kept), written.places
        labels = [Coded.of(take(_edited_labels(change, i), kept)) for i in change.order.sort if i in copy.columns]
        is_row = places % 1 == 0 if len(places) > len(kept) else np.ones(len(kept), dtype=bool)
        is_before, is_after = places < 0, places > len(change.kept) - 1

        def part(which: Flags) -> list[pa.Array]:
            return written.columns if which.all() else [taken(c, np.flatnonzero(which)) for c in written.columns]

        others = is_before, ~(is_row | is_before | is_after), is_after
        return cls(part(is_row), change.order.numbers[kept], labels, *map(part, others))


def shuffled(copy: Copy, parts: Iterable[Numbered]) -> Iterator[list[pa.Array]]:
    """Lines that are no rows, such as a footer, go below the rows unless they stood above them all."""
    with ExitStack() as stack:
        unsorted, runs = (_Batches(stack, None if copy.table.is_all_head else copy.folder) for _ in range(2))
        keys: list[Numbers] = []
        labels: list[list[Coded]] = []
        below: list[list[pa.Array]] = []
        for part in parts:
            if not keys:
                yield part.before
            below += [part.before, part.among, part.after] if keys else [part.among, part.after]
            if part.labels:  # their order is known only when all have been seen
                unsorted.add(part.rows)
                labels.append(part.labels)
            keys.append(part.numbers if part.labels else runs.add_sorted(part.rows, part.numbers))
        for i, leading in enumerate(_leading_bits(labels)):
            keys[i] = runs.add_sorted(unsorted[i].columns, leading.before(keys[i]))
            unsorted.release()
        yield from _merged(runs, keys)
        if any(line.strip() for lines in below[:-1] for line in lines[0].to_pylist()):
            copy.warn("lines that stood between the rows, such as subtotals or repeated headers, are now below them")
        yield from below


def _edited_labels(change: Change, column: int) -> pa.Array:
    labels = change.chunk.parse([column])[0].cast(pa.string())
    rows, new = change.labels.get(column, (np.zeros(0, np.int64), ()))
    return with_cells(labels, rows, text_array(new))


class _Groups(NamedTuple):
    ranks: Ints
    bits: int

    def before(self, numbers: Numbers) -> Numbers:
        """One key that sorts by the group and then by the number, whose last bits make way."""
        return self.ranks.astype(np.uint64) << np.uint64(64 - self.bits) | numbers >> np.uint64(self.bits)


def _leading_bits(parts: Sequence[Sequence[Coded]]) -> Iterator[_Groups]:
    if not parts:
        return
    ranks, count = np.zeros(1, np.int64), 1
    for column in zip(*parts, strict=True):
        every = Coded.of(pa.concat_arrays([part.distinct for part in column]))
        own = np.split(label_ranks(every.distinct)[every.codes], np.cumsum([len(p.distinct) for p in column])[:-1])
        ranks = ranks * len(every.distinct) + np.concatenate([r[p.codes] for r, p in zip(own, column, strict=True)])
        if (count := count * len(every.distinct)) > len(ranks):
            ranks, count = np.unique(ranks, return_inverse=True)[1], len(ranks)
    for some in np.split(ranks, np.cumsum([len(part[0].codes) for part in parts])[:-1]):
        yield _Groups(some, max(count.bit_length(), 1))


def label_ranks(labels: pa.Array) -> Ints:
    """Numbers and dates rise by value, and other text by code point. Blanks come last, and so does NA among numbers."""
    if not len(labels):
        return np.zeros(0, np.int64)
    days, values = iso_dates([labels]), number_values(labels).view(np.float64)
    texts = labels if days is None else days.cast(pa.string())
    is_blank, is_text = as_flags(pc.equal(pc.utf8_trim_whitespace(labels), "")), np.isnan(values)
    ranks = as_ints(pc.rank(texts, tiebreaker="dense")) - 1
    if int((is_text & ~is_blank).sum()) <= max(int((~is_text).sum()) // 10, 1):
        ranks = np.where(is_text, len(labels) + ranks, np.unique(values, return_inverse=True)[1])
    return as_ints(pc.rank(int_array(np.where(is_blank, 2 * len(labels), ranks)), tiebreaker="dense")) - 1


class _Batches:
    """Without a folder they stay in memory. Their file has no name, so nothing can reach it and nothing is left."""

    def __init__(self, stack: ExitStack, folder: Path | None) -> None:
        self._file = stack.enter_context(tempfile.TemporaryFile(dir=folder)) if folder else None  # noqa: SIM115
        self._held: list[pa.RecordBatch] = []
        self._bounds, self.size = [0], 0
        self._map: mmap.mmap | None = None

    def add(self, columns: list[pa.Array]) -> None:
        batch = pa.record_batch(columns, names=list(map(str, range(len(columns)))))
        self.size += batch.nbytes
        if not self._file:
            self._held.append(batch)
            return
        with pa.ipc.new_stream(self._file, batch.schema) as writer:
            writer.write_batch(batch)
        self._bounds.append(self._file.tell())

    def add_sorted(self, columns: list[pa.Array], keys: Numbers) -> Numbers:
        order = np.argsort(keys)
        self.add([taken(column, order) for column in columns])
        return keys[order]

    def __getitem__(self, i: int) -> pa.RecordBatch:
        if self._file and not self._map:
            self._file.flush()
            self._map = mmap.mmap(self._file.fileno(), 0, prot=mmap.PROT_READ)
        if not self._map:
            return self._held[i]
        return pa.ipc.open_stream(pa.py_buffer(self._map)[self._bounds[i] : self._bounds[i + 1]]).read_next_batch()

    def release(self) -> None:
        """Pages that were read would count as this process's memory."""
        if self._map:
            self._map.madvise(mmap.MADV_DONTNEED)


def _merged(runs: _Batches, keys: Sequence[Numbers]) -> Iterator[list[pa.Array]]:
    """Each block of the copy is a range of keys, and so one slice of each run."""
    if not (rows := sum(map(len, keys))):
        return
    sample = np.sort(np.concatenate([own[:: rows // _SAMPLED_KEYS + 1] for own in keys]))
    blocks, batches = runs.size // _BLOCK_BYTES + 1, []
    bars = sample[np.arange(1, blocks) * len(sample) // blocks]
    cuts = [[0, *np.searchsorted(own, bars).tolist(), len(own)] for own in keys]
    for i in range(len(keys)):
        batches.append(runs[i])
        runs.release()

    def block(i: int) -> list[pa.Array]:
        order = np.argsort(np.concatenate([own[at[i] : at[i + 1]] for own, at in zip(keys, cuts, strict=True)]))
        slices = [batch[at[i] : at[i + 1]].columns for batch, at in zip(batches, cuts, strict=True)]
        columns = [taken(pa.concat_arrays(column), order) for column in zip(*slices, strict=True)]
        runs.release()
        return columns

    yield from in_threads(block, range(blocks))
