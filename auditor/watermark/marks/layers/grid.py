"""One layer laid out against the reference: its values of x, its cells (x, y) and its target law q.

An ordinary layer has one branch. A sparse-column layer has one for each (idx, idy) that some z picks.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from auditor.watermark import keyed
from auditor.watermark.guard import Rules
from auditor.watermark.plan import Layer
from auditor.watermark.reference import Codes, Floats, Ints, Rows
from auditor.watermark.tuples import Lookup

Labels = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class Branch:
    prefix: tuple[str, ...]  # idx and idy in decimal, or nothing
    x: tuple[str, ...]
    y: tuple[str, ...]
    x_tuples: Codes
    y_tuples: Codes
    y_rows: Ints  # in the whole reference
    first_x: int

    def digests(self, labels: Labels, x_tuples: Codes) -> bytes:
        return keyed.digests([labels[column] for column in self.x], x_tuples, self.prefix)


@dataclass(frozen=True, eq=False)
class LayerCounts:
    """A row counts if the reference has its x and knows each of its y labels, even if not as a cell."""

    at_x: Ints
    at_cell: Ints

    @property
    def rows(self) -> int:
        return int(self.at_x.sum())

    def __add__(self, other: "LayerCounts") -> "LayerCounts":
        return LayerCounts(self.at_x + other.at_x, self.at_cell + other.at_cell)


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells are those that the reference holds or that can be targets, sorted by x and then y.

    The cells that can be targets are the `candidates`. An x with none is unmarked.
    """

    layer: Layer
    labels: Labels
    branches: tuple[Branch, ...]
    z_tuples: Codes
    z_branch: Ints
    cell_x: Ints
    cell_y: Ints  # among the branch's y_tuples
    cell_rows: Ints
    candidates: Ints
    weight: Ints  # q, in integers, for each candidate
    allowed: Floats  # the share of the rows at x that the guard lets take this y; with acceptance, times the boost
    smoothed: Floats  # b: the reference's P(y|x), with two pseudo-rows of Y's marginal
    blurred: Floats  # P(y|x) if one column of each row were replaced at random

    @cached_property
    def x_rows(self) -> Ints:
        return np.bincount(self.cell_x, self.cell_rows).astype(np.int64)

    @cached_property
    def candidate_x(self) -> Ints:
        return self.cell_x[self.candidates]

    @cached_property
    def starts(self) -> Ints:
        """Where each marked x's candidates begin."""
        return np.flatnonzero(np.diff(self.candidate_x, prepend=-1))

    @cached_property
    def marked_x(self) -> Ints:
        return self.candidate_x[self.starts]

    @cached_property
    def owner(self) -> Ints:
        """For each candidate, the place of its x among the marked ones."""
        return np.searchsorted(self.marked_x, self.candidate_x)

    @cached_property
    def totals(self) -> Ints:
        return np.add.reduceat(self.weight, self.starts)

    @cached_property
    def q(self) -> Floats:
        return self.weight / self.totals[self.owner]

    @cached_property
    def digests(self) -> bytes:
        every = b"".join(branch.digests(self.labels, branch.x_tuples) for branch in self.branches)
        return np.frombuffer(every, np.uint8).reshape(-1, keyed.DIGEST_BYTES)[self.marked_x].tobytes()

    def choose(self, numbers: keyed.Numbers) -> Ints:
        """h(x), as a place among the candidates, from u. The last axis runs over the marked x."""
        remainders = (numbers % self.totals.astype(np.uint64)).astype(np.int64)
        if self.layer.scheme != "marginal":
            return self.starts + remainders
        running = np.cumsum(self.weight)
        return np.searchsorted(running, (running - self.weight)[self.starts] + remainders, side="right")

    def moving(self, guard: Rules) -> set[str]:
        """The columns that an edit of this layer can change."""
        return guard.moving(self.layer.y) if self.layer.scheme == "plausible" else set(self.layer.y)

    def route(self, rows: Rows) -> Iterator[tuple[int, Ints | slice]]:
        """Each branch that `rows` has the columns for, with the rows that belong to it."""
        usable = [i for i, b in enumerate(self.branches) if all(c in rows for c in (*self.layer.z, *b.x, *b.y))]
        if not self.layer.z:
            yield from ((i, slice(None)) for i in usable)
        elif usable:
            z = self._z_lookup.find([rows[column] for column in self.layer.z])
            branch = np.where(z < 0, -1, self.z_branch[z])
            order = np.argsort(branch, kind="stable")
            bounds = np.searchsorted(branch[order], np.arange(len(self.branches) + 1))
            yield from ((i, order[bounds[i] : bounds[i + 1]]) for i in usable)

    def count(self, rows: Rows) -> LayerCounts | None:
        counts: LayerCounts | None = None
        for index, which in self.route(rows):
            x = self.find_x(index, rows, which)
            cell = self.find_cell(index, rows, which, x)
            for column in self.branches[index].y:
                if rows[column].min(initial=0) < 0:
                    x[rows[column][which] < 0] = -1
            at_x = np.bincount(x + 1, minlength=len(self.x_rows) + 1)[1:]
            at_cell = np.bincount(cell + 1, minlength=len(self.cell_x) + 1)[1:]
            counts = counts + LayerCounts(at_x, at_cell) if counts else LayerCounts(at_x, at_cell)
        return counts

    def find_x(self, index: int, rows: Rows, which: Ints | slice) -> Ints:
        branch = self.branches[index]
        x = self._lookups[index][0].find([rows[column][which] for column in branch.x])
        return np.where(x < 0, x, x + branch.first_x) if branch.first_x else x

    def find_cell(self, index: int, rows: Rows, which: Ints | slice, x: Ints) -> Ints:
        y = self._lookups[index][1].find([rows[column][which] for column in self.branches[index].y])
        return self._cell_lookup.find([x, y])

    def _lookup(self, tuples: Codes, columns: tuple[str, ...]) -> Lookup:
        return Lookup(tuples, [len(self.labels[column]) for column in columns])

    @cached_property
    def _z_lookup(self) -> Lookup:
        return self._lookup(self.z_tuples, self.layer.z)

    @cached_property
    def _lookups(self) -> list[tuple[Lookup, Lookup]]:
        return [(self._lookup(b.x_tuples, b.x), self._lookup(b.y_tuples, b.y)) for b in self.branches]

    @cached_property
    def _cell_lookup(self) -> Lookup:
        sizes = [len(self.x_rows), max(len(branch.y_tuples) for branch in self.branches)]
        return Lookup(np.stack([self.cell_x, self.cell_y], axis=1), sizes)
