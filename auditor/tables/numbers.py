"""Numbers as people write them: reading them, and writing moved ones back in the same manner."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import Labels, as_flags, as_ints, int_array, joined_texts, take, text_array, with_cells
from auditor.tables.limits import TableError
from auditor.tables.match.profile import split_repeats
from auditor.tables.read.source import reading
from auditor.tables.table import Table
from auditor.tables.values import label_values
from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Flags, Ints

_BEFORE, _AFTER = r"""(?:="|[ $€£¥])*""", r"""[ $€£¥%"]*"""
_GAPS = "' \u00a0\u202f"
# The first that fits a cell decides. Each gives the digits, the marks between thousands, and the decimal mark.
_MANNERS = (
    (r"\d*\.?\d+(?:[eE][+-]?\d{1,2})?|\d+\.", "", "."),
    (rf"[1-9]\d{{0,2}}(?:[,{_GAPS}]\d{{3}})+(?:\.\d+)?", "," + _GAPS, "."),
    (rf"[1-9]\d{{0,2}}(?:[.{_GAPS}]\d{{3}})+(?:,\d+)?|\d+,\d+", "." + _GAPS, ","),
)
_PATTERNS = [rf"^({_BEFORE})([+-]?)([$€£¥]?)({digits})({_AFTER})$" for digits, _, _ in _MANNERS]
_DRESSED = rf"""^[\d.,+\-{_GAPS}="$€£¥%]*[,{_GAPS}"$€£¥%]|^\d+\.\d+\."""
_COMPILED = [re.compile(pattern, re.ASCII) for pattern in _PATTERNS]
_NEARLY_ALL = 0.9
_FLOAT_DIGITS = 15
_INTEGER_DIGITS, _MOST_EXACT = 18, 1e18  # within 64 bits
_STUDIED_CELLS = 2000
_MOST_CELLS = 10_000_000


def number_values(cells: pa.Array) -> Numbers:
    dictionary, positions = split_repeats(cells)
    return label_values(plain_numbers(dictionary)).take(positions)


def read_numbers(table: Table) -> dict[str, Numbers]:
    """The cell values of every column, for planning. A number beyond what these rows hold will not move."""
    parts, every = [list(map(number_values, table.head))], range(len(table.names))
    with reading():
        for chunk in table.rest():
            if sum(len(part[0]) for part in parts) * len(every) < _MOST_CELLS:
                parts.append(list(map(number_values, table.labels(chunk, every))))
    return {name: np.concatenate([part[i] for part in parts]) for i, name in enumerate(table.names)}


def plain_numbers(labels: pa.Array) -> pa.Array:
    """`$1,234.50` and `1.234,50 €` become `1234.50`. Any other text stays."""
    texts = labels.cast(pa.string())
    if not pc.ascii_is_decimal(texts).false_count:
        return texts
    if not all(pc.match_substring_regex(texts, sign).true_count for sign in (_DRESSED, "|".join(_PATTERNS))):
        return texts
    plain = texts
    for pattern, (_, gaps, point) in reversed(list(zip(_PATTERNS, _MANNERS, strict=True))):
        digits = pc.replace_substring_regex(texts, pattern, r"\2\4")
        digits = pc.replace_substring_regex(digits, f"[{gaps}]", "") if gaps else digits
        plain = pc.if_else(pc.match_substring_regex(texts, pattern), pc.replace_substring(digits, point, "."), plain)
    return plain


@dataclass(frozen=True)
class _Written:
    before: str
    sign: str
    currency: str
    digits: str
    after: str
    gaps: str
    point: str

    @classmethod
    def of(cls, text: str) -> "_Written | None":
        for pattern, (_, gaps, point) in zip(_COMPILED, _MANNERS, strict=True):
            if found := pattern.match(text):
                return cls(found[1], found[2], found[3], found[4], found[5], gaps, point)
        return None

    @property
    def gap(self) -> str:
        return next((mark for mark in self.digits if mark in self.gaps), "")

    @property
    def fraction(self) -> str:
        return self.digits.lower().partition("e")[0].partition(self.point)[2]


def refuse_ambiguous(column: str, labels: pa.Array) -> None:
    """Beside `0,125`, the cell `1,125` would be read a thousand times too large, and moved by as much."""
    cells = _studied(labels)
    if {cell.gap for cell in cells} & {cell.point for cell in cells if cell.fraction}:
        raise TableError(
            f"the numbers of {column!r} cannot be moved: some have a decimal mark where others seem to have a mark "
            "between thousands; save them as plain numbers, such as 1234.5"
        )


def _studied(labels: pa.Array) -> list[_Written]:
    texts = labels.slice(0, _STUDIED_CELLS).cast(pa.string()).to_pylist()
    return [cell for text in texts if (cell := _Written.of(text)) and cell.digits.strip("0.,")]


class Mover:
    """Adds to a column's numbers. Each keeps its currency and marks, and the column's padding with zeros."""

    def __init__(self, head: pa.Array, unit: Decimal) -> None:
        self._unit, cells = unit, _studied(head)
        places = [len(cell.fraction) for cell in cells]
        padded = {len(cell.fraction) for cell in cells if cell.fraction.endswith("0")}
        usual = [least for least in padded if sum(n >= least for n in places) >= _NEARLY_ALL * len(cells)]
        self._least_places = max(usual, default=0)
        self._point = (Counter(cell.point for cell in cells if cell.fraction).most_common(1) or [(".", 0)])[0][0]
        self._width = max((len(c.digits.partition(c.point)[0]) for c in cells if re.match(r"0\d", c.digits)), default=0)
        self._has_leading_zero = not any(cell.digits.startswith(".") for cell in cells)

    def moved(self, texts: Sequence[str], units: Sequence[int] | Ints) -> Labels:
        cells, counts = text_array(texts), np.asarray(units, dtype=np.int64)
        moved, is_done = self._moved_together(cells, counts)
        rest = np.flatnonzero(~is_done)
        pairs = zip(take(cells, rest).to_pylist(), counts[rest].tolist(), strict=True)
        return Labels(with_cells(moved, rest, text_array([self._moved(text, n * self._unit) for text, n in pairs])))

    def _moved_together(self, cells: pa.Array, counts: Ints) -> tuple[pa.Array, Flags]:
        """What `_moved` gives, in integers, for the cells that are no more than a sign, digits and a point."""
        least = max(self._least_places, -int(self._unit.normalize().as_tuple().exponent))
        if self._point != "." or not self._has_leading_zero or least + max(self._unit.adjusted(), 0) >= _FLOAT_DIGITS:
            return cells, np.zeros(len(cells), dtype=bool)
        is_done, is_negative, digits, places = _bare_numbers(cells)
        # Each number is counted in its last place, or in the unit's if that is finer.
        scale = np.maximum(places, least)
        step, finer = int(self._unit.scaleb(least)), 10 ** (scale - least)
        shift, widening = np.where(is_negative, -counts, counts), 10 ** (scale - places)
        is_done &= digits * widening.astype(float) + np.abs(shift) * (step * finer.astype(float)) < _MOST_EXACT
        sizes = (digits * widening + shift * step * finer) * is_done
        is_negative, sizes = (is_negative ^ (sizes < 0)) & (sizes != 0), np.abs(sizes)  # a difference may cross zero
        is_done &= (sizes < 10**_FLOAT_DIGITS) | (scale == 0)
        fewest = np.where((places > 0) & (digits % 10 == 0), places, self._least_places)
        while (spare := (scale > fewest) & (sizes % 10 == 0)).any():
            sizes, scale = np.where(spare, sizes // 10, sizes), scale - spare
        return _written(is_negative, sizes, scale, self._width), is_done

    def _moved(self, text: str, by: Decimal) -> str:
        bare = text.strip("\t\r\n\v\f")
        cell = _Written.of(bare)
        assert cell, "the stock took it for a number"
        gap, (mantissa, e, power) = cell.gap, re.split("([eE]|$)", cell.digits, maxsplit=1)
        plain = (mantissa.replace(gap, "") if gap else mantissa).replace(cell.point, ".")
        number = Decimal(cell.sign + plain) + by.scaleb(-int(power or 0))
        sign, size = "-" if number < 0 else cell.sign.strip("-"), abs(number).normalize()
        if len(size.as_tuple().digits) > _FLOAT_DIGITS and Decimal(repr(float(plain))) == Decimal(plain):
            size = Decimal(repr(float(size)))  # as the program that wrote the others would
        whole, _, fraction = f"{size:f}".partition(".")
        least = len(cell.fraction) if e or cell.fraction.endswith("0") else self._least_places
        fraction = fraction.ljust(least, "0")
        whole = f"{int(whole):,}".replace(",", gap) if gap else whole.zfill(self._width)
        whole = "" if whole == "0" and not self._has_leading_zero else whole
        point = cell.point if cell.fraction else self._point
        digits = whole + (point + fraction if fraction else "") + e + power
        return text.replace(bare, cell.before + sign + cell.currency + digits + cell.after)


def _bare_numbers(cells: pa.Array) -> tuple[Flags, Flags, Ints, Ints]:
    """Which cells are like `-12.50`, which are negative, their digits as one integer, and how many follow the point."""
    lengths = as_ints(pc.binary_length(cells)).astype(np.int64)
    if not pc.ascii_is_decimal(cells).false_count and lengths.max(initial=0) <= _INTEGER_DIGITS:
        return lengths > 0, lengths < 0, as_ints(cells.cast(pa.int64())), np.zeros_like(lengths)
    is_bare = as_flags(pc.match_substring_regex(cells, r"^-?\d+(\.\d+)?$")) & (lengths <= _INTEGER_DIGITS)
    rows, point = np.flatnonzero(is_bare), as_ints(pc.find_substring(cells, "."))
    digits = np.zeros_like(lengths)
    digits[rows] = np.abs(as_ints(pc.replace_substring(take(cells, rows), ".", "").cast(pa.int64())))
    return is_bare, as_flags(pc.starts_with(cells, "-")), digits, (lengths - point - 1) * (is_bare & (point >= 0))


def _written(is_negative: Flags, digits: Ints, places: Ints, width: int) -> pa.Array:
    whole, fraction = np.divmod(digits, 10**places)
    texts = int_array(whole).cast(pa.string())
    texts = pc.ascii_lpad(texts, width, "0") if width else texts
    if places.any():  # A leading 1 holds the fraction's zeros, and then gives way to the point.
        fractions = pc.binary_replace_slice(int_array(fraction + 10**places).cast(pa.string()), 0, 1, ".")
        texts = pc.ascii_rtrim(joined_texts(texts, fractions), ".")
    return (
        joined_texts(take(text_array(["", "-"]), is_negative.astype(np.int64)), texts) if is_negative.any() else texts
    )
