"""All that one key's tests are given of a suspect. It passes from the search to the proof, and a bundle carries it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
import numpy as np

from auditor.errors import AuditorError
from auditor.stored import Natural, Stored, Verbatim, parse
from auditor.watermark.arrays import places_in
from auditor.watermark.errors import WatermarkError
from auditor.watermark.guard import Rule
from auditor.watermark.linkage import Linkage
from auditor.watermark.marks import counted_marks
from auditor.watermark.model import Model
from auditor.watermark.stock import Column, Stock, widened
from auditor.watermark.summary import Summary

_Score = Annotated[int, msgspec.Meta(gt=-(2**31), lt=2**31)]


class Searched(Stored, frozen=True, kw_only=True):
    """What the search says of the rows. No p rests on it."""

    stocks: tuple[str, ...]  # the holdings that it looked in, by the hashes in their receipts
    columns: tuple[str, ...]
    rows_examined: int
    overlap: int
    rows_inherited: int = 0  # with a cell that another stock held in that form
    rows_of_others: int = 0  # that the vendor sold, but not to this buyer


@dataclass(frozen=True, eq=False)
class Observation:
    summary: Summary
    searched: Searched | None = None
    linkage: Linkage | None = None

    def to_bytes(self) -> bytes:
        document = {"rows": self.summary.rows, "counts": self.summary.counts, "searched": self.searched}
        return msgspec.json.encode({**document, "linkage": self.linkage and _plain(self.linkage)}, enc_hook=_listed)

    @classmethod
    def from_bytes(cls, data: bytes, model: Model) -> "Observation":
        """Refuses what the bounds would not hold for."""
        try:
            stored = parse(_Observation, data)
            counts = {mark.kind: mark.restore(model, stored.counts[mark.kind]) for mark in counted_marks()}
            linkage = _restored(stored.linkage) if stored.linkage else None
        except WatermarkError:
            raise
        except (AuditorError, KeyError, ValueError, OverflowError):
            raise WatermarkError("it is malformed") from None
        if linkage and (premise := linkage.broken_premise()):
            raise WatermarkError(premise)
        if linkage and any(model.labels.get(c, labels) != labels for c, labels in linkage.sources.labels.items()):
            raise WatermarkError("its sources belong to another data set")
        return cls(Summary(stored.rows, counts), stored.searched, linkage)

    def is_within(self, holdings: Sequence[Stock]) -> bool:
        """Whether each source's cells are those of a row with its identity in one of the `holdings`."""
        if self.linkage is None:
            return True
        sources = self.linkage.sources
        is_held, missing = np.zeros(sources.rows, dtype=bool), {c: ~sources.is_blank(c) for c in sources.columns}
        for stock in holdings:
            places = places_in(sources.identities, stock.identities)
            is_held |= places >= 0
            for column in missing.keys() & stock.columns.keys():
                if stock.labels.get(column) == sources.labels.get(column):
                    is_same = widened(stock.columns[column][places]) == widened(sources.columns[column])
                    missing[column] &= ~((places >= 0) & is_same)
        is_as_sold = any(stock.rules == sources.rules for stock in holdings)
        return bool(is_as_sold and is_held.all() and not any(cells.any() for cells in missing.values()))


class _Linkage(Stored, frozen=True, forbid_unknown_fields=True):
    identities: list[int]
    labels: dict[str, tuple[str, ...]]
    rules: tuple[Rule, ...]
    sources: dict[str, list[int]]
    row: list[Natural]
    claimed: list[bool]
    unedited_score: list[_Score]
    best_score: list[_Score]
    stranger_score: list[_Score]
    cells: dict[str, list[int]]
    weights: dict[str, list[_Score]]
    differs: list[bool]
    inherited: dict[str, list[bool]]
    places: list[_Score] | None = None
    stock_rows: Annotated[int, msgspec.Meta(ge=0, lt=2**31)] = 0


class _Observation(Stored, frozen=True, forbid_unknown_fields=True):
    rows: Natural
    counts: Verbatim
    searched: Searched | None
    linkage: _Linkage | None


def _plain(linkage: Linkage) -> dict[str, object]:
    sources = linkage.sources
    return {
        **{name: getattr(linkage, name, None) for name in _Linkage.__struct_fields__},
        "identities": sources.identities,
        "labels": sources.labels,
        "rules": sources.rules,
        "sources": {c: cells if c in sources.labels else widened(cells) for c, cells in sources.columns.items()},
    }


def _listed(array: Any) -> Any:
    return array.tolist()


def _restored(stored: _Linkage) -> Linkage:
    def typed(columns: Mapping[str, list[int]]) -> dict[str, Column]:
        return {c: np.array(cells, np.int16 if c in stored.labels else np.uint64) for c, cells in columns.items()}

    sources = Stock(np.array(stored.identities, np.uint64), typed(stored.sources), stored.labels, stored.rules)
    return Linkage(
        sources=Stock.from_bytes(sources.to_bytes()),  # which checks its lengths, codes and rules
        row=np.array(stored.row, np.int64),
        claimed=np.array(stored.claimed, bool),
        unedited_score=np.array(stored.unedited_score, np.int64),
        best_score=np.array(stored.best_score, np.int64),
        stranger_score=np.array(stored.stranger_score, np.int64),
        cells=typed(stored.cells),
        weights={column: np.array(weights, np.int64) for column, weights in stored.weights.items()},
        differs=np.array(stored.differs, bool),
        inherited={column: np.array(flags, bool) for column, flags in stored.inherited.items()},
        places=None if stored.places is None else np.array(stored.places, np.int64),
        stock_rows=stored.stock_rows,
    )
