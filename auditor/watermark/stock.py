"""The unmarked table that was sold, with what linking and the row test need of it and no more."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from auditor.errors import AuditorError
from auditor.stored import Stored, from_json, to_json
from auditor.watermark.errors import WatermarkError
from auditor.watermark.grid import Labels
from auditor.watermark.guard import Guard, Rule, Rules
from auditor.watermark.keyed import Numbers
from auditor.watermark.model import Model
from auditor.watermark.reference import Codes, Flags, Ints, Reference, Rows, row_count

STOCK_FORMAT = 1
_ALIGNMENT = 8
_PIECE_BYTES = 4 << 20
_NO_WHOLE_NUMBER = -(2**31)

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


@dataclass(frozen=True, eq=False)
class Stock:
    """A column with `labels` holds the reference's codes. Any other holds cell values, narrowed if all are whole.

    A cell's value is 64 bits: a number as a float, or a text's digest inside a NaN.
    """

    identities: Numbers
    columns: Mapping[str, Column]
    labels: Labels
    rules: tuple[Rule, ...]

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

    def counts(self, column: str, which: Flags | None = None) -> Ints:
        """The rows of each label."""
        codes = self.columns[column] if which is None else self.columns[column][which]
        return np.bincount(codes + 1, minlength=len(self.labels[column]) + 1)[1:]

    def take(self, which: Ints) -> "Stock":
        columns = {column: cells[which] for column, cells in self.columns.items()}
        return Stock(self.identities[which], columns, self.labels, self.rules)

    def pieces(self) -> Iterator[bytes | memoryview]:
        """A line of JSON, the identities, then each column. Each is padded to a multiple of 8 bytes."""
        columns = tuple(
            from_json(_Column, {"name": name, "type": "<" + cells.dtype.str[1:], "labels": self.labels.get(name)})
            for name, cells in self.columns.items()
        )
        line = json.dumps(to_json(_Header(STOCK_FORMAT, self.rows, columns, self.rules)), separators=(",", ":"))
        yield (line + " " * (-(len(line) + 1) % _ALIGNMENT) + "\n").encode()
        for cells in (self.identities, *self.columns.values()):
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
            for kind in ("<u8", *(column.type for column in header.columns)):
                arrays.append(np.frombuffer(data, kind, header.rows, at))
                at += arrays[-1].nbytes + -arrays[-1].nbytes % _ALIGNMENT
            columns = {column.name: cells for column, cells in zip(header.columns, arrays[1:], strict=True)}
            labels = {column.name: column.labels for column in header.columns if column.labels is not None}
            stock = cls(arrays[0], columns, labels, header.rules)
            if at == len(data) and header.rows > 0 and stock._holds_together():
                return stock
        except (ValueError, KeyError, TypeError, IndexError, OverflowError, RecursionError, AuditorError):
            pass
        raise WatermarkError("the stock is damaged")

    def _holds_together(self) -> bool:
        _ = self.guard
        return all(-1 <= self.columns[c].min() <= self.columns[c].max() < len(n) for c, n in self.labels.items())


def pool(stocks: Sequence[Stock]) -> Stock:
    """Stocks with the same columns, as one. An identity is taken from the first that holds it."""
    first = stocks[0]
    if len(stocks) == 1:
        return first
    if any(stock.columns.keys() != first.columns.keys() or stock.labels != first.labels for stock in stocks):
        raise WatermarkError("stocks with different columns cannot be tested together")
    identities = np.concatenate([stock.identities for stock in stocks])
    kept = np.sort(np.unique(identities, return_index=True)[1])
    columns = {name: joined([stock.columns[name] for stock in stocks])[kept] for name in first.columns}
    return Stock(identities[kept], columns, first.labels, first.rules)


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
