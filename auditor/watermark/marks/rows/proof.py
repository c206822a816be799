"""The row test's e-value, for many keys at once.

Its mean over keys is 1 for any suspect, so 1 / e bounds p. That rests on two things: the links and likelihoods owe
nothing to a key, and no identity is claimed twice.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from auditor.watermark.arrays import ragged
from auditor.watermark.key_set import KeySet
from auditor.watermark.marks.rows import picks
from auditor.watermark.marks.rows.outcomes import Outcomes
from auditor.watermark.reference import Floats, Ints

# Of the suspect's rows, that come from this buyer. The last is a share of the changed rows alone: buyers who vote undo
# most of their edits, so that rows as in the stock would count against them.
SHARES = (0.95, 0.5, 0.25, 0.1, 0.03, 0.5)
# Before the whole test, many keys are thinned on the most telling rows: how many of each sort, and the e needed.
SIEVES = ((192, 4.0), (1024, 100.0))
FEW_KEYS = 16
_SIEVE_SHARES = (0.9, 0.1)
_SIEVE_DEPTH = 16
_CELLS_AT_ONCE = 1 << 17


class Evidence:
    def __init__(self, key_set: KeySet, outcomes: Outcomes) -> None:
        self._key_set, self._outcomes, self._linkage = key_set, outcomes, outcomes.linkage
        self._identities = self._linkage.sources.identities

    def log_e(self, keys: Ints) -> Floats:
        """The mean over SHARES of (the e of the picks, given the targets) times (the e of the targets)."""
        results = [np.zeros(0)]
        for some, picked, rolls in self._picks(keys, self._identities):
            ratios = self._ratios(some, picked, rolls)
            logs = np.column_stack([np.log(1 - s + s * ratios).sum(axis=1) for s in self._shares])
            logs += self._target_logs(some)
            results.append(logsumexp(logs, axis=1) - np.log(len(SHARES)))
        return np.concatenate(results)

    def promising(self, keys: Ints) -> Ints:
        """The keys worth the whole test. Dropping a key can only name fewer."""
        for rows, needed in SIEVES:
            if len(keys) > FEW_KEYS:
                edited, intact = (self._sieve(keys, order[:rows]) for order in self._telling)
                by_targets = self._target_logs(keys).max(axis=1)
                keys = keys[np.max([edited, intact, by_targets], axis=0) >= np.log(needed)]
        return keys

    def edits_seen(self, key: int) -> int:
        """The tested rows that hold just the edit which this key made to their likeliest stock row."""
        ((_, picked, _),) = self._picks(np.array([key]), self._identities)
        seen = np.zeros(len(self._identities), dtype=bool)
        for i, layer in enumerate(self._outcomes.layers):
            shown = layer.shown_untargeted.copy()
            shown[layer.links] = layer.shown[layer.offset + self._key_set.targets[i][key, layer.x]]
            seen |= shown & (picked[0] == i)
        return int((seen & self._linkage.claimed)[self._linkage.starts].sum())

    def _picks(self, keys: Ints, identities: np.ndarray) -> Iterator[tuple[Ints, picks.Picks, NDArray[np.uint16]]]:
        blocks, step = picks.blocks_of(identities), max(_CELLS_AT_ONCE // len(identities), 1)
        for at in range(0, len(keys), step):
            numbers = self._key_set.numbers(picks.PURPOSE, keys[at : at + step], blocks)
            picked = picks.picks_of(numbers, len(self._outcomes.layers), self._outcomes.p)
            yield keys[at : at + step], picked, picks.rolls_of(numbers)

    def _ratios(self, keys: Ints, picked: picks.Picks, rolls: NDArray[np.uint16]) -> Floats:
        """Keys by tested rows: the likelihood under the key's picks, over its mean under all picks."""
        linkage, outcomes = self._linkage, self._outcomes
        actual = np.tile(linkage.unedited, (len(keys), 1))
        mean = actual * (1 - outcomes.p * len(outcomes.layers))
        for i, layer in enumerate(outcomes.layers):
            edited = np.tile(layer.untargeted, (len(keys), 1))
            entries = layer.offset + self._key_set.targets[i][keys][:, layer.x]
            edited[:, layer.links] = layer.likelihood[entries]
            mean += outcomes.p * edited
            np.copyto(actual, edited, where=picked == i)
            if layer.chance is not None:
                key, at = np.nonzero(picked[:, layer.links] == i)
                actual[key, layer.links[at]] = layer.given(entries[key, at], rolls[key, layer.links[at]])
        ratios: Floats = linkage.stranger + _by_row(np.where(linkage.claimed, actual, mean), self._linkage.starts)
        return ratios / (linkage.stranger + _by_row(mean, self._linkage.starts))

    def _target_logs(self, keys: Ints) -> Floats:
        """Keys by SHARES: the log e of the targets."""
        layers = zip(self._key_set.chosen, self._target_weights, strict=True)
        logs: Floats = np.sum([chosen[keys] @ weights for chosen, weights in layers], axis=0)
        return logs

    @cached_property
    def _shares(self) -> Floats:
        """SHARES by tested rows."""
        shares = np.outer(SHARES, np.ones(len(self._linkage.differs)))
        shares[-1] *= self._linkage.differs
        return shares

    @cached_property
    def _target_weights(self) -> list[Floats]:
        """For each layer, candidates by SHARES. At each x, the mean of exp(weight) under q is 1."""
        outcomes, shares, weights = self._outcomes, np.array(SHARES), []
        for i, (grid, layer) in enumerate(zip(outcomes.grids, outcomes.layers, strict=True)):
            lift = layer.likelihood - outcomes.averaged[layer.link, i]
            rows = self._linkage.row[layer.link]
            lift *= outcomes.p / outcomes.expected[rows]
            logs = np.column_stack(
                [np.bincount(layer.candidate, np.log1p(s[rows] * lift), len(grid.q)) for s in self._shares]
            )
            likely = np.exp(logs - np.maximum.reduceat(logs, grid.starts)[grid.owner])
            mean = np.add.reduceat(grid.q[:, None] * likely, grid.starts)[grid.owner]
            weights.append(np.log(1 - shares + shares * likely / mean))
        return weights

    @cached_property
    def _lifts(self) -> Floats:
        """Links by picks: what each pick adds to its row's ratio, with the targets averaged out."""
        outcomes = self._outcomes
        lifts: Floats = (outcomes.averaged - outcomes.averaged[:, -1:]) * self._linkage.claimed[:, None]
        return lifts / outcomes.expected[self._linkage.row, None]

    @cached_property
    def _telling(self) -> tuple[Ints, Ints]:
        """The rows that most look edited, and those where an edit would most surely have shown.

        The orders are coarse, or they would favour one colluder's targets over another's.
        """
        starts = self._linkage.starts
        edited = np.maximum.reduceat(self._lifts.max(axis=1), starts)
        intact = np.minimum.reduceat(self._lifts.sum(axis=1), starts)
        return np.argsort(-np.floor(np.log1p(edited)), kind="stable"), np.argsort(np.floor(2 * intact), kind="stable")

    def _sieve(self, keys: Ints, rows: Ints) -> Floats:
        """The best log e of the picks alone, on some rows. Only the few claims that a key picks are visited.

        With the acceptance step many rows are picked, so there a pick counts only as its roll and its target allow.
        """
        outcomes, linkage = self._outcomes, self._linkage
        run, place = ragged(np.diff(self._linkage.starts, append=len(linkage.row))[rows])
        claims = self._linkage.starts[rows][run] + place
        # The first claims of a row are its likeliest.
        kept = linkage.claimed[claims] & (place < _SIEVE_DEPTH)
        run, claims = run[kept], claims[kept]
        if not len(claims):
            return np.zeros(len(keys))
        unpicked = 1 - outcomes.p * np.bincount(run, self._lifts[claims].sum(axis=1), len(rows))
        results = []
        for some, picked, rolls in self._picks(keys, self._identities[claims]):
            key, at = np.divmod(np.flatnonzero(picked < len(outcomes.layers)), len(claims))
            lifts, base = self._lifts[claims[at], picked[key, at]], unpicked[run[at]]
            for i, layer in enumerate(outcomes.layers):
                if layer.chance is not None:
                    place = np.searchsorted(layer.links, claims).clip(max=len(layer.links) - 1)
                    mine = np.flatnonzero((picked[key, at] == i) & (layer.links[place] == claims)[at])
                    link, its = claims[at[mine]], place[at[mine]]
                    entries = layer.offset[its] + self._key_set.targets[i][some[key[mine]], layer.x[its]]
                    gain = layer.given(entries, rolls[key[mine], at[mine]]) - linkage.unedited[link]
                    lifts[mine] = gain / outcomes.expected[linkage.row[link]]
            logs = [
                np.log(1 - s + s * unpicked).sum()
                + np.bincount(key, np.log1p(np.maximum(s * lifts / (1 - s + s * base), -s)), len(some))
                for s in _SIEVE_SHARES
            ]
            results.append(np.max(logs, axis=0))
        return np.concatenate(results)


def _by_row(claims: Floats, starts: Ints) -> Floats:
    return claims if claims.shape[1] == len(starts) else np.add.reduceat(claims, starts, axis=1)
