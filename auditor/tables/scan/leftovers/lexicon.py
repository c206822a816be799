"""Finding signs of one reference's rows in text of any shape.

One label proves nothing: any table may say Female or Mexico. Rows of ours show as labels of several columns, each
coming again and again in about the reference's proportions.
"""

import json
import re
import threading
import weakref
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from itertools import groupby

import hyperscan
import numpy as np

from auditor.tables.limits import MIB
from auditor.tables.match.forms import is_word
from auditor.watermark.reference import Floats, Ints, Reference

ENOUGH_COLUMNS = 3  # as many as make the matcher call a table related
_LABELS_PER_COLUMN = 24
_LONGEST_LABEL, _SHORTEST_NAME = 60, 4
_MOST_HITS, _RUN, _SHORTEST_RUN = 400, 40, 4
# Bytes from one hit to the next. Prose uses the same words more thinly.
_FITTING_GAP, _DENSE_GAP, _LISTED_GAP = 2000, 600, 200
_MOST = 0.7
_BETWEEN_CELLS = rb'(?:[^a-z0-9\n]|"\w+":|</?\w+>)+'  # marks, JSON's keys and tags
_SHORTEST_ROW, _LONGEST_ROW = 6, 16


@dataclass
class Signs:
    """A column weighs 1 if its labels show it by themselves, and 1/2 if many a table could have them."""

    columns: dict[str, float] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)
    has_header: bool = False  # most of our column names, close together
    has_rows: bool = False  # letters or digits in the order of our columns

    def add(self, other: "Signs") -> None:
        self.columns = self.columns | {
            column: max(weight, self.columns.get(column, 0)) for column, weight in other.columns.items()
        }
        self.names |= other.names
        self.has_header |= other.has_header
        self.has_rows |= other.has_rows


class _Search:
    """Hyperscan looks for hundreds of patterns at about a gigabyte a second, and on any thread."""

    def __init__(self, patterns: Sequence[tuple[int, bytes]], flags: int, *, literal: bool = False) -> None:
        self._database, self._local = hyperscan.Database(), threading.local()
        ids, expressions = zip(*patterns, strict=True)
        self._database.compile(list(expressions), list(ids), flags=flags, literal=literal)

    def hits(self, text: bytes, most: int | None = None) -> list[tuple[int, int]]:
        """Each hit's id and end."""
        found: list[tuple[int, int]] = []

        def keep(number: int, start: int, end: int, flags: int, context: object) -> bool:
            found.append((number, end))
            return len(found) == most

        if not hasattr(self._local, "scratch"):
            self._local.scratch = hyperscan.Scratch(self._database)
        with suppress(hyperscan.ScanTerminated):
            self._database.scan(text, keep, scratch=self._local.scratch)
        return found


class _Column:
    def __init__(self, name: str, labels: Sequence[str], counts: Ints) -> None:
        self.name, self.labels = name, labels
        self.shares: Floats = counts / counts.sum()
        self.weight = 1.0 if len(labels) > 2 else 0.5

    @cached_property
    def _search(self) -> _Search:
        edge = rb"(?:%s|[^a-z0-9])"
        patterns = [
            (i, edge % b"^" + b"(?:%s)" % b"|".join(map(_escaped, _spellings(label))) + edge % b"$")
            for i, label in enumerate(self.labels)
        ]
        return _Search(patterns, hyperscan.HS_FLAG_CASELESS)

    def weigh(self, text: bytes) -> float:
        hits = np.array(self._search.hits(text, _MOST_HITS), dtype=np.int64).reshape(-1, 2)
        labels, ends, weight = hits[:, 0], hits[:, 1], 0.0
        if self._is_listed(labels, ends):
            return self.weight
        for run in (slice(None), *(slice(start, start + _RUN) for start in range(0, len(hits), _RUN))):
            if (size := len(ends[run])) >= _SHORTEST_RUN:
                gap, seen = np.ptp(ends[run]) / size, np.bincount(labels[run], minlength=len(self.labels))
                if gap <= _FITTING_GAP and seen.max() < size and np.minimum(seen / size, self.shares).sum() >= 0.5:
                    return self.weight
                if gap <= _DENSE_GAP and size >= _RUN:  # ours, perhaps, but sorted or filtered
                    weight = 0.5
        return weight

    def _is_listed(self, labels: Ints, ends: Ints) -> bool:
        """Each label once, as in the names of one-hot columns or beside a table of codes."""
        size = max(int(_MOST * len(self.labels)), min(len(self.labels), _SHORTEST_RUN))
        return any(
            ends[i + size - 1] - ends[i] <= _LISTED_GAP * size and len(set(labels[i : i + size].tolist())) == size
            for i in range(len(labels) - size + 1)
        )


class Lexicon:
    def __init__(self, reference: Reference) -> None:
        self._reference, self._columns = reference, []
        for name, labels in reference.labels.items():
            counts = reference.counts[name]
            commonest = np.argsort(-counts, kind="stable")[: 2 * _LABELS_PER_COLUMN].tolist()
            words = [i for i in commonest if len(labels[i]) <= _LONGEST_LABEL and is_word(labels[i])]
            if len(words := words[:_LABELS_PER_COLUMN]) > 1:
                self._columns.append(_Column(name, [labels[i] for i in words], counts[words]))
        self._whole_weight = sum(column.weight for column in self._columns)
        self._names = [name for name in reference.header if len(name) >= _SHORTEST_NAME]
        if not self.is_worded and len(self._names) < _SHORTEST_RUN:
            self._names = list(reference.header)
        self._anywhere = lru_cache(16)(partial(Lexicon._search_without, weakref.proxy(self)))  # weak, or a cycle
        self._terms: list[tuple[_Column | None, int]] = [(None, i) for i in range(len(self._names))]
        self._terms += [(column, i) for column in self._columns for i in range(len(column.labels))]

    @property
    def width(self) -> int:
        return len(self._reference.header)

    @property
    def is_worded(self) -> bool:
        return self._whole_weight >= ENOUGH_COLUMNS

    def signs(self, text: bytes, known: Signs | None = None) -> Signs:
        """One quick pass says which labels occur at all. Only columns with most of theirs get a closer look."""
        signs, header = Signs(), self._names
        # A label in every row slows the pass, so a long text is not searched again for columns already seen.
        seen = (
            frozenset(c for c, weight in known.columns.items() if weight) if known and len(text) > MIB else frozenset()
        )
        search = self._anywhere(seen)
        found: dict[_Column | None, dict[int, int]] = defaultdict(dict)
        for number, end in search.hits(text) if search else ():
            column, i = self._terms[number]
            found[column].setdefault(i, end)
        names = found.pop(None, {})
        signs.names, ends = {header[i] for i in names}, sorted(names.values())
        size = self._enough_names
        signs.has_header = any(b - a <= _LISTED_GAP * size for a, b in zip(ends, ends[size - 1 :], strict=False))
        for column, labels in found.items():
            if column and len(labels) > 1 and column.shares[list(labels)].sum() >= 0.4:
                signs.columns[column.name] = column.weigh(text)
        signs.has_rows = bool(self._rows and len(self._rows.hits(text, _SHORTEST_RUN)) == _SHORTEST_RUN)
        return signs

    def holds_rows(self, signs: Signs) -> bool:
        weight = sum(signs.columns.values())
        if self.is_worded:
            return weight >= min(ENOUGH_COLUMNS, 0.6 * self._whole_weight + 0.5)
        return signs.has_rows or len(signs.names) >= self._enough_names or weight >= max(self._whole_weight - 0.5, 2)

    @cached_property
    def _enough_names(self) -> int:
        return max(round(_MOST * len(self._names)), min(len(self._reference.header), _SHORTEST_RUN))

    def _search_without(self, columns: frozenset[str]) -> _Search | None:
        patterns = [
            (number, form)
            for number, (column, i) in enumerate(self._terms)
            if not column or column.name not in columns
            for form in _spellings((column.labels[i] if column else self._names[i])[:_LONGEST_LABEL])
        ]
        flags = hyperscan.HS_FLAG_CASELESS | hyperscan.HS_FLAG_SINGLEMATCH
        return _Search(patterns, flags, literal=True) if patterns else None

    @cached_property
    def _rows(self) -> _Search | None:
        """Letters and digits say nothing one by one, but a long row of them does."""
        labels = self._reference.labels
        short = {column for column in labels if len(labels[column]) <= _LABELS_PER_COLUMN}
        runs = [list(run) for is_short, run in groupby(self._reference.header, short.__contains__) if is_short]
        run = max(runs, key=len, default=[])[:_LONGEST_ROW]
        if self.is_worded or len(run) < _SHORTEST_ROW or not all(any(labels[column]) for column in run):
            return None
        cells = (b"|".join(_escaped(label[:_LONGEST_LABEL].encode()) for label in labels[c] if label) for c in run)
        return _Search([(0, _BETWEEN_CELLS.join(b"(?:%s)" % cell for cell in cells))], hyperscan.HS_FLAG_CASELESS)


def _spellings(label: str) -> list[bytes]:
    """As written, with other marks between its words, and escaped as in JSON or HTML."""
    label = label.strip() or label
    forms = [label, label.upper(), label.lower(), json.dumps(label)[1:-1]]
    forms.append(label.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;"))
    if len(words := re.findall(r"[^\W_]+", label)) > 1 and any(word.isalpha() for word in words):
        forms += [mark.join(words) for mark in (" ", "_", "-", ".", "")]
    encoded = (form.encode(errors="replace").lower().partition(b"\0")[0] or b"?" for form in forms)
    return list(dict.fromkeys(encoded))


def _escaped(text: bytes) -> bytes:
    return b"".join(b"\\x%02x" % byte for byte in text)
