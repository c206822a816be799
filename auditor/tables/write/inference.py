"""The type in which a column of text loses nothing. `007` and `1.10` beside `1.1` stay text."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.values import MOST_DIGITS

_DAY = r"[12]\d{3}-\d\d-\d\d|9999-\d\d-\d\d"
_MOMENT = rf"({_DAY})[ T]\d\d:\d\d(:\d\d(\.\d{{1,6}})?)?"


def _whole(digits: int) -> str:
    return rf"-?(0|[1-9]\d{{0,{digits - 1}}})"


@dataclass(frozen=True)
class _Candidate:
    type: pa.DataType
    pattern: str | None = None  # None for a type that the table's database declared

    def fits(self, texts: pa.Array) -> bool:
        if self.pattern and pc.match_substring_regex(texts, f"^({self.pattern})$").false_count:
            return False
        try:
            values = texts.cast(self.type)
        except pa.ArrowException:
            return False
        return not (self.pattern and pa.types.is_floating(self.type)) or _are_exact(texts, values)


_INFERRED = (
    _Candidate(pa.int64(), rf"0|-?[1-9]\d{{0,{MOST_DIGITS - 1}}}"),
    _Candidate(pa.float64(), rf"{_whole(MOST_DIGITS)}(\.0|\.\d*[1-9])?|-?[1-9](\.\d*[1-9])?e[+-]\d\d"),
    # Prices such as 12.50 keep their last zero.
    *(_Candidate(pa.decimal128(MOST_DIGITS, n), rf"{_whole(MOST_DIGITS - n)}\.\d{{{n}}}") for n in range(2, 11)),
    _Candidate(pa.date32(), _DAY),
    _Candidate(pa.timestamp("us"), _MOMENT),
    _Candidate(pa.timestamp("us", "UTC"), rf"{_MOMENT}(Z|\+00(:00)?)"),
)


class TypeFinder:
    """Is shown all of a column, a part at a time. Blanks fit every type."""

    def __init__(self, declared: pa.DataType | None) -> None:
        self._candidates: Sequence[_Candidate] = _INFERRED if declared is None else [_Candidate(declared)]
        self._is_known = declared is not None

    def see(self, cells: pa.Array) -> None:
        if self.type == pa.string() and self._is_known:
            return
        texts = pc.unique(without_blanks(cells)).drop_null()
        if len(texts):
            self._is_known = True
            # A look at a few cells rules out most candidates.
            self._candidates = [c for c in self._candidates if c.fits(texts[:8]) and c.fits(texts)]

    @property
    def type(self) -> pa.DataType:
        return self._candidates[0].type if self._candidates and self._is_known else pa.string()


def converted(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    return cells if kind == pa.string() else without_blanks(cells).cast(kind)


def without_blanks(cells: pa.Array) -> pa.Array:
    return pc.if_else(pc.binary_length(cells).cast(pa.bool_()), cells, pa.nulls(len(cells), cells.type))


def _are_exact(texts: pa.Array, floats: pa.Array) -> bool:
    """A float keeps 15 digits, and more only if they are the shortest that give it."""
    is_long = pc.greater(pc.binary_length(texts), MOST_DIGITS + 1)
    texts, floats = texts.filter(is_long), floats.filter(is_long)
    doubtful = texts.filter(pc.not_equal(floats.cast(pa.string()), texts)).to_pylist()
    return all(Decimal(repr(float(text))) == Decimal(text) for text in doubtful)
