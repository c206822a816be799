"""The real rows that lend a decoy its labels and numbers.

Columns that depend on one another are taken from one row, so whatever ties them holds in the decoy too. Other columns
come from other rows, so the decoy is no twin of anybody's.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import chdtrc

from auditor.engine.decoys.roles import DATE, ROWS_FOR_A_LABEL, Role, is_about_time, reaches, words_of
from auditor.tables.cells import take, text_array
from auditor.tables.numbers import number_values
from auditor.tables.read.source import reading
from auditor.tables.table import Chunk, Table, in_threads
from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Flags, Ints

_SAMPLED_ROWS, _FEWEST_TO_CROSS = 3000, 200
_BINS, _MOST_LABELS, _MOST_CROSSED_COLUMNS = 6, 40, 100
_DEPENDENT = 0.01
_CANDIDATES = 32
_MIXER = np.uint64(0x9E3779B97F4A7C15)

_YES, _NO = r"y|yes|true|t|1|valid|verified|deliverable|subscribed|active|ok", r"|n|no|false|f|0"
_OPEN_TO_MAIL = (
    (re.compile(r"do ?not|\bdn[ce]\b|opt(ed)? ?out|unsub|bounce|deceased|suppress|sanction"), re.compile(_NO)),
    (re.compile(r"opt(ed)? ?in|consent|subscribed|mail (status|valid|verified)"), re.compile(_YES)),
)


@dataclass(frozen=True, eq=False)
class Sampled:
    """Some of a buyer's rows, in the table's order. The smallest identities are taken, so that editions agree."""

    identities: Numbers
    columns: Sequence[Sequence[str]]
    highest: dict[int, str]  # of each id column, in the whole table

    @classmethod
    def read(cls, table: Table, identities: Numbers, rows: Flags | None, ids: Sequence[int]) -> "Sampled":
        places = np.arange(len(identities)) if rows is None else np.flatnonzero(rows)
        if len(places) > _SAMPLED_ROWS:
            places = np.sort(places[np.argpartition(identities[places], _SAMPLED_ROWS)[:_SAMPLED_ROWS]])
        columns: list[list[str]] = [[] for _ in table.names]
        highest, first = dict.fromkeys(ids, ""), 0

        def parsed(chunk: Chunk) -> list[pa.Array]:
            return table.labels(chunk, range(len(columns)))

        with reading():
            for parts in ([table.head], in_threads(parsed, table.rest())):
                for arrays in (arrays for arrays in parts if len(arrays[0])):
                    own = places[(first <= places) & (places < first + len(arrays[0]))] - first
                    for cells, array in zip(columns, arrays, strict=True):
                        cells += take(array, own).cast(pa.string()).to_pylist()
                    for i in ids:
                        highest[i] = max(highest[i], _highest(arrays[i]), key=lambda text: (len(text), text))
                    first += len(arrays[0])
        return cls(identities[places], columns, highest)


def _highest(cells: pa.Array) -> str:
    texts = cells.cast(pa.string())
    lengths = pc.binary_length(texts)
    return str(pc.max(texts.filter(pc.equal(lengths, pc.max(lengths)))).as_py())


class Donors:
    def __init__(
        self, sampled: Sampled, names: Sequence[str], roles: Sequence[Role], tied: Collection[Collection[int]]
    ) -> None:
        """`tied` are sets of columns that a known rule joins."""
        self._sampled, self._roles = sampled, roles
        self._counts = [Counter(cells) for cells in sampled.columns]
        lent = [i for i, role in enumerate(roles) if role in (Role.DRAWN, Role.COMMON)]
        self._open = _open_to_mail(names, sampled.columns)
        self._codes: dict[int, Ints] = {}
        self._seen: dict[tuple[int, int], Flags] = {}
        self._groups = [lent]
        if len(sampled.identities) >= _FEWEST_TO_CROSS and 1 < len(lent) <= _MOST_CROSSED_COLUMNS:
            self._codes = {i: _coded(sampled.columns[i]) for i in lent}
            times = [i for i in lent if is_about_time(names[i]) or DATE.fullmatch(max(sampled.columns[i]))]
            self._groups = self._dependent(lent, [times, *tied])

    def draw(self, seed: Numbers) -> dict[int, str]:
        """`seed` has a number for each group of columns."""
        donors: dict[int, int] = {}
        for group, number in zip(self._groups, seed.tolist(), strict=False):
            candidates = self._nearest(number)
            fits = np.ones(len(candidates), dtype=bool)
            for earlier, row in donors.items():
                for column in group:
                    fits &= self._seen[earlier, column][self._codes[earlier][row], self._codes[column][candidates]]
            if not fits.any():  # no two labels may meet in a decoy that meet in no real row
                donors = dict.fromkeys(self._codes, next(iter(donors.values())))
                break
            donors |= dict.fromkeys(group, int(candidates[fits.argmax()]))
        return {column: self._lent(column, self._sampled.columns[column][row]) for column, row in donors.items()}

    @property
    def groups(self) -> int:
        return len(self._groups)

    def _lent(self, column: int, cell: str) -> str:
        is_rare = self._roles[column] is Role.COMMON and self._counts[column][cell] < ROWS_FOR_A_LABEL
        return "" if is_rare or reaches(cell) else cell

    def _nearest(self, number: int) -> Ints:
        """Rendezvous hashing: rows that come or go seldom change the choice."""
        scores = (self._sampled.identities[self._open] ^ np.uint64(number)) * _MIXER
        return self._open[np.argsort(scores)[:_CANDIDATES]]

    def _dependent(self, columns: Sequence[int], tied: Collection[Collection[int]]) -> list[list[int]]:
        from scipy.sparse.csgraph import connected_components  # slow to import, and few sales have decoys

        joined = np.zeros((len(columns), len(columns)), dtype=bool)
        for (a, first), (b, second) in combinations(enumerate(columns), 2):
            width = int(self._codes[second].max()) + 1
            size = (int(self._codes[first].max()) + 1) * width
            counts = np.bincount(self._codes[first] * width + self._codes[second], minlength=size).reshape(-1, width)
            self._seen[first, second], self._seen[second, first] = counts > 0, counts.T > 0
            expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
            freedom = (len(counts) - 1) * (width - 1)
            is_dependent = freedom and chdtrc(freedom, ((counts - expected) ** 2 / expected).sum()) < _DEPENDENT
            joined[a, b] = is_dependent or any(first in rule and second in rule for rule in tied)
        count, groups = connected_components(joined, directed=False)
        return [[c for c, own in zip(columns, groups, strict=True) if own == group] for group in range(count)]


def _coded(cells: Sequence[str]) -> Ints:
    """Many numbers or dates by their ranks, and labels as they are, with the rare ones as one."""
    counts, numbers = Counter(cells), number_values(text_array(cells)).view(np.float64)
    if len(counts) > _MOST_LABELS and np.isnan(numbers).mean() < 0.9:
        cuts = np.nanquantile(numbers, np.arange(1, _BINS) / _BINS, method="lower")
        codes = np.where(np.isnan(numbers), -1, np.searchsorted(cuts, numbers))
    elif len(counts) > _MOST_LABELS and DATE.fullmatch(max(cells)):
        ranks = np.unique([(re.findall(r"\d{4}", cell) or [""])[0] + cell for cell in cells], return_inverse=True)[1]
        codes = np.where([bool(cell) for cell in cells], ranks * _BINS // len(counts), -1)
    else:
        places = {label: place for place, (label, _) in enumerate(counts.most_common(_MOST_LABELS))}
        codes = np.array([places.get(cell, -1) for cell in cells])
    coded: Ints = np.unique(codes, return_inverse=True)[1]
    return coded


def _open_to_mail(names: Sequence[str], columns: Sequence[Sequence[str]]) -> Ints:
    """The rows that a sender would not filter out. A decoy that nobody writes to shows nothing."""
    is_open = np.ones(len(columns[0]), dtype=bool)
    for name, cells in zip(names, columns, strict=True):
        if wanted := next((labels for heading, labels in _OPEN_TO_MAIL if heading.search(words_of(name))), None):
            narrowed = is_open & [wanted.fullmatch(cell.strip().lower()) is not None for cell in cells]
            is_open = narrowed if narrowed.any() else is_open
    return np.flatnonzero(is_open)
