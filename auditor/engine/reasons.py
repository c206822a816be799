"""Why a table that names nobody is a lead, cannot be called clean, or can."""

from collections.abc import Mapping, Sequence

import numpy as np

from auditor.engine.dataset import Dataset
from auditor.engine.stocks import Linking, Names, StockCache
from auditor.engine.verdict import Key, Why
from auditor.tables.scan.survey import MatchedTable
from auditor.watermark import power
from auditor.watermark.linking import Links
from auditor.watermark.linking.shared import shared_columns
from auditor.watermark.marks import all_marks
from auditor.watermark.marks.order.reach import order_reach
from auditor.watermark.model import Model

# Of the edits that a copy would show. Fewer are taken for none.
_FEW_EDITS = 0.05
_MOVED_ROWS = 0.2  # a copy shows at least so many, if numbers move
# Past this, the row test's reach is not measured merely to be stated.
_QUICKLY_MEASURED_ROWS = 250_000
_SURELY_ENOUGH = 5  # times the neighbours that are needed. So many rows would do though they lay scattered
_IN_THE_STOCKS_ORDER = 0.9  # of the steps from one row to the next
_BY_CHANCE = 1 / 64  # of strangers' rows, more than would seem certain to be ours
_NEARLY_ALL = 0.8
_NO_DECOY = "it holds no decoy of a known buyer, and some copies carry no other mark"
_ERASED = "they may come from the copy of a buyer who was erased, which can no longer be tested"


class Reasons:
    def __init__(self, datasets: Mapping[str, Dataset], keys: Sequence[Key], stocks: StockCache | None) -> None:
        self._datasets, self._stocks = datasets, stocks
        self._weakest = {key.dataset_id: key.p_w for key in sorted(keys, key=lambda key: -key.p_w)}
        self._unstocked = {key.dataset_id for key in keys if key.unstocked}
        self._in_order: dict[tuple[Names, Names, Names, float], int | None] = {}

    def lead(self, reading: MatchedTable, linking: Linking, log10_needed: float, was_erased: bool) -> tuple[Why, str]:
        """`was_erased` says whether a buyer who may have received the rows was erased, and their key with them."""
        links, model = linking.best[1], self._datasets[reading.dataset_id].model
        start = f"about {links.overlap:,} of its rows are rows that we sold, but nobody is named"
        in_order = self._reach_in_order(reading, linking, log10_needed, tuple(links.cells))
        if self._has_only_decoys(reading):
            is_whole = links.overlap >= _NEARLY_ALL * links.stock.rows
            why: Why = "erased" if was_erased and is_whole else "unmarked" if is_whole else "few_rows"
            return why, f"{start}: {_NO_DECOY}" + f"; {_ERASED}" * was_erased
        if self._has_only_order(reading):
            why, reason = _by_order(links, in_order, was_erased)
            return why, f"{start}: {reason}"
        why, reason = self._by_cells(reading, linking, log10_needed, was_erased)
        if in_order and model.order is not None:
            reason += f"; about {in_order} in a row would do, had they kept the order of a copy"
        elif in_order and why in ("few_rows", "columns"):
            reason += f"; with --shuffle, about {in_order} in a row would have been enough"
        return why, f"{start}: {reason}"

    def _by_cells(
        self, reading: MatchedTable, linking: Linking, log10_needed: float, was_erased: bool
    ) -> tuple[Why, str]:
        links, p_w = linking.best[1], self._weakest[reading.dataset_id]
        model, usable = self._datasets[reading.dataset_id].model, tuple(links.cells)
        reach = self._reach(reading, linking, log10_needed, usable)
        if not (reach and links.overlap >= reach) and not self._counts_suffice(reading, log10_needed, links.overlap):
            lost, erased = ", ".join(c for c in _carriers(model) if c not in usable), f"; {_ERASED}" * was_erased
            if lost and not reach and not _can_show_a_mark(model, p_w, usable):
                return "columns", f"the columns that carry the mark are missing or overwritten: {lost}{erased}"
            need = f"about {reach:,} are needed" if reach else "all the rows of the table that was sold would not do"
            if lost:
                return "few_rows", f"without {lost}, which it lacks or has overwritten, {need}{erased}"
            return "few_rows", f"they are too few; {need}{erased}"
        rate = _MOVED_ROWS if links.cells.keys() & set(model.plan.moved) else p_w
        if links.differing <= _FEW_EDITS * rate * links.overlap:
            why = "they are unmarked stock, from the table that was for sale or from buyers who undid every edit"
            return "unmarked", why
        if was_erased:
            return "erased", f"they were changed and fit no key that is left; {_ERASED}"
        why = "they were changed and fit no key, so the marks were removed, or mixed from too many copies"
        return "removed", why

    def not_clean(
        self, readings: Sequence[MatchedTable], linkings: Mapping[MatchedTable, Linking], log10_needed: float
    ) -> str | None:
        keyed = [reading for reading in readings if reading.dataset_id in self._weakest]
        # The table belongs to the editions that it fits best. That it misfits the others is no doubt.
        best = max(readings, key=lambda r: (r.misfit is None, r.columns))
        rivals = [r for r in keyed if (r.misfit is None, r.columns) == (best.misfit is None, best.columns)]
        if not rivals:
            return "no key has been issued for the data set that it fits"
        reasons = (self._lack(reading, linkings.get(reading), log10_needed) for reading in rivals)
        return next(filter(None, reasons), None)

    def clean(self, linkings: Mapping[MatchedTable, Linking], log10_needed: float) -> str | None:
        """What the row test adds to a verdict of `no_mark`."""
        if not linkings:
            return None
        reading = max(linkings, key=lambda r: (r.misfit is None, r.columns))
        links = linkings[reading].best[1]
        is_quick = links.stock.rows <= _QUICKLY_MEASURED_ROWS
        reach = self._reach(reading, linkings[reading], log10_needed) if is_quick else None
        rows = "its rows" if links.examined >= reading.summary.rows else f"the {links.examined:,} rows that were linked"
        said = f"an intact mark would have been found, and {rows} cannot be shown to be rows that we sold"
        return f"{said}; about {reach:,} rows of a copy would name its buyer" if reach else said

    def _lack(self, reading: MatchedTable, linking: Linking | None, log10_needed: float) -> str | None:
        model, summary = self._datasets[reading.dataset_id].model, reading.summary
        if reading.doubt:
            return reading.doubt
        if self._has_only_decoys(reading):
            return _NO_DECOY
        if self._has_only_order(reading):
            return self._lack_for_order(reading, linking, log10_needed)
        missing = [c for c in model.plan.columns if any(c in matching["missing"] for matching in reading.matchings)]
        linked = set(_shared(reading, linking)) if linking else set()
        missing += [column for column in model.plan.moved if linking and column not in linked]
        shows_in_rows = linked & set(model.plan.moved) or (linked and model.plan.withholds_by_identity)
        if not summary.is_readable(self._weakest[reading.dataset_id]) and not shows_in_rows:
            if not missing and model.plan.withholds_by_identity:
                return (
                    "withheld rows can be tested only against the rows that were sold, and it cannot be linked to any"
                )
            if not missing and model.plan.moved:
                return "no copy has been sold, and moved numbers can be tested only against the rows that were"
            return f"the columns that carry the mark are missing or cannot be matched: {', '.join(missing)}"
        if reading.misfit:
            return reading.misfit
        if self._counts_suffice(reading, log10_needed, reading.effective_rows):
            return None
        reach = self._reach(reading, linking, log10_needed) if linking else None
        # A copy whose stock was not kept has only its counts to show for it.
        is_stocked = reading.dataset_id not in self._unstocked
        if reach and is_stocked and reading.effective_rows >= reach:
            return None
        repeats = (
            f", worth about {reading.effective_rows:,} without repeats" if reading.effective_rows < summary.rows else ""
        )
        need = f"; the row test needs about {reach:,}" if reach and is_stocked else ""
        lack = f"it lacks {', '.join(missing)}, and so has too little" if missing else "too few usable rows"
        return f"{lack} to find a mark 95 times in 100: {summary.rows:,}{' rows' * bool(missing)}{repeats}{need}"

    def _lack_for_order(self, reading: MatchedTable, linking: Linking | None, log10_needed: float) -> str | None:
        if not linking:
            return "no copy has been sold, and an order can be tested only against the rows that were"
        links, rows = linking.best[1], reading.effective_rows
        if reading.misfit:
            return reading.misfit
        if not (reach := self._reach_in_order(reading, linking, log10_needed, _shared(reading, linking))):
            return "its columns cannot tell the rows that we sold apart, so their order cannot be tested"
        if rows < _SURELY_ENOUGH * reach:
            return f"too few usable rows to be sure of finding a mark: {rows:,}; it needs {_SURELY_ENOUGH * reach:,}"
        if (certain := int(np.sum(links.is_certain & (links.differences == 0)))) > _BY_CHANCE * links.examined:
            return f"{certain:,} of its rows seem to be rows that we sold, and their order fits no key"
        return None

    def _has_only_decoys(self, reading: MatchedTable) -> bool:
        model = self._datasets[reading.dataset_id].model
        has_others = self._weakest[reading.dataset_id] or model.plan.withhold or model.plan.moved
        return model.plan.decoys is not None and model.order is None and not has_others

    def _has_only_order(self, reading: MatchedTable) -> bool:
        """Whether some copies carry no other mark."""
        model = self._datasets[reading.dataset_id].model
        return model.order is not None and not (
            self._weakest[reading.dataset_id] or model.plan.withhold or model.plan.moved
        )

    def _reach_in_order(
        self, reading: MatchedTable, linking: Linking, log10_needed: float, columns: Names
    ) -> int | None:
        (names, links), sort = linking.best, self._datasets[reading.dataset_id].model.order or ()
        if (asked := (names, sort, columns, log10_needed)) not in self._in_order:
            self._in_order[asked] = order_reach(links.stock, sort, log10_needed, columns)
        return self._in_order[asked]

    def _counts_suffice(self, reading: MatchedTable, log10_needed: float, rows: int) -> bool:
        model, p_w = self._datasets[reading.dataset_id].model, self._weakest[reading.dataset_id]
        return power.would_find(model, reading.summary, p_w, log10_needed, rows / max(reading.summary.rows, 1))

    def _reach(self, reading: MatchedTable, linking: Linking, log10_needed: float, columns: Names = ()) -> int | None:
        """With these `columns`, or else with all that it shares with the stock."""
        model, p_w = self._datasets[reading.dataset_id].model, self._weakest[reading.dataset_id]
        columns = columns or _shared(reading, linking)
        return self._stocks.reach(model, linking.best[0], columns, p_w, log10_needed) if self._stocks else None


def _by_order(links: Links, reach: int | None, was_erased: bool) -> tuple[Why, str]:
    erased = f"; {_ERASED}" * was_erased
    if not reach:
        return "columns", f"its columns cannot tell the rows apart well enough to test their order{erased}"
    if links.overlap < reach:
        return "few_rows", f"they are too few; about {reach} in a row are needed{erased}"
    if np.mean(np.diff(links.source[links.source >= 0]) >= 0) >= _IN_THE_STOCKS_ORDER and links.overlap > 2 * reach:
        return "unmarked", "they are in the order of the table that was for sale, or were sorted back into it"
    if links.overlap < _SURELY_ENOUGH * reach:
        return "few_rows", f"they are sorted, or too few and far between; about {reach} in a row would do{erased}"
    if was_erased:
        return "erased", f"their order fits no key that is left{erased}"
    return "removed", "their order fits no key, so they were sorted or drawn at random, which removes the mark"


def _shared(reading: MatchedTable, linking: Linking) -> Names:
    return tuple(column.name for column in shared_columns(linking.best[1].stock, reading.sample))


def _carriers(model: Model) -> Names:
    plan = model.plan
    return tuple(dict.fromkeys((*plan.columns, *plan.moved, *(plan.variants.columns if plan.variants else ()))))


def _can_show_a_mark(model: Model, p_w: float, columns: Names) -> bool:
    return any(set(columns).issuperset(part) for mark in all_marks() for part in mark.carriers(model, p_w))
