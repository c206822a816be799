"""The outlines of a table's cells, and which of their bits a masked cell shows."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import as_flags, holds_any, text_array
from auditor.tables.match import masks
from auditor.tables.match.profile import split_dictionary
from auditor.tables.numbers import number_values
from auditor.tables.values import MIDNIGHT, label_values
from auditor.watermark.keyed import Numbers
from auditor.watermark.outlines import HEAD, HOST, TAIL, outlines_of, shown_bits

_PROBED_CELLS, _SOME = 500, 0.05
_BLANK = label_values(text_array([""]))[0]
_HIDDEN = re.compile(masks.HIDDEN)


def outlines(cells: pa.Array) -> Numbers:
    texts = pc.ascii_trim_whitespace(cells.cast(pa.string()))
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset).astype(np.int64)
    characters = np.frombuffer(data or b"", np.uint8)[: bounds[-1]]
    if characters.max(initial=0) >= 0x80:
        is_last = np.append(characters[1:] >> 6 != 2, True)
        characters, bounds = characters[is_last], np.append(0, np.cumsum(is_last))[bounds]
    return outlines_of(characters, bounds[:-1], bounds[1:])


def holds_text(cells: pa.Array) -> bool:
    """Whether a column's first cells have more text than numbers, which need no outline."""
    values = number_values(cells[:_PROBED_CELLS])
    is_number = ~np.isnan(values.view(np.float64))
    return bool(np.count_nonzero(~is_number & (values != _BLANK)) >= np.count_nonzero(is_number))


def stock_outlines(cells: pa.Array, values: Numbers) -> Numbers:
    """Like the values, they are the same in every format: 0 for a number or a blank, and no midnight after a date."""
    texts = cells.cast(pa.string())
    if pc.ends_with(texts, "00:00:00").true_count:
        texts = pc.replace_substring_regex(texts, f"(?i){MIDNIGHT}", "")
    return np.where(np.isnan(values.view(np.float64)) & (values != _BLANK), outlines(texts), np.uint64(0))


def is_masked(cells: pa.Array) -> bool:
    """Whether a column hides part of more than a few of its cells."""
    texts = cells[:_PROBED_CELLS].cast(pa.string())
    if not holds_any(texts, masks.MASKS + "….").any():
        return False
    return bool(as_flags(pc.match_substring_regex(texts, masks.HIDDEN)).mean() >= _SOME)


def masked_outlines(cells: pa.Array) -> Numbers:
    """For each cell, its outline and the bits of it that hold."""
    dictionary, positions = split_dictionary(cells)
    texts = [text.strip() for text in dictionary.to_pylist()]
    keeps_length = masks.keep_lengths(texts)
    shown = np.array([_shown(text, keeps_length) for text in texts], dtype=np.int64).reshape(-1, 4)
    return np.column_stack([outlines(dictionary), shown_bits(*shown.T)])[positions]


def _shown(cell: str, keeps_length: bool) -> tuple[int, int, int, bool]:
    parts = _HIDDEN.split(cell)
    if len(parts) == 1:
        return HEAD, TAIL, HOST, True
    host = next((len(part.partition("@")[2]) for part in parts if "@" in part), 0)
    is_clipped = any(gap[0] not in masks.MASKS for gap in _HIDDEN.findall(cell))
    return len(parts[0]), len(parts[-1]), host, keeps_length and not is_clipped
