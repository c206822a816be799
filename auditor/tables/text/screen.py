"""A quick look for the stretches of a text in which a data set's values crowd. Most text has none."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import as_ints
from auditor.tables.match.forms import is_word
from auditor.tables.text.known import Known, ValueSet, is_text, values_of
from auditor.tables.values import label_values, span_values
from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Ints

_BLOCK, _MARGIN, _BLOCKS_AT_ONCE = 2048, 2, 512  # in bytes, and in blocks
_ENOUGH, _TEXT_WEIGHT, _MOST_REPEATS = 16, 8, 3  # in two blocks, where a label weighs 1
_SHORTEST, _LONGEST = 4, 64
_ESCAPES = r"\\u00[0-7].|\\x..|\\[ntr]|%[0-7][0-9a-f]"
_FOLDED = bytes(range(256)).lower().translate(bytes.maketrans(b"\t\r\"'|{}[];,=<>\\&", b"\n" * 16))


class Screen:
    """Without stocks it knows only the labels."""

    def __init__(self, known: Known) -> None:
        self._known = known

    def spans(self, text: bytes) -> list[tuple[int, int]]:
        step = _BLOCK * _BLOCKS_AT_ONCE
        weights = np.concatenate([[0], *(self._weights(text[at : at + step]) for at in range(0, len(text), step))])
        blocks = np.flatnonzero(weights[1:] + weights[:-1] >= _ENOUGH).tolist()
        return [(max(b - 1 - _MARGIN, 0) * _BLOCK, min((b + 1 + _MARGIN) * _BLOCK, len(text))) for b in blocks]

    def _weights(self, text: bytes) -> Ints:
        """A value is looked up where it is one word, or all that stands between two separators."""
        bounds = np.append(np.arange(0, len(text), _BLOCK), len(text)).astype(np.int32)
        size, buffers = len(bounds) - 1, [None, pa.py_buffer(bounds), pa.py_buffer(text)]
        if b"\\" in text or b"%2" in text:
            blocks = pa.Array.from_buffers(pa.binary(), size, buffers)
            buffers = pc.replace_substring_regex(blocks, f"(?i){_ESCAPES}", "\n").buffers()
        folded = pa.py_buffer(bytes(buffers[2] or b"").translate(_FOLDED))
        blocks = pa.Array.from_buffers(pa.string(), size, [None, buffers[1], folded])
        cells, owners = [], []
        for lists, signs in ((pc.split_pattern(blocks, "\n"), " "), (pc.ascii_split_whitespace(blocks), ".:()")):
            cells.append(pc.ascii_trim(lists.flatten(), signs))
            owners.append(as_ints(pc.list_parent_indices(lists)))
        encoded = pa.concat_arrays(cells).dictionary_encode()
        weights, places = self._weigh(encoded.dictionary), as_ints(encoded.indices).astype(np.int64)
        counted = np.flatnonzero(weights[places])
        pairs, repeats = np.unique(places[counted] * size + np.concatenate(owners)[counted], return_counts=True)
        # A cell of one word was met twice. A name counts once, however often it comes.
        each = np.maximum(weights[pairs // size], np.minimum((repeats + 1) // 2, _MOST_REPEATS))
        return np.bincount(pairs % size, each, size).astype(np.int64)

    def _weigh(self, cells: pa.Array) -> Ints:
        _, offsets, data = cells.buffers()
        bounds = np.frombuffer(offsets, np.int32, len(cells) + 1).astype(np.int64)
        weights, sizes = np.zeros(len(cells), dtype=np.int64), np.diff(bounds)
        some = np.flatnonzero((sizes >= (_SHORTEST if self._is_worded else 1)) & (sizes <= _LONGEST))
        values = span_values(data or b"", bounds[some], bounds[some + 1])
        weights[some] = np.maximum(self._labels.holds(values), _TEXT_WEIGHT * self._known.texts.holds(values))
        if not self._is_worded and not len(self._known.texts.values):  # nothing but its numbers can show such a table
            weights |= ~is_text(label_values(cells))
        return weights

    @cached_property
    def _is_worded(self) -> bool:
        return len(self._known.worded) > 1

    @cached_property
    def _labels(self) -> ValueSet:
        labels = [label for names in self._known.labels.values() for label in names]
        labels = [label for label in labels if is_word(label) or not (self._is_worded or label.isdigit())]
        pieces = (label.encode(errors="replace").translate(_FOLDED).split(b"\n") for label in labels)
        values: Numbers = values_of([max(each, key=len).strip().decode() for each in pieces])
        return ValueSet(values)
