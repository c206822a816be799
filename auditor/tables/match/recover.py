"""Recovering columns and labels whose spelling is gone, from frequencies and joint counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from auditor.tables.match.profile import Profile
from auditor.watermark.reference import UNKNOWN, Codes, Flags, Floats, Ints, Reference

MOST_RECOVERED_LABELS = 300
_ROUNDS = 4
_RIVALS = 4
_MOST_PARTNERS = 12
_MOST_ROWS = 30_000
_SURE_BY_NATS = 1.0
LOST_ROW_NATS = 10  # what a row adds to a misfit if its label finds no partner
_FORBIDDEN = 1e12


@dataclass(frozen=True)
class Guess:
    """`targets` gives a reference code for each of the profile's labels. `misfit` is in nats a row."""

    profile: Profile
    targets: Ints
    sure: Flags
    misfit: float


def assign(costs: Floats) -> list[tuple[int, int]]:
    """The cheapest pairing of rows and columns. An infinite cost rules a pair out."""
    from scipy.optimize import linear_sum_assignment

    pairs = zip(*linear_sum_assignment(np.minimum(costs, _FORBIDDEN)), strict=True)
    return [(int(i), int(j)) for i, j in pairs if np.isfinite(costs[i, j])]


def shape_distance(ours: Ints, theirs: Ints) -> float:
    """How unlike two columns' frequencies are, whatever their labels. Infinite if they cannot be one column."""
    rows = int(theirs.sum())
    if (
        not 1 < len(theirs) <= min(1.3 * len(ours) + 2, MOST_RECOVERED_LABELS)
        or not 1 < len(ours) <= MOST_RECOVERED_LABELS
    ):
        return np.inf
    a, b = np.zeros((2, max(len(ours), len(theirs))))
    a[: len(ours)], b[: len(theirs)] = -np.sort(-ours) / ours.sum(), -np.sort(-theirs) / rows
    if len(theirs) < 0.8 * np.count_nonzero(a * rows >= 8):
        return np.inf
    distance = float(np.abs(a - b).sum() / 2)
    chance = float(np.sqrt(a * (1 - a) * (1 / rows + 1 / ours.sum())).sum())
    return distance if distance <= 0.08 + chance else np.inf


class Recovery:
    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._logs: dict[tuple[str, str], Floats] = {}

    def recover(
        self, options: Mapping[str, Sequence[tuple[float, Profile]]], anchors: Mapping[str, Codes]
    ) -> dict[str, Guess]:
        """`options` lists each lost column's possible sources, with their shape distance."""
        rivals = {c: [p for _, p in sorted(found, key=lambda pair: pair[0])[:_RIVALS]] for c, found in options.items()}
        sources = sorted({p.index for profiles in rivals.values() for p in profiles})
        chosen: dict[str, Guess] = {}
        for _ in range(_ROUNDS if sources else 0):
            costs, guesses = np.full((len(rivals), len(sources)), np.inf), {}
            read = {**anchors, **{c: g.profile.translate(g.targets, UNKNOWN) for c, g in chosen.items()}}
            for i, (column, profiles) in enumerate(rivals.items()):
                for profile in profiles:
                    own = {c for c, guess in chosen.items() if guess.profile is profile}
                    partners = {c: codes for c, codes in read.items() if c != column and c not in own}
                    j = sources.index(profile.index)
                    guesses[i, j] = self.guess(column, profile, partners)
                    costs[i, j] = guesses[i, j].misfit
                # Later columns of this round already see the better reading.
                if column in chosen:
                    again = guesses[i, sources.index(chosen[column].profile.index)]
                    read[column] = again.profile.translate(again.targets, UNKNOWN)
            chosen = {list(rivals)[i]: guesses[i, j] for i, j in assign(costs)}
        return chosen

    def guess(self, column: str, profile: Profile, partners: Mapping[str, Codes]) -> Guess:
        costs, scale = self.costs(column, profile, partners)
        targets, sure = np.full(len(profile.labels), UNKNOWN), np.zeros(len(profile.labels), dtype=bool)
        if_lost = LOST_ROW_NATS * profile.counts / profile.rows
        rows, columns = np.array(assign(costs / scale - if_lost[:, None])).T
        targets[rows] = columns
        own = costs[rows, columns]
        swapped = costs[rows] - own[:, None]
        swapped[:, columns] += costs[rows][:, columns].T - own
        swapped[np.arange(len(rows)), columns] = np.inf
        sure[rows] = swapped.min(axis=1) >= _SURE_BY_NATS
        return Guess(profile, targets, sure, float(own.sum() / scale + if_lost[targets < 0].sum()))

    def costs(self, column: str, profile: Profile, partners: Mapping[str, Codes]) -> tuple[Floats, float]:
        """Source labels by reference labels: how badly the one's counts fit the other, in nats."""
        reference, size = self._reference, len(profile.labels)
        some = slice(None, None, profile.rows // _MOST_ROWS + 1)
        codes = profile.codes[some]
        seen = np.bincount(codes, minlength=size + 1)[:size, None].astype(float)
        expected = reference.counts[column] * len(codes) / reference.rows
        noise = 1 + len(codes) / reference.rows  # the reference is a sample too
        costs = seen * np.log(np.maximum(seen, 1e-9) / expected) - seen + expected
        usable = [c for c in partners if 1 < len(reference.labels[c]) <= MOST_RECOVERED_LABELS]
        usable = sorted(usable, key=lambda c: -float(self._log_given(column, c).var(axis=0).mean()))[:_MOST_PARTNERS]
        for partner in usable:
            width = len(reference.labels[partner]) + 1
            joint = np.bincount(codes * width + partners[partner][some] + 1, minlength=(size + 1) * width)
            joint = joint.reshape(-1, width)[:size, 1:]
            own = (joint * np.log(np.maximum(joint, 1) / np.maximum(joint.sum(axis=1, keepdims=True), 1))).sum(axis=1)
            costs += own[:, None] - joint @ self._log_given(column, partner).T
        return costs / noise, len(codes) * (1 + len(usable)) / noise

    def _log_given(self, column: str, partner: str) -> Floats:
        if (column, partner) not in self._logs:
            reference = self._reference
            smoothed = reference.pair_counts(column, partner) + 4 * reference.counts[partner] / reference.rows
            self._logs[column, partner] = np.log(smoothed / smoothed.sum(axis=1, keepdims=True))
        return self._logs[column, partner]
