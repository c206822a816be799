"""Why a table that names nobody is a lead, cannot be called clean, or can."""

from collections.abc import Mapping, Sequence

from auditor.engine.dataset import Dataset
from auditor.engine.stocks import Linking, Names, StockCache
from auditor.engine.verdict import Key, Why
from auditor.tables.scan.survey import MatchedTable
from auditor.watermark import power
from auditor.watermark.linking.shared import shared_columns
from auditor.watermark.marks import all_marks
from auditor.watermark.model import Model

# Of the edits that a copy would show. Fewer are taken for none.
_FEW_EDITS = 0.05
_MOVED_ROWS = 0.2  # a copy shows at least so many, if numbers move
# Past this, the row test's reach is not measured merely to be stated.
_QUICKLY_MEASURED_ROWS = 250_000
_ERASED = "they may come from the copy of a buyer who was erased, which can no longer be tested"


class Reasons:
    def __init__(self, datasets: Mapping[str, Dataset], keys: Sequence[Key], stocks: StockCache | None) -> None:
        self._datasets, self._stocks = datasets, stocks
        self._weakest = {key.dataset_id: key.p_w for key in sorted(keys, key=lambda key: -key.p_w)}
        self._unstocked = {key.dataset_id for key in keys if key.unstocked}

    def lead(self, reading: MatchedTable, linking: Linking, log10_needed: float, was_erased: bool) -> tuple[Why, str]:
        """`was_erased` says whether a buyer who may have received the rows was erased, and their key with them."""
        links, p_w = linking.best[1], self._weakest[reading.dataset_id]
        start = f"about {links.overlap:,} of its rows are rows that we sold, but nobody is named"
        model, usable = self._datasets[reading.dataset_id].model, tuple(links.cells)
        reach = self._reach(reading, linking, log10_needed, usable)
        if not (reach and links.overlap >= reach) and not self._counts_suffice(reading, log10_needed, links.overlap):
            lost, erased = ", ".join(c for c in _carriers(model) if c not in usable), f"; {_ERASED}" * was_erased
            if lost and not reach and not _can_show_a_mark(model, p_w, usable):
                return "columns", f"{start}: the columns that carry the mark are missing or overwritten: {lost}{erased}"
            need = f"about {reach:,} are needed" if reach else "all the rows of the table that was sold would not do"
            if lost:
                return "few_rows", f"{start}: without {lost}, which it lacks or has overwritten, {need}{erased}"
            return "few_rows", f"{start}: they are too few; {need}{erased}"
        rate = _MOVED_ROWS if links.cells.keys() & set(model.plan.moved) else p_w
        if links.differing <= _FEW_EDITS * rate * links.overlap:
            why = "they are unmarked stock, from the table that was for sale or from buyers who undid every edit"
            return "unmarked", f"{start}: {why}"
        if was_erased:
            return "erased", f"{start}: they were changed and fit no key that is left; {_ERASED}"
        why = "they were changed and fit no key, so the marks were removed, or mixed from too many copies"
        return "removed", f"{start}: {why}"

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
        missing = [c for c in model.plan.columns if any(c in matching["missing"] for matching in reading.matchings)]
        linked = set(_shared(reading, linking)) if linking else set()
        missing += [column for column in model.plan.moved if linking and column not in linked]
        if not summary.is_readable(self._weakest[reading.dataset_id]) and not linked & set(model.plan.moved):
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

    def _counts_suffice(self, reading: MatchedTable, log10_needed: float, rows: int) -> bool:
        model, p_w = self._datasets[reading.dataset_id].model, self._weakest[reading.dataset_id]
        return power.would_find(model, reading.summary, p_w, log10_needed, rows / max(reading.summary.rows, 1))

    def _reach(self, reading: MatchedTable, linking: Linking, log10_needed: float, columns: Names = ()) -> int | None:
        """With these `columns`, or else with all that it shares with the stock."""
        model, p_w = self._datasets[reading.dataset_id].model, self._weakest[reading.dataset_id]
        columns = columns or _shared(reading, linking)
        return self._stocks.reach(model, linking.best[0], columns, p_w, log10_needed) if self._stocks else None


def _shared(reading: MatchedTable, linking: Linking) -> Names:
    return tuple(column.name for column in shared_columns(linking.best[1].stock, reading.sample))


def _carriers(model: Model) -> Names:
    plan = model.plan
    return tuple(dict.fromkeys((*plan.columns, *plan.moved, *(plan.variants.columns if plan.variants else ()))))


def _can_show_a_mark(model: Model, p_w: float, columns: Names) -> bool:
    return any(set(columns).issuperset(part) for mark in all_marks() for part in mark.carriers(model, p_w))
