"""Read a suspect's labels as one reference column's, from their spelling."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from auditor.tables.match import forms, masks
from auditor.tables.match.dates import DateLabels
from auditor.watermark.reference import UNKNOWN, Ints

AMBIGUOUS = -2
EXACT = "exact"

# A label is taken to have swallowed its look-alikes when chance would hide them less often than this.
_ABSENT_BY_CHANCE = 0.05
# Beside a label that has this share of their rows, look-alikes are the reference's own typing slips.
_DOMINANT = 0.98
_LONGEST_RESPELLED = 500


@dataclass(frozen=True)
class Sense:
    """What a source label stands for: a reference code, UNKNOWN or AMBIGUOUS; and how that was found."""

    code: int
    by: str


NO_SENSE = Sense(UNKNOWN, "unknown")


def _truth(label: str) -> tuple[str, ...]:
    word = forms.truth_word(label)
    return (str(forms.TRUTH[word]),) if word in forms.TRUTH else ()


# From the slightest change to the greatest. Each gives the keys under which a label is looked up.
_CHANGES: dict[str, Callable[[str], tuple[str, ...]]] = {
    "spacing": lambda label: (forms.without_spacing(label),),
    "quotes": lambda label: (forms.without_quotes(label),),
    "unicode": lambda label: (forms.composed(label),),
    "encoding": forms.other_encodings,
    "case": lambda label: (forms.folded(label),),
    "number": forms.numbers,
    "boolean": _truth,
    "blank": lambda label: ("",) if forms.folded(label) in forms.BLANKS else (),
    "punctuation": lambda label: (forms.without_punctuation(label),),
}


def spelling_keys(label: str) -> frozenset[str]:
    """Two labels that share no key are not spellings of one another, unless one is a date."""
    return frozenset([label]) if len(label) > _LONGEST_RESPELLED else _loose_keys(label)


@lru_cache(maxsize=1 << 14)
def _loose_keys(label: str) -> frozenset[str]:
    loosest = ("number", "boolean", "blank", "punctuation")
    return frozenset(key for change in loosest for key in _CHANGES[change](label))


class Vocabulary:
    """One reference column's labels, indexed under each kind of change."""

    def __init__(self, labels: Sequence[str], counts: Ints) -> None:
        self.labels = labels
        self.counts = counts
        self.exact = {label: Sense(code, EXACT) for code, label in enumerate(labels)}

    @cached_property
    def dates(self) -> DateLabels:
        return DateLabels(self.labels)

    @cached_property
    def words(self) -> frozenset[int]:
        return frozenset(code for code, label in enumerate(self.labels) if forms.is_word(label))

    @cached_property
    def index(self) -> dict[str, dict[str, list[int]]]:
        index: dict[str, dict[str, list[int]]] = {change: {} for change in _CHANGES}
        for change, keys in _CHANGES.items():
            for code, label in enumerate(self.labels):
                for key in keys(label)[:1]:
                    index[change].setdefault(key, []).append(code)
        if not self._is_boolean():
            index["boolean"] = {}
        return index

    @cached_property
    def look_alikes(self) -> list[tuple[str, list[int]]]:
        """Groups of labels that one change would merge, each under the slightest such change."""
        groups: dict[tuple[int, ...], str] = {}
        for change, index in self.index.items():
            for codes in index.values():
                if len(codes) > 1:
                    groups.setdefault(tuple(codes), change)
        return [(change, list(codes)) for codes, change in groups.items()]

    def dominant(self, codes: Sequence[int]) -> int | None:
        """The one of these labels that has nearly all of their rows."""
        commonest = max(codes, key=self.counts.__getitem__)
        return commonest if self.counts[commonest] >= _DOMINANT * self.counts[list(codes)].sum() else None

    def one_of(self, codes: Sequence[int], change: str) -> Sense:
        dominant = self.dominant(codes)
        return Sense(AMBIGUOUS if dominant is None else dominant, change)

    def _is_boolean(self) -> bool:
        """A `t` and an `f` among other letters, or a 0 and a 1 among other numbers, are no booleans."""
        words = {forms.truth_word(label) for label in self.labels} - forms.BLANKS
        others = words - forms.TRUTH.keys()
        paired = any(words >= set(pair) for pair in forms.BOOLEAN_PAIRS)
        return not others or (paired and all(map(forms.is_word, others)))


class Spelling:
    """Reads the labels of one suspect column. What its head holds settles the doubtful ones."""

    def __init__(self, vocabulary: Vocabulary, labels: Sequence[str], counts: Ints) -> None:
        self._vocabulary = vocabulary
        self._respelled = [label for label in labels if label not in vocabulary.exact]
        self._verbatim = {vocabulary.exact[label].code for label in labels if label in vocabulary.exact}
        self.senses = {label: self.sense(label) for label in labels}
        if len(self._verbatim) < len(vocabulary.labels):
            self._mark_merged(dict(zip(labels, counts.tolist(), strict=True)))

    @cached_property
    def _date_orders(self) -> list[tuple[bool, bool]]:
        return self._vocabulary.dates.orders(self._respelled)

    def sense(self, label: str) -> Sense:
        if label in self._vocabulary.exact:
            return self._vocabulary.exact[label]
        if len(label) > _LONGEST_RESPELLED:
            return NO_SENSE
        # Before the changes, one of which would take the dots of `South...` for punctuation.
        if label.rstrip().endswith(("..", "…")) and (sense := self._unmasked(label, "shortened")):
            return sense
        for change, keys in _CHANGES.items():
            if index := self._vocabulary.index[change]:
                codes = next((index[key] for key in keys(label) if key in index), [])
                if change == "blank" or (change == "boolean" and forms.numbers(label)):
                    # Beside labels that kept their spelling, a blank or a digit is more likely a stray.
                    codes = [code for code in codes if code not in self._verbatim]
                if codes:
                    return self._vocabulary.one_of(codes, change)
        codes = self._vocabulary.dates.codes(label, self._date_orders)
        return self._vocabulary.one_of(codes, "date") if codes else self._unmasked(label, "masked") or NO_SENSE

    def _unmasked(self, label: str, by: str) -> Sense | None:
        """Any label that fits may be meant, however rare."""
        if not masks.is_masked(label):
            return None
        codes = masks.fitting(label, self._vocabulary.labels, self._masks_keep_lengths)
        return Sense(codes[0] if len(codes) == 1 else AMBIGUOUS, by) if codes else None

    @cached_property
    def _masks_keep_lengths(self) -> bool:
        return masks.keep_lengths(self._respelled)

    def _mark_merged(self, counts: dict[str, int]) -> None:
        """Make ambiguous each label that holds the rows of absent look-alikes as well as its own."""
        sources = defaultdict(list)
        for label, sense in self.senses.items():
            sources[sense.code].append(label)
        for change, group in self._vocabulary.look_alikes:
            absent = [code for code in group if code not in sources]
            heir = self._heir(change, [code for code in group if code in sources])
            if heir is None or not absent or heir == self._vocabulary.dominant(group):
                continue
            rows = sum(counts[label] for label in sources[heir])
            if self._was_made(change) or self._chance_of_absence(heir, absent, rows) < _ABSENT_BY_CHANCE:
                self.senses.update(dict.fromkeys(sources[heir], Sense(AMBIGUOUS, change)))

    def _heir(self, change: str, present: list[int]) -> int | None:
        """Find the label into which a change would have merged its group, if it can have been made."""
        labels = self._vocabulary.labels
        if change == "blank":
            # Programs disagree on what is missing, so one survivor says nothing of the others.
            present = [code for code in present if not labels[code]] or present
        elif change == "number" and _any_padded(labels[code] for code in self._verbatim):
            return None
        return present[0] if len(present) == 1 else None

    def _was_made(self, change: str) -> bool:
        return any(self.senses[label].by == change for label in self._respelled)

    def _chance_of_absence(self, heir: int, absent: list[int], rows: int) -> float:
        counts = self._vocabulary.counts
        return math.pow(counts[heir] / (counts[heir] + counts[absent].sum()), rows)


def _any_padded(labels: Iterable[str]) -> bool:
    return any(len(label) > 1 and label[0] == "0" and label.isdigit() for label in labels)
