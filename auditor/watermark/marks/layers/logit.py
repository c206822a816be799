"""P(a column's label | the rest of its row): a multinomial logit in whole numbers, so that all machines agree."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from auditor.watermark.reference import Codes, Flags, Floats, Ints

if TYPE_CHECKING:
    from auditor.watermark.stock import Stock

UNITS_PER_NAT = 16
CERTAIN = 2**16  # a chance of 1
MOST_SCORE = 16_000  # in size, so that the difference of two fits 16 bits
_POWERS = np.rint(CERTAIN * np.exp(-np.arange(512) / (2 * UNITS_PER_NAT))).astype(np.int32)

Scores = NDArray[np.int16]


def chance_of(half_units: NDArray[np.integer]) -> Codes:
    """min(1, exp(half_units / 32)), in parts of CERTAIN."""
    chances: Codes = _POWERS.take(-half_units, mode="clip")
    return chances


@dataclass(frozen=True, eq=False)
class Predictor:
    """A column whose cells are put in groups: labels by `groups`, and numbers by `edges`.

    The last group holds what is left: rare and unknown labels, and cells that are no numbers.
    """

    column: str
    groups: Ints  # for each label; empty if the column is not categorical
    edges: Floats

    @cached_property
    def size(self) -> int:
        return int(self.groups.max()) + 2 if len(self.groups) else len(self.edges) + 2

    def of_codes(self, codes: NDArray[np.integer]) -> Ints:
        groups: Ints = self._by_code.take(codes)
        return groups

    @cached_property
    def _by_code(self) -> Ints:
        return np.append(self.groups % self.size, self.size - 1)

    def of_rows(self, stock: "Stock") -> Ints:
        cells = stock.columns[self.column]
        if len(self.groups):
            return self.of_codes(cells)
        numbers = cells.view(np.float64) if cells.dtype == np.uint64 else cells
        return np.where(np.isnan(numbers), self.size - 1, np.searchsorted(self.edges, numbers, "right"))

    def is_in(self, stock: "Stock") -> bool:
        return self.column in stock.columns and len(stock.labels.get(self.column, ())) == len(self.groups)


@dataclass(frozen=True, eq=False)
class Logit:
    """There are two fits. A row is judged by the one that its identity's last bit names, which saw no such row.

    Each predictor's weights average 0 over the reference, so one that a table lacks can be left out.
    """

    classes: Ints  # for each label. The rare ones, which are never edited, share the last
    base: Scores  # fits by classes
    predictors: tuple[Predictor, ...]
    weights: tuple[Scores, ...]  # for each predictor: fits by groups by classes

    def scores(self, stock: "Stock", without: Collection[str] = ()) -> Scores:
        """Rows by classes: ln P, but for a constant of the row."""
        fit = fit_of(stock)
        scores: Scores = self.base.take(fit, axis=0)
        for predictor, weights in zip(self.predictors, self.weights, strict=True):
            if predictor.column not in without and predictor.is_in(stock):
                places = fit * predictor.size + predictor.of_rows(stock)
                scores += weights.reshape(-1, weights.shape[2]).take(places, axis=0)
        return scores

    def between(self, labels: Mapping[str, NDArray[np.integer]], classes: Ints) -> Scores:
        """Fits by tuples: what their `labels` of other columns add to the scores of their `classes`."""
        added = np.zeros((2, len(classes)), dtype=np.int16)
        for predictor, weights in zip(self.predictors, self.weights, strict=True):
            if predictor.column in labels:
                places = predictor.of_codes(labels[predictor.column]) * weights.shape[2] + classes
                added += weights.reshape(2, -1).take(places, axis=1)
        return added

    def to_json(self) -> dict[str, Any]:
        predictors = [
            {"column": p.column, "groups": p.groups.tolist(), "edges": p.edges.tolist(), "weights": weights.tolist()}
            for p, weights in zip(self.predictors, self.weights, strict=True)
        ]
        return {"classes": self.classes.tolist(), "base": self.base.tolist(), "predictors": predictors}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Logit":
        listed = stored["predictors"]
        return cls(
            np.array(stored["classes"], np.int64),
            np.array(stored["base"], np.int16),
            tuple(Predictor(p["column"], np.array(p["groups"], np.int64), np.array(p["edges"], float)) for p in listed),
            tuple(np.array(p["weights"], np.int16) for p in listed),
        )


def fit_of(stock: "Stock") -> Ints:
    return (stock.identities & np.uint64(1)).astype(np.int64)


def is_likely(scores: Scores) -> Flags:
    """Rows by classes: whether P is 0.02 or more. Among over 25 classes, half of an even share is enough."""
    chances = chance_of(2 * (scores - scores.max(axis=1, keepdims=True)).astype(np.int32))
    likely: Flags = chances * max(50, 2 * scores.shape[1]) >= chances.sum(axis=1, keepdims=True, dtype=np.int32)
    return likely
