"""A suspect's rows, linked to rows that were sold. The search makes this with no key, for the tests."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from auditor.watermark.arrays import is_first, places_in
from auditor.watermark.reference import Flags, Floats, Ints
from auditor.watermark.stock import Column, Stock, pool

UNITS_PER_NAT = 16
MOST_SCORE = 600  # above a row's best link, which scores 0


@dataclass(frozen=True, eq=False)
class Linkage:
    """Link i says that tested row `row[i]` may be row i of `sources`. A row's links are consecutive, best first.

    Scores and weights are logarithms of likelihoods, in whole sixteenths of a nat.
    """

    sources: Stock
    row: Ints
    claimed: Flags  # only these links may depend on the key, and their identities differ
    unedited_score: Ints  # for each link, of the source as it is
    best_score: Ints  # for each link, of the source as it is or as one edit could make it
    stranger_score: Ints  # for each tested row, of its being none of its sources
    cells: Mapping[str, Column]  # of the tested rows: codes, or the values of a column that moves
    weights: Mapping[str, Ints]  # for each of those codes, what its agreeing adds to a score
    differs: Flags  # the tested rows that differ from their first source
    inherited: Mapping[str, Flags] = field(default_factory=dict)  # cells that another stock held in this form
    places: Ints | None = (
        None  # if copies are shuffled: each tested row's in the suspect, or -1 if its place is not tested
    )
    stock_rows: int = 0  # beside `places`: the number of rows that the sources were sought among

    @cached_property
    def starts(self) -> Ints:
        """Each tested row's first link."""
        return np.flatnonzero(is_first(self.row))

    @cached_property
    def unedited(self) -> Floats:
        return likelihood(self.unedited_score)

    @cached_property
    def stranger(self) -> Floats:
        return likelihood(self.stranger_score)

    def is_inherited(self, column: str) -> Flags:
        """For each link."""
        return self.inherited[column][self.row] if column in self.inherited else np.zeros(len(self.row), dtype=bool)

    def inheriting(self, inherited: Mapping[str, Flags]) -> "Linkage":
        """A row with such a label is as likely as if its source had held it."""
        labelled = [rows for column, rows in inherited.items() if column in self.weights]
        is_forgiven = np.any([np.zeros(len(self.differs), dtype=bool), *labelled], axis=0)
        unedited_score = np.where(is_forgiven[self.row], self.best_score, self.unedited_score)
        return replace(self, inherited=inherited, unedited_score=unedited_score)

    def relinking(self, rows: Ints, sources: Stock) -> "Linkage":
        """These tested rows get those sources in place of their own, and the first claim on their identities."""
        first, is_dropped = self.starts[rows], np.isin(self.row, rows)
        identities, claimed = self.sources.identities.copy(), self.claimed & ~is_dropped
        identities[first], is_dropped[first] = sources.identities, False
        claimed &= ~np.isin(identities, sources.identities)
        claimed[first[np.unique(sources.identities, return_index=True)[1]]] = True
        every, kept = pool([self.sources, sources.with_columns(self.sources.columns)]), ~is_dropped
        return replace(
            self,
            sources=every.take(places_in(identities[kept], every.identities)),
            row=self.row[kept],
            claimed=claimed[kept],
            unedited_score=self.unedited_score[kept],
            best_score=self.best_score[kept],
        )

    def broken_premise(self) -> str | None:
        """What the bounds of the tests rest on, and this linkage lacks."""
        links, rows = len(self.row), len(self.stranger_score)
        by_link = (self.sources.identities, self.claimed, self.unedited_score, self.best_score)
        by_row = (self.differs, *self.cells.values(), *self.weights.values(), *self.inherited.values())
        by_row += () if self.places is None else (self.places,)
        if any(len(each) != links for each in by_link) or any(len(each) != rows for each in by_row):
            return "its lists differ in length"
        if not np.array_equal(self.row[self.starts], np.arange(rows)):
            return "its links are not in the order of the tested rows"
        if not self.weights.keys() <= self.cells.keys() & self.sources.labels.keys():
            return "it weighs a column that it lacks"
        scores = np.concatenate([self.unedited_score, self.best_score, self.stranger_score])
        if scores.max(initial=0) > MOST_SCORE or self.stranger_score.min(initial=0) < -10 * MOST_SCORE:
            return "a score is out of range"
        claimed = self.sources.identities[self.claimed]
        return "an identity is claimed twice" if len(np.unique(claimed)) < len(claimed) else None


def likelihood(scores: Ints) -> Floats:
    return np.exp(scores / UNITS_PER_NAT)
