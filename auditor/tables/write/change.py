"""What is to change in a table, and what the writers of one copy share."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from auditor.tables.cells import as_ints, take
from auditor.tables.table import Chunk, Table
from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Flags, Ints

T = TypeVar("T")

_MEMORY: WeakKeyDictionary[Chunk, dict[Hashable, Any]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Order:
    """A shuffled copy is sorted by the columns of `sort` that it has, and then by the rows' numbers."""

    numbers: Numbers  # one for each row of the chunk, kept or not
    sort: tuple[int, ...] = ()


@dataclass(frozen=True)
class Change:
    """A chunk, which of its rows stay, and for some columns the rows that get new labels."""

    chunk: Chunk
    kept: Flags
    labels: Mapping[int, tuple[Ints, Sequence[str]]]
    order: Order | None = None
    added: Flags | None = None  # the chunk's rows that are not the table's
    recomputed: frozenset[int] = frozenset()  # columns whose new labels are what their formulas now give


@dataclass
class Copy:
    table: Table
    columns: tuple[int, ...]  # those that are kept
    folder: Path  # where the copy goes, so there is room for it
    warnings: dict[str, None] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [self.table.names[i] for i in self.columns]

    @property
    def is_narrowed(self) -> bool:
        return len(self.columns) < len(self.table.names)

    def warn(self, text: str) -> None:
        self.warnings[text] = None

    def edits(self, change: Change) -> dict[int, tuple[Ints, Sequence[str]]]:
        return {i: edit for i, edit in change.labels.items() if len(edit[0]) and i in self.columns}

    def once(self, chunk: Chunk, what: Hashable, work_out: Callable[[], T]) -> T:
        """Kept with a small table's chunk for the next buyer. A streamed table is never held."""
        if not self.table.is_all_head:
            return work_out()
        memory = _MEMORY.setdefault(chunk, {})
        if what not in memory:
            memory[what] = work_out()
        found: T = memory[what]
        return found


@dataclass(frozen=True)
class Coded:
    """A column as its distinct labels, and each row's place among them."""

    distinct: pa.Array
    codes: Ints

    @classmethod
    def of(cls, array: pa.Array) -> "Coded":
        encoded = array.dictionary_encode()
        return cls(encoded.dictionary, as_ints(encoded.indices))

    @cached_property
    def labels(self) -> list[str]:
        return list(self.distinct.to_pylist())

    @cached_property
    def places(self) -> dict[str, int]:
        return {label: code for code, label in enumerate(self.labels)}

    def first_rows(self) -> dict[str, int]:
        codes, rows = np.unique(self.codes, return_index=True)
        return {self.labels[code]: row for code, row in zip(codes[::-1].tolist(), rows[::-1].tolist(), strict=True)}

    def at(self, rows: Ints) -> list[str]:
        return list(take(self.distinct, self.codes[rows]).to_pylist())
