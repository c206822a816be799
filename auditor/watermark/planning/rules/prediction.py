"""The net for what no rule names: columns that trees can predict from the rest of their row."""

from collections.abc import Collection
from typing import Any

import numpy as np

from auditor.watermark.planning.rules.profile import Profile
from auditor.watermark.planning.rules.times import time_parts
from auditor.watermark.reference import Ints

OF_BLIND, LEAST_MISSES = 0.25, 0.02
_MOST_CELLS, _ROWS_RANGE = 200_000, (200, 8000)
_HOPELESS = 2.2  # times the limit. A forest does not gain so much over one tree
_TREES = 16


class Predictor:
    def __init__(self, profile: Profile) -> None:
        rows = int(np.clip(_MOST_CELLS // max(len(profile.codes), 1), 2000, _ROWS_RANGE[1]))
        self._sample = sample = profile.take(slice(4 * rows)).without_repeats().take(slice(rows))
        ordered = {**sample.numbers, **sample.times}
        features = [(c, _ranks(ordered[c]) if c in ordered else _by_count(codes)) for c, codes in sample.codes.items()]
        features += [(part.column, _by_count(part.codes)) for part in sample.parts]
        features += [(c, part) for c, seconds in sample.times.items() for part in time_parts(seconds).values()]
        self._owners = [column for column, _ in features]
        self._features = np.array([cells for _, cells in features], dtype=np.float32).T

    def misses(self, column: str, hidden: Collection[str]) -> tuple[float, float] | None:
        """If it can be predicted without the `hidden` columns: the share of rows missed, and that of a blind guess."""
        # Imported late: it takes a second, and only planning needs it.
        from sklearn.ensemble import RandomForestClassifier
        from sklearn.tree import DecisionTreeClassifier

        known = self._features[:, [owner != column and owner not in hidden for owner in self._owners]]
        if self._sample.rows < _ROWS_RANGE[0] or not known.size:
            return None
        wanted = self._sample.codes[column]
        blind = 1 - np.bincount(wanted).max() / len(wanted)
        limit, misses = max(OF_BLIND * blind, LEAST_MISSES), blind
        if misses >= limit:
            misses = _crossed(DecisionTreeClassifier(min_samples_leaf=3, max_depth=16, random_state=0), known, wanted)
        if limit <= misses < _HOPELESS * limit:
            misses = _crossed(RandomForestClassifier(_TREES, max_features=0.5, random_state=0), known, wanted)
        return (float(misses), float(blind)) if misses < limit else None


def _crossed(model: Any, known: Any, wanted: Ints) -> float:
    """Each half of the rows is predicted by a model of the other half."""
    halves = slice(0, None, 2), slice(1, None, 2)
    wrong = [model.fit(known[a], wanted[a]).predict(known[b]) != wanted[b] for a, b in (halves, halves[::-1])]
    return float(np.concatenate(wrong).mean())


def _ranks(numbers: Any) -> Ints:
    return np.unique(numbers, return_inverse=True)[1]


def _by_count(codes: Ints) -> Ints:
    """The commonest label first, so that one split can part the rare ones from it."""
    return np.argsort(np.argsort(-np.bincount(codes), kind="stable"))[codes]
