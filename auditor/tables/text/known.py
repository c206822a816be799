"""What is known of a data set's rows: its labels, and the cells of all that was sold. Stocks are loaded late."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from auditor.tables.cells import text_array
from auditor.tables.match.forms import BLANKS, BOOLEAN_PAIRS, TRUTH, is_word
from auditor.tables.values import label_values, span_values
from auditor.watermark.keyed import Numbers
from auditor.watermark.marks.layers.grid import Labels
from auditor.watermark.marks.steps.tolerance import Tolerance
from auditor.watermark.model import Model
from auditor.watermark.reference import Flags, Floats, Ints, Reference
from auditor.watermark.stock import Stock, pool, widened

MAGNITUDES = 512
DIGESTS_FROM = 2.0**40  # nearly all digests lie above this, and nearly all numbers below
_DIGEST = np.uint64(2**51 - 1)
_NULLS = ("null", "nan", "none", "n/a", "na")


class ValueSet:
    def __init__(self, values: Numbers) -> None:
        self.values = np.sort(values)
        # Most values that are asked for are not there, and their last bits show it at a tenth of the cost.
        self._is_ending = np.zeros(1 << min(max(len(values).bit_length() + 3, 16), 26), dtype=bool)
        self._is_ending[self._endings(values)] = True

    def holds(self, values: Numbers) -> Flags:
        held: Flags = self._is_ending[self._endings(values)]
        asked = values[held]
        held[held] = self.values[np.searchsorted(self.values, asked).clip(max=len(self.values) - 1)] == asked
        return held

    def _endings(self, values: Numbers) -> Ints:
        return (values & np.uint64(len(self._is_ending) - 1)).view(np.int64)


class StockColumn:
    """A column without labels, in the order of its values. A number that may have moved equals those near it."""

    def __init__(self, values: Numbers, tolerance: Tolerance | None) -> None:
        keys = comparable(values)
        self.rows, self._tolerance = np.argsort(keys), tolerance
        self._keys = keys[self.rows]
        sizes = magnitudes(values[:: len(values) // 100_000 + 1])
        self.magnitudes: Floats = np.bincount(sizes, minlength=MAGNITUDES) / len(sizes)

    def slack(self, keys: Floats) -> Floats:
        if not self._tolerance:
            return np.zeros(len(keys))
        return np.where(keys < DIGESTS_FROM, self._tolerance.window(keys.view(np.uint64)), 0)

    def find(self, keys: Floats) -> tuple[Ints, Ints]:
        """For each, where its rows begin among `rows`, and how many they are."""
        slack = self.slack(keys)
        first = np.searchsorted(self._keys, keys - slack)
        return first, np.searchsorted(self._keys, keys + slack, "right") - first


class Known:
    def __init__(
        self,
        header: Sequence[str],
        labels: Labels,
        counts: Mapping[str, Ints],
        tolerances: Sequence[Tolerance] = (),
        stocks: Callable[[], Iterable[Stock]] = tuple,
    ) -> None:
        self.header, self.labels, self._stocks = header, labels, stocks
        self.shares: dict[str, Floats] = {c: (counts[c] + 1) / (counts[c] + 1).sum() for c in labels}
        self._tolerances = {tolerance.column: tolerance for tolerance in tolerances}

    @classmethod
    def of(cls, reference: Reference, model: Model, stocks: Callable[[], Iterable[Stock]] = tuple) -> "Known":
        return cls(reference.header, reference.labels, reference.counts, model.plan.tolerances, stocks)

    @cached_property
    def stock(self) -> Stock | None:
        """Every row that was sold, once in each form that an edition gave it."""
        every: Stock | None = None
        for stock in self._stocks():
            stock = replace(stock, outlines={})
            if every and stock.columns.keys() <= every.columns.keys():
                stock = stock.take(~stock.is_among(every, stock.columns))
            if every and stock.rows:  # under new identities, or a changed row would be taken for its earlier form
                earlier, later = np.split(np.arange(every.rows + stock.rows, dtype=np.uint64), [every.rows])
                every = pool([replace(every, identities=earlier), replace(stock, identities=later)])
            every = every or stock
        return every

    @cached_property
    def plain(self) -> dict[str, StockColumn]:
        columns = self.stock.columns.items() if self.stock else ()
        return {c: StockColumn(widened(cells), self._tolerances.get(c)) for c, cells in columns if c not in self.labels}

    @cached_property
    def columns(self) -> list[str]:
        return [column for column in self.header if column in self.labels or column in self.plain]

    @cached_property
    def texts(self) -> ValueSet:
        """The stock's cells that are neither labels nor numbers."""
        columns = [cells for cells in (self.stock.columns.values() if self.stock else ()) if cells.dtype == np.uint64]
        return ValueSet(np.concatenate([np.zeros(0, np.uint64), *(cells[is_text(cells)] for cells in columns)]))

    @cached_property
    def spellings(self) -> dict[str, dict[int, list[int]]]:
        """For each column, the codes that a value may stand for, the commonest first."""
        return {column: self._spellings(column) for column in self.labels}

    @cached_property
    def label_values(self) -> ValueSet:
        return ValueSet(np.array([value for values in self.spellings.values() for value in values], dtype=np.uint64))

    @cached_property
    def worded(self) -> list[str]:
        """The columns whose labels say something of their table."""
        return [column for column, labels in self.labels.items() if sum(map(is_word, labels[:50])) > 1]

    def _spellings(self, column: str) -> dict[int, list[int]]:
        labels, order = self.labels[column], np.argsort(-self.shares[column], kind="stable").tolist()
        is_boolean = all(label.lower() in TRUTH.keys() | BLANKS for label in labels)
        own = [(" ".join(labels[code].split()), code) for code in order]
        found: dict[int, list[int]] = {}
        for pairs in (own, [(form, code) for label, code in own for form in _other_forms(label, is_boolean)]):
            taken, forms = set(found), [form for form, _ in pairs]
            for value, (form, code) in zip(values_of(forms).tolist(), pairs, strict=True):
                if form and value not in taken:
                    found.setdefault(value, []).append(code)
        return found


def magnitudes(values: Numbers) -> Ints:
    """Numbers by sign, power of two and wholeness. Text is 0."""
    numbers = values.view(np.float64)
    with np.errstate(invalid="ignore"):
        power = np.where(numbers == 0, 1, np.frexp(numbers)[1].clip(-20, 100) + 24)
        return np.where(is_text(values), 0, 4 * power + 2 * (numbers < 0) + (numbers != np.rint(numbers)))


def is_text(values: Numbers) -> Flags:
    return np.isnan(values.view(np.float64))


def comparable(values: Numbers) -> Floats:
    """A number as itself, and a text as its digest, so that both can be sorted and subtracted."""
    return np.where(is_text(values), (values & _DIGEST).astype(np.float64), values.view(np.float64))


def values_of(texts: Sequence[str]) -> Numbers:
    """As in a stock, but each word for a blank keeps a value of its own."""
    encoded = [text.encode(errors="replace").lower() for text in texts]
    bounds = np.cumsum([0, *map(len, encoded)])
    values = label_values(text_array([text.decode() for text in encoded]))
    return np.where(is_text(values), span_values(b"".join(encoded), bounds[:-1], bounds[1:]), values)


def _other_forms(label: str, is_boolean: bool) -> list[str]:
    if label.lower() in BLANKS:
        return list(_NULLS)
    if is_boolean:
        return [word for pair in BOOLEAN_PAIRS[:2] for word in pair if TRUTH[word] == TRUTH[label.lower()]]
    words = re.findall(r"[^\W_]+", label)
    joined = [mark.join(words) for mark in (" ", "_", "-", "")] if len(words) > 1 and words[0].isalpha() else []
    return [label.upper(), label.lower(), label.replace("-", "–"), *joined]
