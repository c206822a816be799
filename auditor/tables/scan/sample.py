"""Gathering the rows of a suspect that will be linked to stocks. No key has a say in which they are."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from auditor.tables.cells import take
from auditor.tables.days import iso_dates
from auditor.tables.match import Matching, replay
from auditor.tables.match.forms import name_key
from auditor.tables.numbers import number_values
from auditor.tables.outlines import is_masked, masked_outlines
from auditor.tables.scan.sieve import Shown, Sieve
from auditor.tables.table import Chunk, Table
from auditor.watermark.keyed import Numbers
from auditor.watermark.linking.sample import Sample
from auditor.watermark.marks.layers.grid import Labels
from auditor.watermark.reference import Flags, Floats, Ints
from auditor.watermark.stock import narrow_codes

FIRST_ROWS = 200_000
MOST_CELLS = 4_000_000
_MOST_CHANCE = 0.01  # for a row that is caught alone
_CAUGHT_SHARE = 4  # one caught row is kept for so many of the first rows, at each level of chance

Arrays = Mapping[int, pa.Array]
Sifted = tuple[Floats, Numbers]
Part = list[pa.Array]


def first_rows(table: Table) -> int:
    return max(min(FIRST_ROWS, MOST_CELLS // len(table.names)), 16)


class Sifter:
    """One table, looked through for one data set's rows. `sift` may run in any thread."""

    def __init__(self, table: Table, record: Mapping[str, Any], labels: Labels, header: Collection[str]) -> None:
        self._matching, self._others = _columns(table, record, labels)
        places = {name_key(table.names[i]): i for i in reversed(self._others)}
        self._named = {c: places[name_key(c)] for c in header if c not in labels and name_key(c) in places}
        is_whole = all(column in self._named for column in header if column not in labels)
        self._others = [] if is_whole else [i for i in self._others if i not in self._named.values()]
        self.shown = Shown(tuple(sorted({*self._matching.sources, *self._named})), bool(self._others))
        self.sieve, self.is_full = Sieve((), {}, False), False
        self._most, self._seen, self._kept = first_rows(table) // _CAUGHT_SHARE, set[int](), Counter[float]()
        self.fixed: list[Floats] = []  # the chances of the rows that are gathered anyway
        self.caught: list[tuple[Part, Floats]] = []

    @property
    def indices(self) -> list[int]:
        """The table's columns that it still needs."""
        places = {**self._matching.sources, **self._named}
        needed = () if self.is_full else self.sieve.columns
        return [i for column in needed for i in ([places[column]] if column in places else self._others)]

    def sift(self, arrays: Arrays) -> Sifted | None:
        if not (indices := self.indices):
            return None
        cells = {c: self._matching.encode(c, arrays[i]) for c, i in self._matching.sources.items() if i in indices}
        values = {column: number_values(arrays[i]) for column, i in self._named.items() if i in indices}
        others = [number_values(arrays[i]) for i in self._others if i in indices]
        return self.sieve.sift({**cells, **values}, others, len(arrays[indices[0]]))

    def choose(self, sifted: Sifted | None, is_fixed: Flags) -> tuple[Ints, Floats]:
        """The rows to keep beside the fixed ones. With rows enough that are surely ours, it looks no further."""
        if sifted is None or self.is_full:
            self.fixed.append(np.ones(np.count_nonzero(is_fixed)))
            return np.zeros(0, dtype=np.int64), np.zeros(0)
        chances, names = sifted
        chances[chances > _MOST_CHANCE] = 1
        for row in np.flatnonzero((chances > 0) & (chances < 1)).tolist():
            level, name = float(chances[row]), int(names[row])
            if name in self._seen or self._kept[level] >= self._most:
                chances[row] = 1
            else:
                self._seen.add(name)
                self._kept[level] += 1
        self._kept[0] += int(np.count_nonzero(chances == 0))
        self.is_full = self._kept[0] >= self._most
        self.fixed.append(chances[is_fixed])
        rows = np.flatnonzero((chances < 1) & ~is_fixed)
        return rows, chances[rows]


class Gatherer:
    """Keeps the first rows, a sixteenth as many each time that the count of rows has doubled, and those caught."""

    def __init__(self, table: Table, sifters: Sequence[Sifter] = ()) -> None:
        self._table, self._sifters, self._every = table, sifters, range(len(table.names))
        self._first, self._rows = first_rows(table), 0
        self._parts: list[Part] = []

    @property
    def indices(self) -> Collection[int]:
        """The columns that `sift` needs. If they are most, the others are parsed too, to spare a second parsing."""
        needed = {i for sifter in self._sifters for i in sifter.indices}
        return self._every if 2 * len(needed) > len(self._every) else needed

    def sift(self, arrays: Arrays) -> list[Sifted | None]:
        return [sifter.sift(arrays) for sifter in self._sifters]

    def offer(self, size: int, chunk: Chunk | None, arrays: Arrays, sifted: Sequence[Sifted | None]) -> None:
        """The next `size` rows. `arrays` are those of their columns that are parsed, as all of the head's are."""
        start, self._rows, is_fixed = self._rows, self._rows + size, np.zeros(size, dtype=bool)
        spans = [slice(max(low - start, 0), high - start) for low, high in self._spans(self._rows) if high > start]
        for span in spans:
            is_fixed[span] = True
        chosen = [(s, *s.choose(found, is_fixed)) for s, found in zip(self._sifters, sifted, strict=True)]
        if chunk and len(arrays) < len(self._every) and (spans or any(len(rows) for _, rows, _ in chosen)):
            arrays = dict(enumerate(self._table.labels(chunk, self._every)))
        self._parts += [[arrays[i][span] for i in self._every] for span in spans]
        for sifter, rows, chances in chosen:
            if len(rows):  # As text, since a few rows would keep their chunk's whole dictionary.
                sifter.caught.append(([take(arrays[i], rows).cast(pa.string()) for i in self._every], chances))

    def sample(self, record: Mapping[str, Any], labels: Labels, place: int = 0) -> Sample:
        """Read by a matching's record, just as a bundle will repeat it. `place` is that of the data set's sifter."""
        sifter = self._sifters[place] if self._sifters else None
        if not self._parts:
            return Sample({})
        (matching, others), parts = _columns(self._table, record, labels), self._parts
        fixed = sum(len(part[0]) for part in parts)
        if sifter and sifter.caught:
            parts = [*parts, [pa.concat_arrays([part[i] for part, _ in sifter.caught]) for i in self._every]]
        codes = {
            column: np.concatenate([narrow_codes(matching.encode(column, p[i]), labels[column]) for p in parts])
            for column, i in matching.sources.items()
        }
        values = {self._table.names[i]: np.concatenate([number_values(part[i]) for part in parts]) for i in others}
        for i in others:  # Beside the column as it is written, since a stock may spell its dates that way too.
            if (days := iso_dates([part[i] for part in parts])) is not None:
                values[f"{self._table.names[i]} (ISO date)"] = number_values(days)
        outlines = {
            self._table.names[i]: masked_outlines(pa.concat_arrays([part[i].cast(pa.string()) for part in parts]))
            for i in others
            if is_masked(parts[0][i])
        }
        sample = Sample(codes, values, left_out=self._rows - sum(len(part[0]) for part in parts), outlines=outlines)
        if not (sifter and sifter.sieve.blocks and sample.rows):
            return sample
        chances = np.concatenate([*sifter.fixed, *(chances for _, chances in sifter.caught)])
        return replace(sample, chances=chances, stands_out=sifter.is_full).settled(np.arange(sample.rows) < fixed)

    def _spans(self, end: int) -> Iterator[tuple[int, int]]:
        low, size = 0, self._first
        while low < end:
            yield low, low + size
            low, size = 2 * max(low, self._first), self._first // 16


def _columns(table: Table, record: Mapping[str, Any], labels: Labels) -> tuple[Matching, list[int]]:
    """The categorical columns, and the places of the others. Of two with one name, the first counts."""
    taken = {column["index"] for column in record["columns"]}
    others = {name: i for i, name in reversed(list(enumerate(table.names))) if i not in taken}
    columns = [column for column in record["columns"] if column["reference"] in labels]
    return replay({**record, "columns": columns}, labels), sorted(others.values())
