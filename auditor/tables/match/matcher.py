"""Decide whether a table is the reference's, and how to read it: by names, then spelling, then counts."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from auditor.tables.match import masks
from auditor.tables.match.fit import Fit, differ
from auditor.tables.match.forms import folded, is_word, name_key
from auditor.tables.match.profile import Profile
from auditor.tables.match.record import ColumnEncoder, Matching, Origin
from auditor.tables.match.recover import LOST_ROW_NATS, Guess, Recovery, assign, shape_distance
from auditor.tables.match.spelling import AMBIGUOUS, Sense, Spelling, Vocabulary, spelling_keys
from auditor.watermark.reference import UNKNOWN, Codes, Ints, Reference, Rows

_READABLE = 0.5  # of a column's rows, for its spelling to count
_PROBED_LABELS = 6
_FARTHEST_UNNAMED = 0.25  # total variation, for a column of numbers or letters under another name
_TOO_CLOSE_TO_TELL = 0.03
_DISTINCTIVE_COLUMNS = 3
_LEAST_ROWS_TO_RECOVER = 30
_WORD = re.compile(r"[^\W\d_]{4,}")
_LEAST_SHARED_WORDS = 8


@dataclass(frozen=True, eq=False)
class _Reading:
    """One suspect column, read by its spelling as one reference column."""

    profile: Profile
    spelling: Spelling
    targets: Ints
    counts: Ints  # by reference code
    by: str

    @property
    def readable(self) -> float:
        return float(self.profile.counts[self.targets != UNKNOWN].sum() / max(self.profile.rows, 1))

    @cached_property
    def codes(self) -> Codes:
        return self.profile.translate(np.maximum(self.targets, UNKNOWN), UNKNOWN)


class Matcher:
    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._fit, self._recovery = Fit(reference), Recovery(reference)
        self._vocabularies = {c: Vocabulary(reference.labels[c], reference.counts[c]) for c in reference.columns}

    def match(
        self, names: Sequence[str], has_header: bool, head: Sequence[pa.Array], *, recover: bool = True
    ) -> Matching | None:
        """None if the table is unrelated. Without `recover`, only spelling is trusted."""
        profiles = [Profile(i, name, values) for i, (name, values) in enumerate(zip(names, head, strict=True))]
        named = self._named(profiles) if has_header else {}
        readings = {c: self._read(c, p, "name") for c, p in named.items() if c in self._vocabularies}
        readings = {c: r for c, r in readings.items() if r.readable >= _READABLE or self._has_words(c, r)}
        self._add_by_spelling(readings, profiles, named)
        related = self._is_related(named, readings, profiles)
        guesses = self._recover(readings, profiles, named, related) if recover else {}
        if not related and not guesses:
            if not self._shares_words(profiles):
                return None
            doubt = "it holds many of the reference's labels, but not as columns that can be matched"
            return Matching({}, self._reference.columns, tuple(names), doubt)
        encoders = {}
        for column, vocabulary in self._vocabularies.items():
            if column in guesses:
                by = "name" if named.get(column) is guesses[column].profile else "frequencies"
                encoders[column] = _recovered_encoder(guesses[column], vocabulary, by)
            elif reading := readings.get(column):
                origin, spelling = (Origin(reading.profile.name, reading.profile.index, reading.by), reading.spelling)
                encoders[column] = ColumnEncoder(
                    origin, vocabulary.labels, spelling.senses, recoded=False, respell=spelling.sense
                )
        used = {encoder.origin.index for encoder in encoders.values()}
        used |= {profile.index for column, profile in named.items() if column not in self._vocabularies}
        missing = tuple(column for column in self._vocabularies if column not in encoders)
        return Matching(encoders, missing, tuple(n for i, n in enumerate(names) if i not in used), None)

    def misfit(self, rows: Rows) -> str | None:
        return self._fit.misfit(rows)

    def _named(self, profiles: Sequence[Profile]) -> dict[str, Profile]:
        exact = {profile.name: profile for profile in reversed(profiles)}
        named = {column: exact[column] for column in self._reference.header if column in exact}
        taken = {profile.index for profile in named.values()}
        loose = {name_key(profile.name): profile for profile in reversed(profiles) if profile.index not in taken}
        for column, key in self._name_keys.items():
            if column not in named and key in loose:
                named[column] = loose.pop(key)
        return named

    def _read(self, column: str, profile: Profile, by: str) -> _Reading:
        vocabulary = self._vocabularies[column]
        spelling = Spelling(vocabulary, profile.labels, profile.counts)
        targets = np.array([spelling.senses[label].code for label in profile.labels], dtype=np.int64)
        counts = np.bincount(targets[targets >= 0], profile.counts[targets >= 0], len(vocabulary.labels))
        return _Reading(profile, spelling, targets, counts.astype(np.int64), by)

    def _has_words(self, column: str, reading: _Reading) -> bool:
        return any(reading.counts[code] for code in self._vocabularies[column].words)

    def _distance(self, column: str, reading: _Reading) -> float:
        ours = self._reference.counts[column] / self._reference.rows
        return float(1 - np.minimum(ours, reading.counts / reading.profile.rows).sum())

    def _add_by_spelling(
        self, readings: dict[str, _Reading], profiles: Sequence[Profile], named: dict[str, Profile]
    ) -> None:
        taken = {r.profile.index for r in readings.values()}
        taken |= {profile.index for column, profile in named.items() if column not in self._vocabularies}
        lost = [column for column in self._vocabularies if column not in readings]
        options: dict[tuple[int, int], _Reading] = {}
        for profile in (p for p in profiles if lost and p.index not in taken and p.rows):
            commonest = [profile.labels[i] for i in np.argsort(-profile.counts, kind="stable")[:_PROBED_LABELS]]
            hits = [self._columns_with(label, lost) for label in commonest]
            for i, column in enumerate(lost):
                if 2 * sum(column in found for found in hits) >= len(hits) > 0 and self._may_be(column, profile):
                    options[i, profile.index] = self._read(column, profile, "labels")
        costs = np.full((len(lost), len(profiles)), np.inf)
        for (i, j), reading in options.items():
            distance = self._distance(lost[i], reading)
            allowed = _FARTHEST_UNNAMED + min(np.sqrt(len(reading.counts) / reading.profile.rows) / 2, 0.3)
            if reading.readable >= _READABLE and (distance <= allowed or self._has_words(lost[i], reading)):
                costs[i, j] = distance
        if not np.isfinite(costs).any():
            return
        # Columns that share their labels and frequencies are told apart by their counts with the others.
        rivalled = (costs <= costs.min(axis=1, keepdims=True) + _TOO_CLOSE_TO_TELL).sum(axis=1) > 1
        pairs = assign(costs)
        for _ in range(2 if any(rivalled[i] for i, _ in pairs) else 0):
            read = {c: r.codes for c, r in readings.items()} | {lost[i]: options[i, j].codes for i, j in pairs}
            refined = costs.copy()
            for i, j in np.argwhere(costs <= costs.min(axis=1, keepdims=True, initial=9) + _TOO_CLOSE_TO_TELL).tolist():
                others = {c: codes for c, codes in read.items() if c != lost[i] and codes is not options[i, j].codes}
                refined[i, j] = costs[i, j] / 10 + self._misfit_of(lost[i], options[i, j], others) - 1
            pairs = assign(refined)
        for i, j in pairs:
            reading = options[i, j]
            readings[lost[i]] = self._read(lost[i], reading.profile, "frequencies") if rivalled[i] else reading

    def _columns_with(self, label: str, columns: Sequence[str]) -> set[str]:
        """Those that may have this label, in some spelling or behind a mask."""
        found = {column for key in spelling_keys(label) for column in self._columns_by_key.get(key, ())}
        if masks.is_masked(label):
            found |= {c for c in columns if masks.fitting(label, self._reference.labels[c], keeps_length=False)}
        return found

    def _may_be(self, column: str, profile: Profile) -> bool:
        """A cheap look before reading: a column of ids shares some numbers with any column of numbers."""
        vocabulary = self._vocabularies[column]
        return len(profile.labels) <= (8 if vocabulary.words else 2) * len(vocabulary.labels) + 2

    def _misfit_of(self, column: str, reading: _Reading, partners: Rows) -> float:
        costs, scale = self._recovery.costs(column, reading.profile, partners)
        known = np.flatnonzero(reading.targets >= 0)
        return float(costs[known, reading.targets[known]].sum() / scale + LOST_ROW_NATS * (1 - reading.readable))

    def _is_related(
        self, named: dict[str, Profile], readings: dict[str, _Reading], profiles: Sequence[Profile]
    ) -> bool:
        reference = self._reference
        worded = sum(self._has_words(column, reading) for column, reading in readings.items())
        by_name = sum(reading.by == "name" for reading in readings.values())
        shared = min(len(profiles), len(reference.columns))
        return (
            (len(named) >= 2 and 2 * len(named) >= min(len(profiles), len(reference.header)))
            or max(worded, by_name - 1) >= _DISTINCTIVE_COLUMNS
            or (len(readings) >= 2 and 2 * worded >= shared)
            or (
                len(readings) >= min(max(shared * 0.7, 4), len(reference.columns))
                and profiles[0].rows >= _LEAST_ROWS_TO_RECOVER
            )
        )

    def _recover(
        self, readings: dict[str, _Reading], profiles: Sequence[Profile], named: dict[str, Profile], related: bool
    ) -> dict[str, Guess]:
        """Guess the lost columns. A reading whose counts are off may be shuffled codes, and is guessed anew."""
        reference = self._reference
        if profiles[0].rows < _LEAST_ROWS_TO_RECOVER:
            return {}
        doubted = {c for c, r in readings.items() if self._may_be_recoded(c, r)}
        anchors = {c: r for c, r in readings.items() if c not in doubted}
        taken = {r.profile.index for r in anchors.values()}
        taken |= {profile.index for column, profile in named.items() if column not in self._vocabularies}
        pinned = {profile.index for profile in named.values()}
        free = [profile for profile in profiles if profile.index not in taken and profile.counts.sum() == profile.rows]
        options = {}
        for column in (c for c in reference.columns if c not in anchors):
            sources = [p for p in free if (p is named[column] if column in named else p.index not in pinned)]
            shapes = [(shape_distance(reference.counts[column], p.counts), p) for p in sources]
            if found := [(distance, p) for distance, p in shapes if np.isfinite(distance)]:
                options[column] = found
        varied = sum(len(labels) > 1 for labels in reference.labels.values())
        enough = min(max(0.6 * min(varied, len(profiles)), 4), varied)
        sources_found = {p.index for found in options.values() for _, p in found}
        if not options or (not related and len(anchors) + min(len(options), len(sources_found)) < enough):
            return {}
        fixed = {column: reading.codes for column, reading in anchors.items()}
        guesses = self._recovery.recover(options, fixed)
        guesses = {c: g for c, g in guesses.items() if self._is_better(c, g, readings, fixed, guesses)}
        if not related and len(anchors) + sum(g.misfit < self._tolerated(g) for g in guesses.values()) < enough:
            return {}
        for column, reading in list(readings.items()):
            if any(guess.profile is reading.profile for guess in guesses.values()):
                del readings[column]
        return guesses

    def _may_be_recoded(self, column: str, reading: _Reading) -> bool:
        if self._has_words(column, reading) and reading.readable >= _READABLE:
            return False
        return reading.readable < 0.85 or differ(self._reference.counts[column], reading.counts)

    def _is_better(
        self, column: str, guess: Guess, readings: dict[str, _Reading], fixed: Rows, guesses: dict[str, Guess]
    ) -> bool:
        """A filter also moves a column's counts, but then no other reading of it fits much better."""
        rival = next(((c, r) for c, r in readings.items() if r.profile is guess.profile), None)
        if rival is None:
            return column not in readings or guess.misfit < self._tolerated(guess)
        if rival[0] == column and np.array_equal(rival[1].targets[guess.sure], guess.targets[guess.sure]):
            return False
        others = {c: g.profile.translate(g.targets, UNKNOWN) for c, g in guesses.items() if c not in (column, rival[0])}
        spelled = self._misfit_of(*rival, {**fixed, **others})
        return guess.misfit < self._tolerated(guess) and guess.misfit < spelled / 1.5

    def _tolerated(self, guess: Guess) -> float:
        return 0.04 + 8 * len(guess.targets) / min(guess.profile.rows, self._reference.rows)

    def _shares_words(self, profiles: Sequence[Profile]) -> bool:
        """Catches our rows in a shape that is not matched: one-hot, transposed, fixed-width, melted."""
        if len(self._words) < _LEAST_SHARED_WORDS:
            return False
        text = " ".join(" ".join([profile.name, *profile.labels[:200]]) for profile in profiles[:500])
        found = self._words & set(_WORD.findall(text[:400_000].casefold()))
        return len(found) >= max(_LEAST_SHARED_WORDS, 0.6 * len(self._words))

    @cached_property
    def _words(self) -> frozenset[str]:
        reference = self._reference
        common = (
            folded(label)
            for column in reference.columns
            for label, count in zip(reference.labels[column], reference.counts[column], strict=True)
            if count >= 0.02 * reference.rows and is_word(label)
        )
        return frozenset(word for label in common for word in _WORD.findall(label))

    @cached_property
    def _name_keys(self) -> dict[str, str]:
        return {column: name_key(column) for column in self._reference.header}

    @cached_property
    def _columns_by_key(self) -> dict[str, set[str]]:
        columns = defaultdict(set)
        for column, labels in self._reference.labels.items():
            for label in labels:
                for key in spelling_keys(label):
                    columns[key].add(column)
        return dict(columns)


def _recovered_encoder(guess: Guess, vocabulary: Vocabulary, by: str) -> ColumnEncoder:
    senses = {
        label: Sense(int(code) if sure or code == UNKNOWN else AMBIGUOUS, "frequencies")
        for label, code, sure in zip(guess.profile.labels, guess.targets, guess.sure, strict=True)
    }
    # A label left over may be another spelling of one that was placed.
    placed = {folded(label): sense for label, sense in senses.items() if sense.code >= 0}
    senses |= {label: placed.get(folded(label), sense) for label, sense in senses.items() if sense.code == UNKNOWN}
    return ColumnEncoder(Origin(guess.profile.name, guess.profile.index, by), vocabulary.labels, senses, recoded=True)
