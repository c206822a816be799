"""What a plausible edit must respect: impossible pairs of labels, and columns that depend on others."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from auditor.stored import Stored
from auditor.watermark.reference import Codes, Flags, Reference, Rows, row_count

# A pair that the reference never holds is impossible if independence would predict this many.
IMPOSSIBLE_FROM = 10


class Rule(Stored, frozen=True):
    """What one column says about edits to another, as a stock records it. Pairs are (its code, `edited`'s code)."""

    edited: str
    other: str
    impossible: tuple[tuple[int, int], ...] = ()
    follows: tuple[int, ...] = ()  # its code for each of `edited`'s


class Rules:
    def __init__(self) -> None:
        self._impossible: dict[str, dict[str, Flags]] = {}
        self._followers: dict[str, dict[str, Codes]] = {}
        self._recorded: Sequence[Rule] = ()

    @staticmethod
    def of(rules: Sequence[Rule], labels: Mapping[str, Sequence[str]]) -> "Rules":
        """Those that concern the columns in `labels`."""
        known = Rules()
        known._recorded = rules
        for rule in (rule for rule in rules if rule.edited in labels and rule.other in labels):
            if rule.impossible:
                pairs = np.zeros((len(labels[rule.other]) + 1, len(labels[rule.edited])), dtype=bool)
                pairs[tuple(np.transpose(rule.impossible))] = True
                known._impossible.setdefault(rule.edited, {})[rule.other] = pairs
            if rule.follows:
                codes = np.arange(len(labels[rule.other]), dtype=np.int32)[list(rule.follows)]
                known._followers.setdefault(rule.edited, {})[rule.other] = codes.reshape(len(labels[rule.edited]))
        return known

    def impossible(self, column: str) -> Mapping[str, Flags]:
        """For each column that objects to some label of `column`: its labels by `column`'s.

        A last row, of no objections, is what an unknown label (code -1) picks.
        """
        self._study(column)
        return self._impossible.get(column, {})

    def followers(self, column: str) -> Mapping[str, Codes]:
        """The columns that are a function of `column`, each with that function."""
        self._study(column)
        return self._followers.get(column, {})

    def with_followers(self, values: Mapping[str, Codes]) -> dict[str, Codes]:
        moved = {f: image[codes] for y, codes in values.items() for f, image in self.followers(y).items()}
        return {**moved, **values}

    def moving(self, y: Sequence[str]) -> set[str]:
        """These columns and their followers, even if an extract lacks the column that is followed."""
        recorded = (rule.other for rule in self._recorded if rule.follows and rule.edited in y)
        return {*y, *recorded, *(follower for column in y for follower in self.followers(column))}

    def allows(self, rows: Rows, values: Mapping[str, Codes]) -> Flags:
        """Whether each row may take its `values`. Those occur together in the reference."""
        allowed = np.ones(row_count(rows), dtype=bool)
        for column, codes in values.items():
            for other, impossible in self.impossible(column).items():
                if other in rows and other not in values:
                    allowed &= ~impossible[rows[other], codes]
        return allowed

    def _study(self, column: str) -> None:
        """Recorded rules are complete."""


class Guard(Rules):
    """The rules of a reference, each worked out when it is first needed."""

    def __init__(self, reference: Reference, locked: Collection[str] = (), only: Collection[str] = ()) -> None:
        """The planner chooses no `locked` column for editing. If `only` some may change, the rest are `pinned`."""
        super().__init__()
        self.locked, self.pinned = frozenset(locked), frozenset(reference.columns if only else ()) - set(only)
        self._reference, self.columns, self.labels = reference, reference.columns, reference.labels

    def rules(self, edited: Sequence[str]) -> tuple[Rule, ...]:
        """All that edits to these columns must respect."""
        rules = []
        for column in (column for column in self.columns if column in self.moving(edited)):
            impossible, followers = self.impossible(column), self.followers(column)
            for other in (other for other in self.columns if other in impossible or other in followers):
                pairs = np.argwhere(impossible[other]).tolist() if other in impossible else []
                follows = followers[other].tolist() if other in followers else []
                rules.append(Rule(column, other, tuple((a, b) for a, b in pairs), tuple(follows)))
        return tuple(rules)

    def allowed_labels(self, rows: Rows, column: str, moving: Collection[str]) -> Flags:
        """Rows by labels: whether the row may take that label of `column`, and what follows from it."""
        labels = np.arange(len(self._reference.labels[column]), dtype=np.int32)
        objected = np.zeros((row_count(rows), len(labels)), dtype=bool)
        for changed, codes in self.with_followers({column: labels}).items():
            for other, impossible in self.impossible(changed).items():
                if other not in moving:
                    objected |= impossible[:, codes].take(rows[other], axis=0)
        return ~objected

    def _study(self, column: str) -> None:
        if column in self._impossible:
            return
        reference, objections, followers = self._reference, {}, {}
        for other in reference.columns:
            if other == column or len(reference.labels[other]) < 2:
                continue
            pairs = reference.pair_counts(other, column)
            predicted = np.outer(reference.counts[other], reference.counts[column])
            impossible = (pairs == 0) & (predicted >= IMPOSSIBLE_FROM * reference.rows)
            if impossible.any():
                objections[other] = np.pad(impossible, ((0, 1), (0, 0)))
            if np.count_nonzero(pairs) == pairs.shape[1]:
                followers[other] = pairs.argmax(axis=0).astype(np.int32)
        self._impossible[column], self._followers[column] = objections, followers
