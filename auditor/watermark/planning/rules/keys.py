"""Finding keys: columns that are unique together, though they would repeat often if they were shuffled apart."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from auditor.watermark.planning.rules.profile import Profile, chance_of_agreeing
from auditor.watermark.reference import Ints
from auditor.watermark.rules.kinds import LEAST_SHARE, Key
from auditor.watermark.tuples import ranks

_LEAST_REPEATS = 20  # that chance would give
_OF_CHANCE = 0.1
_SEARCHED_ROWS, _MOST_COLUMNS, _MOST_KEYS = 20_000, 64, 8
_SURPRISE = 2.5  # standard deviations


def find_keys(profile: Profile) -> list[Key]:
    search, whole = _Search(profile.take(slice(_SEARCHED_ROWS))), _Search(profile)
    columns = list(profile.codes)
    candidates = [
        *search.grown(columns[:_MOST_COLUMNS]),
        whole.first_unique(columns),
        whole.first_unique(columns[::-1]),
    ]
    keys: dict[tuple[str, ...], Key] = {}
    for candidate in dict.fromkeys(frozenset(each) for each in candidates if len(each) > 1):
        key = whole.pruned([column for column in columns if column in candidate])
        if len(key) > 1 and whole.is_key(key):
            keys[key] = Key(columns=key, share=1 - whole.repeats(key) / profile.rows)
    return sorted(keys.values(), key=lambda key: len(key.columns))[:_MOST_KEYS]


class _Search:
    def __init__(self, profile: Profile) -> None:
        self._codes, self._rows = profile.codes, profile.rows
        self._agreeing = {column: chance_of_agreeing(codes) for column, codes in profile.codes.items()}
        self._dirt = (1 - LEAST_SHARE) * profile.rows * profile.fraction  # a sample holds few of a table's repeats
        self._pairs: dict[frozenset[str], float] = {}

    def repeats(self, columns: Sequence[str]) -> int:
        return self._rows - len(ranks([self._codes[column] for column in columns])[1])

    def is_key(self, columns: Sequence[str]) -> bool:
        random, repeats = np.random.default_rng(0), self.repeats(columns)
        by_chance = self._rows - len(ranks([random.permutation(self._codes[column]) for column in columns])[1])
        return by_chance >= _LEAST_REPEATS and repeats <= min(self._dirt, _OF_CHANCE * by_chance)

    def first_unique(self, columns: Sequence[str]) -> Sequence[str]:
        """A key usually stands at one end of its table. A row's own id says nothing of the other columns."""
        columns = [column for column in columns if self._agreeing[column] * self._rows**2 / 2 >= _LEAST_REPEATS]
        groups: Ints = np.zeros(self._rows, dtype=np.int64)
        for taken, column in enumerate(columns, 1):
            groups, examples = ranks([groups, self._codes[column]])
            if self._rows - len(examples) <= self._dirt:
                return columns[:taken]
        return ()

    def pruned(self, columns: Sequence[str]) -> tuple[str, ...]:
        """Without those that it can spare."""
        kept = tuple(columns)
        for column in reversed(columns):
            rest = tuple(other for other in kept if other != column)
            if rest and self.repeats(rest) <= self._dirt and (self.is_key(rest) or not self.is_key(kept)):
                kept = rest
        return kept

    def grown(self, columns: Sequence[str]) -> Iterator[list[str]]:
        """From each column, add the one that most surprisingly avoids repeats, while there is one.

        Columns that merely depend on one another repeat more than chance would, so most stop at once.
        """
        for first in columns:
            chosen = [first]
            while (pairs := self._equal_pairs(chosen)) >= _LEAST_REPEATS:
                groups = ranks([self._codes[column] for column in chosen])[0]
                surprises = {c: self._surprise(chosen, groups, c, pairs) for c in columns if c not in chosen}
                best = max(surprises, key=surprises.__getitem__, default=None)
                if best is None or surprises[best] < _SURPRISE:
                    break
                chosen.append(best)
            if self._equal_pairs(chosen) <= max(self._dirt, _LEAST_REPEATS):
                yield chosen

    def _surprise(self, chosen: list[str], groups: Ints, column: str, pairs: float) -> float:
        expected = pairs * self._agreeing[column]
        if expected < _LEAST_REPEATS / 2:
            return 0.0
        return (expected - self._equal_pairs([*chosen, column], [groups, self._codes[column]])) / math.sqrt(expected)

    def _equal_pairs(self, columns: Sequence[str], codes: Sequence[Ints] = ()) -> float:
        """Of rows. `codes` may stand for the columns' own."""
        if (asked := frozenset(columns)) not in self._pairs:
            groups = ranks(codes or [self._codes[column] for column in columns])[0]
            self._pairs[asked] = chance_of_agreeing(groups) * self._rows * (self._rows - 1) / 2
        return self._pairs[asked]
