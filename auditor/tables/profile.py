"""Sampling a reference for the search for its rules: each column's cells, numbers, dates and parts of texts."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import as_ints, take, text_array
from auditor.tables.numbers import number_values
from auditor.tables.read.source import reading
from auditor.tables.table import Table, in_threads
from auditor.watermark.planning.rules.profile import CellPart, Profile
from auditor.watermark.reference import Flags, Floats, Ints, Reference, is_categorical
from auditor.watermark.rules.cells import BLANK_VALUE

_MOST_ROWS, _MOST_CELLS = 100_000, 4_000_000
_MOSTLY = 0.9  # of the cells that are not blank
_PROBED_CELLS, _LONGEST_DATE = 200, 40
_DATE = r"^\s*(\d{4}[-/.]\d\d?\b|\d\d?[-/. ](\d\d?|\pL{3,9})[-/. ]\d{2}|\pL{3,9}\.? \d\d?,? \d{4})"
_SECONDS = (6e8, 4e9)  # from 1989 to 2096, if a number is a count of them
_YEARS = (-2.2e9, 7e9)  # in seconds; a date outside them stands for "never"
_PARTS = {
    "the first word of": r"^[^\pL\pN]*(?P<part>\pL+|\pN+)",
    "the last word of": r"(?P<part>\pL+)[^\pL]*$",
    "the start of": r"^(?P<part>..)",
}


def read_profile(table: Table, reference: Reference) -> Profile:
    """Of rows from all over the table that `reference` was read from."""
    chosen, every = np.sort(_drawn(reference.rows, len(table.names))), range(len(table.names))
    first, parts = 0, []
    with reading():
        for arrays in chain([table.head], in_threads(lambda chunk: table.labels(chunk, every), table.rest())):
            start, end = np.searchsorted(chosen, [first, first + len(arrays[0])])
            parts.append([take(array, chosen[start:end] - first).cast(pa.string()) for array in arrays])
            first += len(arrays[0])
    return profile_of(table.names, list(map(pa.concat_arrays, zip(*parts, strict=True))), reference.rows)


def stored_profile(reference: Reference) -> Profile:
    """Of a reference alone, which holds only its categorical columns."""
    rows = _drawn(reference.rows, len(reference.header))
    arrays = [
        take(text_array(reference.labels[c]), reference.codes[c][rows].astype(np.int64)) for c in reference.columns
    ]
    return profile_of(reference.columns, arrays, reference.rows)


def profile_of(names: Sequence[str], arrays: Sequence[pa.Array], table_rows: int) -> Profile:
    rows = _drawn(len(arrays[0]), len(names)) if arrays else np.zeros(0, dtype=np.int64)
    codes, numbers, times, constants, parts = {}, {}, dict[str, Floats](), dict[str, Floats](), list[CellPart]()
    for name, array in zip(names, arrays, strict=True):
        coded = take(array, rows).cast(pa.string()).dictionary_encode()
        labels, places = coded.dictionary, as_ints(coded.indices).astype(np.int64)
        values = number_values(labels)
        if len(labels) < 2:
            constants |= {name: values.view(np.float64)[places]} if np.isfinite(values.view(np.float64)).all() else {}
            continue
        codes[name] = places
        is_filled = (values != BLANK_VALUE)[places]
        if _is_mostly(held := values.view(np.float64)[places], is_filled):
            numbers[name] = np.where(np.isfinite(held), held, np.nan)
        if (seconds := _seconds(labels, values.view(np.float64))) is not None:
            times |= {name: seconds[places]} if _is_mostly(seconds[places], is_filled) else {}
        if not is_categorical(len(labels), len(rows)):
            parts += [] if is_filled.all() else [CellPart(name, "the presence of", is_filled.astype(np.int64), True)]
            parts += [] if name in numbers or name in times else _text_parts(name, labels, places)
    return Profile(codes, numbers, times, parts, len(rows) / max(table_rows, 1), constants)


def _drawn(rows: int, columns: int) -> Ints:
    return np.random.default_rng(0).choice(rows, min(rows, _MOST_ROWS, _MOST_CELLS // columns), replace=False)


def _is_mostly(numbers: Floats, is_filled: Flags) -> bool:
    return bool(np.isfinite(numbers).sum() > _MOSTLY * is_filled.sum() > 0)


def _text_parts(name: str, labels: pa.Array, places: Ints) -> Iterator[CellPart]:
    for words, pattern in _PARTS.items():
        coded = pc.struct_field(pc.extract_regex(labels, pattern), 0).fill_null("").dictionary_encode()
        if 1 < len(coded.dictionary) <= len(places) // 3:
            yield CellPart(name, words, as_ints(coded.indices).astype(np.int64)[places])


def _seconds(labels: pa.Array, numbers: Floats) -> Floats | None:
    """Each label as a time, if the first of them look like dates, or like counts of seconds or milliseconds."""
    probed = numbers[:_PROBED_CELLS]
    for in_a_second in (1, 1000):
        if np.mean((probed > _SECONDS[0] * in_a_second) & (probed < _SECONDS[1] * in_a_second)) > _MOSTLY:
            return _within_our_years(numbers / in_a_second)
    is_compact = np.mean((probed > 1900_01_00) & (probed < 2100_00_00)) > _MOSTLY
    is_written = 2 * pc.match_substring_regex(labels[:_PROBED_CELLS], _DATE).true_count >= len(probed)
    if not is_compact and (not is_written or np.isfinite(probed).mean() > 0.5):
        return None
    import pandas as pd  # late, since few tables need it
    from pandas.tseries.api import guess_datetime_format

    texts = pc.utf8_slice_codeunits(pc.utf8_trim_whitespace(labels), 0, _LONGEST_DATE).to_pylist()
    with warnings.catch_warnings(action="ignore"):
        guesses = (guess_datetime_format(text, dayfirst=first) for text in texts[:20] for first in (False, True))
        formats = dict.fromkeys(["ISO8601", *filter(None, guesses)])
        best = max(
            formats, key=lambda each: pd.to_datetime(texts[:2000], format=each, errors="coerce", utc=True).notna().sum()
        )
        moments = pd.to_datetime(texts, format=best, errors="coerce", utc=True)
    return _within_our_years(np.where(moments.isna(), np.nan, moments.to_numpy("M8[s]").astype(np.int64)))


def _within_our_years(seconds: Floats) -> Floats:
    return np.where((seconds > _YEARS[0]) & (seconds < _YEARS[1]), seconds, np.nan)
