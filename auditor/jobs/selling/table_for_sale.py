"""A table for sale: read, checked and kept as a stock once, however many buyers get it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from auditor.engine.decoys.planting import Planter
from auditor.engine.marking import Marker
from auditor.errors import AuditorError
from auditor.jobs.selling.older_plans import lost_edits, ruled
from auditor.jobs.selling.resale import Inspection
from auditor.records.datasets import in_order
from auditor.records.keyring import Keyring
from auditor.records.sales import DatasetEntry, Deal, Extract
from auditor.records.vault import Records
from auditor.tables.extract import place_of, rows_where
from auditor.tables.match import Matching
from auditor.tables.origin import TableSource
from auditor.tables.table import Table
from auditor.watermark.reference import Flags
from auditor.watermark.selection import Selection

# Of the rows. Past this share with labels that the reference lacks, a leak must be noticeably larger.
_DRIFTED = 0.05


@dataclass(frozen=True, eq=False)
class ResolvedExtract:
    selection: Selection
    columns: list[int] | None  # of the table


class TableForSale:
    def __init__(
        self,
        records: Records,
        entry: DatasetEntry,
        source: TableSource,
        p_w: float | None,
        sort: tuple[str, ...] | None = None,
        learns_rules: bool = True,
    ) -> None:
        """With `sort`, this sale is shuffled after a sort by those columns, whatever the data set's are."""
        self._keyring, self.source = Keyring(records), source
        self.dataset = in_order(self._keyring.judge.datasets[entry.id], entry.order if sort is None else sort)
        plan = self.dataset.model.plan
        self._held: Table | None = None
        self._wanted: dict[tuple[tuple[str, str], ...], Flags] = {}
        self.unmet: dict[tuple[tuple[str, str], ...], list[str]] = {}  # of each filter, what no row meets
        p_w = plan.p_w if p_w is None else p_w
        plan.check_strength(p_w, self.dataset.model.order is not None)
        with self.table() as table:
            self.model = self.dataset.model  # what copies are made by
            if learns_rules:
                self.model = ruled(self.model, self.dataset.reference, table)
            self.marker = Marker(replace(self.dataset, model=self.model))
            self.matching: Matching = self.marker.match(table, p_w)
            self._names, self.format, self.member = table.names, table.format, table.member
            self._places = {**self.marker.places(table, self.matching), **self.matching.sources}
            self.marker.sort_places(table, self.matching)  # a missing column is refused before a key is issued
            self.sha256 = source.sha256()
            self.earlier = [
                d for d in records.deliveries.all() if (d.source_sha256, d.member) == (self.sha256, self.member)
            ]
            # Bytes that were sold before can hold no mark that was made since.
            own = {key.id for key in self._keyring.used_keys(entry.id)}
            known = next((d.stock for d in self.earlier if d.stock and d.key_id in own and not d.resold), None)
            reader = self.marker.stock_reader(table, self.matching)
        self._inspection: Inspection | None = None
        if known and source.limits.encoding is None:
            self.stock = self._keyring.stocks.load(known)
        else:
            self._inspection = Inspection(records, self._keyring, source, (entry.id, reader))
            self.stock = self._inspection.stocks[entry.id]
            if self._inspection.survey.doubt:
                raise AuditorError(f"{source.name}: {self._inspection.survey.doubt}")
            self._inspection.include_other_sheets()
        self.lost_edits = lost_edits(self.dataset.model, self.model, self.dataset.reference, self.stock, p_w)

    @contextmanager
    def table(self) -> Iterator[Table]:
        """A small table is parsed once for all buyers."""
        if self._held:
            yield self._held
            return
        with self.source.table() as table:
            yield table
            self._held = table if table.is_all_head else None

    @cached_property
    def planter(self) -> Planter:
        return Planter(self.dataset.model.plan, self.stock, self._places, self.table)

    @property
    def is_marked(self) -> bool:
        return bool(self._inspection and self._inspection.is_marked)

    def refuse_marked(self, but_for: str | None = None) -> None:
        if self._inspection:
            self._inspection.refuse_marked(but_for)

    def keep_stock(self) -> None:
        """With every other way to read the table. A mark that the guard missed in one is then known as no edit."""
        self._keyring.stocks.keep(self.dataset.id, self.stock)
        if self._inspection and not self.is_marked:
            for dataset_id, stock in self._inspection.other_readings:
                self._keyring.stocks.keep(dataset_id, stock)

    def warnings(self) -> Iterator[str]:
        yield from filter(None, [self.lost_edits])
        planned = self.dataset.model.plan.columns
        if missing := [column for column in (*planned, *self.dataset.model.plan.moved) if column not in self._places]:
            yield f"the table lacks {', '.join(missing)}, so part of the mark is left out"
        if unread := sorted(self.model.predictors - {*self._places, *planned}):
            yield (
                f"the table lacks {', '.join(unread)}, which edits are fitted to, so they may be fewer and fit less "
                "well; give the whole table, and leave columns out with --columns"
            )
        if self._inspection and (doubt := self._inspection.survey.leftover_doubt):
            yield f"part of the table is not marked, and could show the edits or hold another buyer's rows: {doubt}"
        unknown = {c: self.stock.columns[c] < 0 for c in planned if c in self.stock.labels}
        share = float(np.mean(np.any(list(unknown.values()), axis=0))) if unknown else 0.0
        remedy = "so a leak must be larger to be traced; a data set with a newer reference would restore the reach"
        readings = self._inspection.survey.readings if self._inspection else ()
        if share > _DRIFTED:
            worst = max(unknown, key=lambda column: np.count_nonzero(unknown[column]))
            yield f"the table has drifted: {share:.0%} of its rows hold new labels, most of them in {worst}, {remedy}"
        elif any(read.misfit for read in readings if read.dataset_id == self.dataset.id):
            yield f"the table has drifted: its labels no longer go together as in the reference, {remedy}"

    def extract(self, cut: Extract, deal: Deal | None) -> ResolvedExtract:
        places = sorted({place_of(self._names, name) for name in cut.columns}) or None
        kept = {place_of(self._names, name) for name in cut.keep}
        # The stock knows its columns by the reference's names.
        known = {**dict(enumerate(self._names)), **{place: column for column, place in self._places.items()}}
        shown = None if places is None else frozenset(known[place] for place in places)
        asked = frozenset(known[place_of(self._names, column)] for column, _ in cut.where)
        return ResolvedExtract(
            Selection(self._rows(cut, deal), shown, frozenset(known[place] for place in kept), asked), places
        )

    def places_of(self, names: Iterable[str]) -> list[int]:
        return sorted({place_of(self._names, name) for name in names})

    @property
    def id_places(self) -> list[int]:
        return [self._places[column] for column in self.dataset.model.plan.ids]

    def rows_in(self, cut: Extract) -> int:
        rows = self._rows(cut, None)
        return self.stock.rows if rows is None else int(np.count_nonzero(rows))

    def _rows(self, cut: Extract, deal: Deal | None) -> Flags | None:
        if cut.where and cut.where not in self._wanted:
            with self.table() as table:
                self._wanted[cut.where], self.unmet[cut.where] = rows_where(table, cut.where)
        wanted = self._wanted.get(cut.where)
        if deal is None:
            return wanted
        shuffle = np.random.RandomState(int(self.sha256[:8], 16)).permutation(self.stock.rows)
        shuffle = shuffle if wanted is None else shuffle[wanted[shuffle]]
        dealt = np.zeros(self.stock.rows, dtype=bool)
        dealt[shuffle[(deal.start + np.arange(deal.rows)) % len(shuffle)]] = True
        return dealt
