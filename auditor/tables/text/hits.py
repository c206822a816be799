"""A text as the sequence of its hits: the numbers in it, and the runs of words that are values of the data set."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from auditor.tables.cells import text_array
from auditor.tables.match import masks
from auditor.tables.numbers import plain_numbers
from auditor.tables.text.known import MAGNITUDES, Known, comparable, is_text, magnitudes, values_of
from auditor.tables.text.plain import plain
from auditor.tables.values import span_values
from auditor.watermark.arrays import ragged
from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Flags, Floats, Ints

_PIECE_BYTES = 1 << 18
_MOST_CELLS = 64_000_000  # hits times columns
_MOST_MASKED = 2000
_LONGEST_VALUE = 200
# What each byte costs a run of words. One value may have seven words, or two line breaks, or the dots of an address.
_REACH, _LONGEST_REACH = 12, 40
_COSTS = np.array(
    [0 if b > 127 or chr(b).isalnum() else {" ": 2, "\n": 5, ",": 4}.get(chr(b), 1) for b in range(256)], np.int8
)
_COSTS[list(b'"|{};=<>')] = _REACH + 1
_OPENS, _CLOSES = (np.isin(np.arange(256), list(signs)) for signs in (b"<>=-+($#@.~[", b".)+%!]?"))
# A comma between digits belongs to a number only if no other comma there parts two cells.
_NUMBER = re.compile(
    rb"(?=[-\d])(?<![a-z0-9])(?<![a-z0-9][-.])-?(?:"
    rb"(?<![a-z0-9],)(?:\d{1,3}(?:[,']\d{3}){1,6}(?:\.\d+)?|\d{1,3}(?:\.\d{3}){0,6},\d+|\d+,\d\d?)(?![a-z0-9]|,\S)"
    rb"|\d{1,3}(?:\.\d{3}){2,}|\d++(?:\.\d++(?:e[-+]?\d\d?)?)?+)(?![a-z0-9]|[-.][a-z0-9])"
)
_SHOWN = rb'[^\s"|,;:<>{}\[\]]'
_MASKED = re.compile(rb"(?<!%s)%s*?(?:\*|\xe2\x80[\xa2\xa6]|\xe2\x97\x8f|\xe2\x96\x88|\.\.\.)%s*" % ((_SHOWN,) * 3))
_LEAST_FIT = -2.0


@dataclass(frozen=True, eq=False)
class Hits:
    """They follow one another and never overlap. `starts` and `ends` count the text's bytes."""

    known: Known
    starts: Ints
    ends: Ints
    token: Ints  # among `tokens`, the distinct spellings
    word_before: Numbers  # its value, or 0 if no word stands between this hit and the last
    tokens: list[str]

    @classmethod
    def of(cls, text: bytes, known: Known, tick: Callable[[], None]) -> "Hits":
        tokens: dict[bytes, int] = {}
        parts, room = [(np.zeros(0, np.int64),) * 3 + (np.zeros(0, np.uint64),)], _MOST_CELLS // len(known.columns)
        cutter = _Cutter(known)
        for at, piece in _pieces(text):
            tick()
            piece, places = plain(piece)
            starts, ends, before = cutter.cut(piece)
            spans = zip(starts.tolist(), ends.tolist(), strict=True)
            token = np.array([tokens.setdefault(piece[a:b], len(tokens)) for a, b in spans], dtype=np.int64)
            parts.append((at + places[starts], at + places[ends - 1] + 1, token, before))
            if (room := room - len(token)) <= 0:
                break
        starts, ends, token, before = map(np.concatenate, zip(*parts, strict=True))
        return cls(known, starts, ends, token, before, [t.decode(errors="replace").replace("\n", " ") for t in tokens])

    def __len__(self) -> int:
        return len(self.token)

    @cached_property
    def values(self) -> Numbers:
        """By token."""
        return values_of(plain_numbers(text_array(self.tokens)).to_pylist())

    @cached_property
    def is_word(self) -> Flags:
        """By token: whether it is no number."""
        return is_text(self.values)

    @cached_property
    def codes(self) -> dict[str, Ints]:
        """By token: the label that it spells or, if masked, the only one that it fits. -1 if there is none."""
        masked = {i: token for i, token in enumerate(self.tokens) if masks.is_masked(token)}
        keeps_length, found = masks.keep_lengths(masked.values()), {}
        for column, spellings in self.known.spellings.items():
            labels, codes = self.known.labels[column], np.full(len(self.tokens), -1)
            for i, token in masked.items():
                if len(fits := masks.fitting(token, labels, keeps_length)) == 1:
                    codes[i] = fits[0]
            for i in np.flatnonzero(np.isin(self.values, np.array(list(spellings), dtype=np.uint64))).tolist():
                fits = spellings[int(self.values[i])]
                codes[i] = next((code for code in fits if labels[code].strip() == self.tokens[i]), fits[0])
            found[column] = codes
        return found

    @cached_property
    def keys(self) -> dict[str, Floats]:
        """By column and token: a label's code, or a value that can be compared. NaN if the column has none such."""
        keys = {column: np.where(codes < 0, np.nan, codes) for column, codes in self.codes.items()}
        values, sizes = comparable(self.values), magnitudes(self.values)
        for name, column in self.known.plain.items():
            is_possible = np.where(sizes > 0, column.magnitudes[sizes] > 0, column.find(values)[1] > 0)
            keys[name] = np.where(is_possible, values, np.nan)
        return keys

    @cached_property
    def fits(self) -> dict[str, Floats]:
        """By column and token: the log of how usual it is there, beside the column where it is most so."""
        sizes, shares = magnitudes(self.values), {}
        for column, keys in self.keys.items():
            if column in self.codes:
                own = self.known.shares[column]
                by_size = np.bincount(magnitudes(values_of(self.known.labels[column])), own, MAGNITUDES)
                shares[column] = np.where(sizes > 0, by_size[sizes], own[self.codes[column]])
            else:
                shares[column] = self.known.plain[column].magnitudes[sizes]
            shares[column] = np.where(np.isnan(keys), 0, shares[column] + 1e-9)
        most = np.max(list(shares.values()), axis=0) + 1e-12
        with np.errstate(divide="ignore"):
            return {c: np.where(s > 0, np.log(s / most).clip(_LEAST_FIT), -np.inf) for c, s in shares.items()}

    @cached_property
    def contexts(self) -> Ints:
        """By hit: a number for the word before it or, where a hit comes straight before, for that one's kind."""
        kinds = np.where(self.is_word, np.argmax(list(self.fits.values()), axis=0) + 1, 0).astype(np.uint64)
        before = np.where(self.word_before > 0, self.word_before, np.roll(kinds[self.token], 1))
        return np.unique(before, return_inverse=True)[1]

    def cells(self, column: str, hits: Ints) -> list[str]:
        """As the text has them, but a label as the reference spells it. -1 gives a blank."""
        tokens = self.token[hits]
        if column in self.codes:
            spelled, tokens = [*self.known.labels[column], ""], self.codes[column][tokens]
        else:
            spelled = [*self.tokens, ""]
        return [spelled[token] for token in np.where(hits < 0, -1, tokens).tolist()]


class _Cutter:
    def __init__(self, known: Known) -> None:
        labels = {label.strip() for names in known.labels.values() for label in names}
        costs = (int(_COSTS[np.frombuffer(label.encode(), np.uint8)].sum()) for label in labels if " " in label)
        self._known, self._reach = known, min(max(_REACH, max(costs, default=0)), _LONGEST_REACH)
        self._lone_signs = [ord(label) for label in labels if len(label.encode()) == 1 and not label.isalnum()]
        # IN and IT are countries, and "in" and "it" are not.
        self._mere_words = {label.lower() for label in labels if len(label) <= 2 and label.isalpha()} - labels
        self._labels, self._fits = sorted(labels), dict[bytes, bool]()

    def cut(self, text: bytes) -> tuple[Ints, Ints, Numbers]:
        """Of stretches that overlap, the first counts, and of those that start together, the longest."""
        lower = text.lower().replace(b"\n", b" ")
        words = self._words(np.frombuffer(text, np.uint8))
        numbers = [found.span() for found in _NUMBER.finditer(lower)]
        others = np.array([*numbers, *self._masked(text)], dtype=np.int64).reshape(-1, 2).T
        starts, ends = np.concatenate([self._values(text, lower, *words), others], axis=1)
        order = np.lexsort((-ends, starts))
        starts, ends = starts[order], ends[order]
        is_kept = starts >= np.append(0, np.maximum.accumulate(ends)[:-1])[: len(starts)]
        starts, ends = starts[is_kept], ends[is_kept]
        word_starts, word_ends = (np.append(0, bounds) for bounds in words)
        last = np.searchsorted(word_ends, starts, "right") - 1
        before = span_values(lower, word_starts[last], word_ends[last])
        return starts, ends, before * (word_ends[last] > np.append(0, ends[:-1]))

    def _words(self, data: Ints) -> tuple[Ints, Ints]:
        is_letter: Flags = np.concatenate([[False], _COSTS[data] == 0, [False] * 3])
        # Dashes, bullets, typographic quotes, and the full stops and commas of Chinese and Japanese.
        following = np.append(data[1:], 0)[: len(data)]
        is_wide = (data == 0xE2) | ((data == 0xE3) & (following == 0x80)) | ((data == 0xEF) & (following == 0xBC))
        for leads, size in ((data == 0xC2, 2), (is_wide, 3)):
            is_letter[(np.flatnonzero(leads)[:, None] + np.arange(1, size + 1)).ravel()] = False
        for sign in self._lone_signs:
            at = np.flatnonzero(data == sign) + 1
            is_letter[at[~is_letter[at - 1] & ~is_letter[at + 1]]] = True
        edges = np.flatnonzero(is_letter[1:] != is_letter[:-1])
        return edges[::2], edges[1::2]

    def _values(self, text: bytes, lower: bytes, firsts: Ints, lasts: Ints) -> Ints:
        """Starts and ends of the runs of words, with or without the signs beside them, that are known."""
        data = np.frombuffer(text + b"  ", np.uint8)
        once = np.flatnonzero(_OPENS[data[firsts - 1]])
        twice, closed = once[_OPENS[data[firsts[once] - 2]]], np.flatnonzero(_CLOSES[data[lasts]])
        starts = np.concatenate([firsts, firsts[once] - 1, firsts[twice] - 2])
        word = np.concatenate([np.arange(len(firsts)), once, twice])
        ends, spent = np.sort(np.append(lasts, lasts[closed] + 1)), np.cumsum(_COSTS[data], dtype=np.int64)
        end_costs = spent[lasts[np.searchsorted(lasts, ends, "right") - 1] - 1]
        low = np.searchsorted(ends, lasts[word])
        run, place = ragged(np.searchsorted(end_costs, spent[firsts[word]] + self._reach, "right") - low)
        starts, ends = starts[run], ends[low[run] + place]
        starts, ends = starts[ends - starts <= _LONGEST_VALUE], ends[ends - starts <= _LONGEST_VALUE]
        values = span_values(lower, starts, ends)
        spans = np.stack([starts, ends])[:, self._known.texts.holds(values) | self._known.label_values.holds(values)]
        short = np.flatnonzero(spans[1] - spans[0] <= 2) if self._mere_words else spans[0, :0]
        is_word = [text[a:b].decode(errors="replace") in self._mere_words for a, b in spans[:, short].T.tolist()]
        return np.delete(spans, short[np.array(is_word, dtype=bool)], axis=1)

    def _masked(self, text: bytes) -> Iterator[tuple[int, int]]:
        """Masked or clipped words that fit a label, with the word before if that fits too."""
        if not any(sign in text for sign in (b"*", b"\xe2", b"...")):
            return
        for found in _MASKED.finditer(text):
            start, end = found.span()
            earlier = re.search(rb"[\w&/-]+ $", text[max(start - 30, 0) : start])
            for begin in (start - len(earlier[0]), start) if earlier else (start,):
                if self._fits_a_label(text[begin:end]):
                    yield begin, end
                    break

    def _fits_a_label(self, cell: bytes) -> bool:
        if cell not in self._fits and len(self._fits) < _MOST_MASKED and len(cell) <= _LONGEST_VALUE:
            self._fits[cell] = bool(masks.fitting(cell.decode(errors="replace"), self._labels, keeps_length=False))
        return self._fits.get(cell, False)


def _pieces(text: bytes) -> Iterator[tuple[int, bytes]]:
    """Cut where a value is least likely to be."""
    at = 0
    while at < len(text):
        end = at + _PIECE_BYTES
        if end < len(text):
            end = next((cut for sign in b'\n"> ' if (cut := text.rfind(sign, end - 4096, end) + 1)), end)
        yield at, text[at:end]
        at = end
