"""The unmarked table that was sold, with what linking and the row test need of it and no more."""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from auditor.errors import AuditorError
from auditor.stored import Stored, from_json, to_json
from auditor.watermark.arrays import places_in
from auditor.watermark.errors import WatermarkError
from auditor.watermark.guard import Guard, Rule, Rules
from auditor.watermark.keyed import Numbers
from auditor.watermark.marks.layers.grid import Labels
from auditor.watermark.model import Model
from auditor.watermark.reference import Codes, Flags, Ints, Reference, Rows, row_count

STOCK_FORMAT = 1
_ALIGNMENT = 8
_PIECE_BYTES = 4 << 20
_NO_WHOLE_NUMBER = -(2**31)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_ABSENT = np.uint64(2**64 - 1)  # no cell has this value

Column = NDArray[Any]


class _Column(Stored, frozen=True):
    name: str
    type: Literal["<i1", "<i2", "<i4", "<u8"]
    labels: tuple[str, ...] | None = None


class _Header(Stored, frozen=True):
    format: int
    rows: int
    columns: tuple[_Column, ...]
    rules: tuple[Rule, ...]
    outlined: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Stock:
    """A column with `labels` holds the reference's codes. Any other holds cell values, narrowed if all are whole.

    A cell's value is 64 bits: a number as a float, or a text's digest inside a NaN.
    """

    identities: Numbers
    columns: Mapping[str, Column]
    labels: Labels
    rules: tuple[Rule, ...]
    outlines: Mapping[str, Numbers] = field(default_factory=dict)  # of the columns of text, for masked suspects

    @classmethod
    def of_codes(cls, reference: Reference, model: Model, rows: Rows, values: Mapping[str, Column]) -> "Stock":
        """For experiments on rows that are already coded. They are known by their numbers."""
        labels = {column: reference.labels[column] for column in rows}
        columns = {**{column: narrow_codes(codes, labels[column]) for column, codes in rows.items()}, **values}
        identities = np.arange(row_count(rows), dtype=np.uint64)
        return cls(identities, columns, labels, Guard(reference).rules(model.plan.guarded))

    @property
    def rows(self) -> int:
        return len(self.identities)

    @cached_property
    def guard(self) -> Rules:
        return Rules.of(self.rules, self.labels)

    def codes(self, which: Ints | Flags | slice) -> dict[str, Codes]:
        return {column: self.columns[column][which].astype(np.int32) for column in self.labels}

    def counts(self, column: str, which: Flags | slice | None = None) -> Ints:
        """The rows of each label."""
        if which is not None:
            return np.bincount(self.columns[column][which] + 1, minlength=len(self.labels[column]) + 1)[1:]
        if column not in self._counts:
            self._counts[column] = self.counts(column, slice(None))
        return self._counts[column].copy()

    @cached_property
    def _counts(self) -> dict[str, Ints]:
        return {}

    def take(self, which: Ints | Flags) -> "Stock":
        columns = {column: cells[which] for column, cells in self.columns.items()}
        outlines = {column: cells[which] for column, cells in self.outlines.items()}
        return Stock(self.identities[which], columns, self.labels, self.rules, outlines)

    def with_columns(self, names: Collection[str]) -> "Stock":
        columns = {column: cells for column, cells in self.columns.items() if column in names}
        labels = {column: self.labels[column] for column in columns if column in self.labels}
        outlines = {column: cells for column, cells in self.outlines.items() if column in names}
        return Stock(self.identities, columns, labels, self.rules, outlines)

    def extract(self, rows: Flags | None, columns: Collection[str] | None) -> "Stock":
        """None stands for all."""
        part = self if columns is None or self.columns.keys() <= set(columns) else self.with_columns(columns)
        return part if rows is None or rows.all() else part.take(rows)

    def is_blank(self, column: str) -> Flags:
        """Where a cell has no label of the reference's, or was in none of the stocks pooled."""
        is_blank: Flags = self.columns[column] == (-1 if column in self.labels else _ABSENT)
        return is_blank

    def is_among(self, other: "Stock", columns: Collection[str]) -> Flags:
        """For each row, whether `other` has one that equals it in these columns."""
        ours, theirs = (np.zeros(stock.rows, dtype=np.uint64) for stock in (self, other))
        for column in columns:
            for keys, stock in ((ours, self), (theirs, other)):
                cells = widened(stock.columns[column])
                keys += cells ^ cells >> np.uint64(32)
                keys *= _MIXER
        theirs.sort()
        is_among: Flags = theirs[np.searchsorted(theirs, ours).clip(max=other.rows - 1)] == ours
        return is_among

    def pieces(self) -> Iterator[bytes | memoryview]:
        """A line of JSON, the identities, each column, then the outlines. Each is padded to a multiple of 8 bytes."""
        columns = tuple(
            from_json(_Column, {"name": name, "type": "<" + cells.dtype.str[1:], "labels": self.labels.get(name)})
            for name, cells in self.columns.items()
        )
        header = _Header(STOCK_FORMAT, self.rows, columns, self.rules, tuple(self.outlines))
        line = json.dumps(to_json(header), separators=(",", ":"))
        yield (line + " " * (-(len(line) + 1) % _ALIGNMENT) + "\n").encode()
        for cells in (self.identities, *self.columns.values(), *self.outlines.values()):
            data = np.ascontiguousarray(cells, cells.dtype.newbyteorder("<")).view(np.uint8).data
            yield from (data[at : at + _PIECE_BYTES] for at in range(0, len(data), _PIECE_BYTES))
            if padding := -len(data) % _ALIGNMENT:
                yield bytes(padding)

    @property
    def size(self) -> int:
        return sum(map(len, self.pieces()))

    @cached_property
    def sha256(self) -> str:
        digest = hashlib.sha256()
        for piece in self.pieces():
            digest.update(piece)
        return digest.hexdigest()

    def to_bytes(self) -> bytes:
        return b"".join(self.pieces())

    @classmethod
    def from_bytes(cls, data: bytes | bytearray) -> "Stock":
        """The arrays are views of `data`."""
        try:
            at = data.index(b"\n") + 1
            document = json.loads(data[:at])
            if document["format"] > STOCK_FORMAT:
                raise WatermarkError("this stock comes from a newer release of tabwitness")
            header, arrays = from_json(_Header, document), []
            for kind in ("<u8", *(column.type for column in header.columns), *["<u8"] * len(header.outlined)):
                arrays.append(np.frombuffer(data, kind, header.rows, at))
                at += arrays[-1].nbytes + -arrays[-1].nbytes % _ALIGNMENT
            columns = {column.name: cells for column, cells in zip(header.columns, arrays[1:], strict=False)}
            outlines = dict(zip(header.outlined, arrays[1 + len(header.columns) :], strict=True))
            labels = {column.name: column.labels for column in header.columns if column.labels is not None}
            stock = cls(arrays[0], columns, labels, header.rules, outlines)
            if at == len(data) and header.rows > 0 and stock._holds_together():
                return stock
        except (ValueError, KeyError, TypeError, IndexError, OverflowError, RecursionError, AuditorError):
            pass
        raise WatermarkError("the stock is damaged")

    def _holds_together(self) -> bool:
        _ = self.guard
        return all(-1 <= self.columns[c].min() <= self.columns[c].max() < len(n) for c, n in self.labels.items())


def pool(stocks: Sequence[Stock]) -> Stock:
    """Stocks of one data set, as one. Each cell is taken from the first that has its row and its column."""
    if len(stocks) == 1:
        return stocks[0]
    labels = {column: names for stock in stocks for column, names in stock.labels.items()}
    if any(labels[column] != names for stock in stocks for column, names in stock.labels.items()):
        raise WatermarkError("stocks of different data sets cannot be tested together")
    every = np.concatenate([stock.identities for stock in stocks])
    first = np.sort(np.unique(every, return_index=True)[1])
    columns = {}
    for column in dict.fromkeys(column for stock in stocks for column in stock.columns):
        having = [stock for stock in stocks if column in stock.columns]
        cells, places = joined([stock.columns[column] for stock in having]), first
        if len(having) < len(stocks):
            places = places_in(every[first], np.concatenate([stock.identities for stock in having]))
            cells = np.append(cells, cells.dtype.type(-1)) if column in labels else np.append(widened(cells), _ABSENT)
        columns[column] = cells[places]
    outlines = {
        column: np.concatenate([stock.outlines.get(column, np.zeros(stock.rows, np.uint64)) for stock in stocks])[first]
        for column in dict.fromkeys(column for stock in stocks for column in stock.outlines)
    }
    return Stock(every[first], columns, labels, stocks[0].rules, outlines)


def identities_of(contents: Numbers) -> Numbers:
    """A row's content, plus the number of earlier rows with that content."""
    ordered = np.sort(contents)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated):
        return contents
    # Sorting with places is slow, so it is kept for the rows whose first bits are those of some repeat.
    suspected = np.zeros(1 << 24, dtype=bool)
    suspected[(repeated >> np.uint64(40)).view(np.int64)] = True
    del ordered, repeated
    rows = np.flatnonzero(suspected[(contents >> np.uint64(40)).view(np.int64)])
    rows = rows[np.argsort(contents[rows], kind="stable")]
    ordered, earlier = contents[rows], np.arange(len(rows), dtype=np.uint64)
    earlier -= np.maximum.accumulate(earlier * np.append(True, ordered[1:] != ordered[:-1]))
    identities = contents.copy()
    identities[rows] = ordered + earlier
    return identities


def narrow_codes(codes: Codes, labels: Sequence[str]) -> Column:
    return codes.astype(np.int8 if len(labels) < 2**7 else np.int16)


def narrow_values(values: Numbers) -> Column:
    whole = _whole_numbers(values)
    return values if (whole == _NO_WHOLE_NUMBER).any() else whole


def like(values: Numbers, column: Column) -> Column:
    """Cell values in a stock column's type. One that the type cannot hold equals none of the column's."""
    return values if column.dtype == np.uint64 else _whole_numbers(values)


def widened(cells: Column) -> Numbers:
    return cells if cells.dtype == np.uint64 else cells.astype(np.float64).view(np.uint64)


def joined(parts: Sequence[Column]) -> Column:
    if len({part.dtype for part in parts}) > 1:
        parts = [widened(part) for part in parts]
    return np.concatenate(parts)


def _whole_numbers(values: Numbers) -> Column:
    numbers = values.view(np.float64)
    return np.where((np.abs(numbers) < 2**31) & (numbers == np.rint(numbers)), numbers, _NO_WHOLE_NUMBER).astype("<i4")
