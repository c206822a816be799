"""Deliveries: a buyer's marked copy is written, tested and recorded, in that order, before it appears."""

import hashlib
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from auditor.engine.dataset import Dataset
from auditor.engine.marking import Marker
from auditor.errors import AuditorError
from auditor.files import new_file, refuse_existing
from auditor.jobs.keyring import load_judge, refuse_delivered, refuse_marked, survey_own
from auditor.tables.limits import Limits
from auditor.tables.source import Source, own_file, reading
from auditor.tables.survey import Surveyor, TableSurvey
from auditor.tables.write import FORMATS, output_format, write_copy
from auditor.watermark import power
from auditor.watermark.cost import Cost
from auditor.watermark.detector import Detector
from auditor.watermark.reference import Flags
from vault import Vault
from vault.keys import secret_of
from vault.store import Record

SHARED_BASE = (
    "several buyers now hold rows of the same base table, and can remove the mark by comparing their copies; "
    "sell separately synthesized tables, or deal disjoint rows with --all-buyers --rows N"
)


@dataclass(frozen=True)
class Order:
    table: Path
    member: str | None = None
    p_w: float | None = None
    contract: str | None = None
    rows: int | None = None
    overwrite: bool = False
    limits: Limits = field(default_factory=Limits)


def key_for(vault: Vault, dataset: Record, buyer: Record, p_w: float | None) -> Record:
    """The buyer's key, issued now if there is none. It is stored before anything is marked with it."""
    with vault.transaction():
        vault.keys.issue(dataset, [buyer], dataset["plan"]["p_w"] if p_w is None else p_w)
        key = vault.keys.active(dataset, buyer)
    assert key
    if p_w is not None and key["p_w"] != p_w:
        raise AuditorError(
            f"the key of {buyer['name']!r} has p_w {key['p_w']:g}, which never changes; "
            f"leave out --p-w, or retire key {key.id} first"
        )
    return key


def self_test(vault: Vault, dataset: Dataset, key: Record, copy: TableSurvey) -> dict[str, Any]:
    """Would the whole copy name its buyer? A weak result is reported: a key is never drawn again."""
    detector = Detector(dataset.model, [secret_of(key)], key["p_w"])
    readings = [reading for reading in copy.readings if reading.dataset_id == dataset.id]
    log10_p = min((float(detector.key_test(reading.summary).log10_p[0]) for reading in readings), default=0.0)
    buyers = max(vault.keys.count(dataset_id=dataset.id), power.PLANNED_BUYERS)
    needed = math.log10(power.DEFAULT_ALPHA / buyers / power.tests_per_key(dataset.model, key["p_w"]))
    return {"log10_p_single": log10_p, "traceable": log10_p <= needed}


class Seller:
    """Sells one table of one data set. `warnings` gathers what the user should be told, each thing once."""

    def __init__(self, vault: Vault, dataset: Record, order: Order, source: Source) -> None:
        self._vault, self._record, self._order, self._source = vault, dataset, order, source
        self._judge = load_judge(vault)
        self._dataset = self._judge.datasets[dataset.id]
        self._marker = Marker(self._dataset)
        self.warnings: dict[str, None] = {}
        plan = self._dataset.model.plan
        if order.p_w is not None:
            plan.check_strength(order.p_w)
        with ThreadPoolExecutor(1) as pool, source.table(order.member) as table:
            hashing = pool.submit(source.sha256)
            matching = self._marker.match(table, plan.p_w if order.p_w is None else order.p_w)
            with reading():
                self._survey = survey_own(self._judge, table, order.limits)
            self._sha256, self._format = hashing.result(), table.format
            self._order = replace(order, member=table.member)
        self.rows = self._survey.rows or 0
        if missing := [column for column in plan.columns if column not in matching.sources]:
            self.warnings[f"the table lacks {', '.join(missing)}, so part of the mark is left out"] = None
        if self._survey.doubt:
            raise AuditorError(f"{order.table}: {self._survey.doubt}")
        if order.rows is not None and order.rows > self.rows:
            raise AuditorError(f"{order.table}: has {self.rows:,} rows, fewer than --rows {order.rows:,}")
        self._earlier = [
            d for d in vault.deliveries.all() if (d["source_sha256"], d["member"]) == (self._sha256, table.member)
        ]

    def sell(self, buyer: Record, out: Path, advance: Callable[[int], None] = lambda rows: None) -> Record:
        self._refuse_marked(but_for=buyer.id)
        return self._write(buyer, out, advance)

    def sell_to_all(self, buyers: Sequence[Record], folder: Path, suffix: str | None) -> Iterator[tuple[Record, bool]]:
        """Each buyer's delivery, and whether an earlier run had already made it."""
        self._refuse_marked()
        suffix = suffix or (
            self._format if self._format in FORMATS else "xlsx" if self._format in ("xls", "ods") else "csv"
        )
        done = {delivery["path"]: delivery for delivery in self._earlier}
        for buyer in buyers:
            out = folder / f"{_file_stem(buyer)}.{suffix}"
            earlier = done.get(os.path.abspath(out))
            if earlier and not self._order.overwrite and out.is_file() and _hash_of(out) == earlier["sha256"]:
                key = self._vault.keys.get(earlier["key_id"])
                if key["dataset_id"] == self._record.id and (earlier["deal"] or {}).get("rows") == self._order.rows:
                    yield earlier, True
                    continue
            yield self._write(buyer, out, lambda rows: None), False

    def _refuse_marked(self, but_for: str | None = None) -> None:
        refuse_delivered(self._vault, self._sha256, self._order.table, but_for)
        refuse_marked(self._vault, self._judge, self._survey, self._order.table, but_for)

    def _write(self, buyer: Record, out: Path, advance: Callable[[int], None]) -> Record:
        order = self._order
        output_format(out)
        if out.exists() and out.samefile(order.table):
            raise AuditorError(f"{out}: is the table to mark; the unmarked table must be kept")
        if not order.overwrite:
            refuse_existing(out)
        key = key_for(self._vault, self._record, buyer, order.p_w)
        deal = self._deal(key)
        with self._source.table(order.member) as table, new_file(out, overwrite=order.overwrite) as stream:
            cost = Cost(self._dataset.reference, len(table.names))
            changes = self._marker.changes(
                table,
                self._marker.match(table, key["p_w"]),
                (secret_of(key), key["p_w"]),
                cost,
                np.random.default_rng(),
                self._dealt_rows(deal),
                advance,
            )
            write_copy(table, changes, stream, out)
            stream.flush()
            if self._source.has_changed():
                raise AuditorError(f"{order.table}: changed while it was being read")
            document = {
                **self._test(Path(stream.name), key),
                **cost.to_json(),
                "path": os.path.abspath(out),
                "source_sha256": self._sha256,
                "member": order.member,
                "contract": order.contract,
                "deal": deal,
                "acknowledged": None,
            }
            delivery = self._vault.deliveries.add(document, key_id=key.id)
        self._warn(delivery, buyer)
        self._earlier.append(delivery)
        return delivery

    def _test(self, draft: Path, key: Record) -> dict[str, Any]:
        """Read the copy back as a scan would."""
        limits = replace(self._order.limits, ratio=10**6)
        with Source(draft, limits, follow=True) as source:
            survey = Surveyor([self._dataset], limits).survey_source(str(draft), source)
        return {"sha256": survey.sha256, **self_test(self._vault, self._dataset, key, survey.tables[0])}

    def _deal(self, key: Record) -> dict[str, int] | None:
        """Each buyer gets the next stretch of one shuffle. A buyer dealt before gets the same stretch again."""
        if self._order.rows is None:
            return None
        deals = [(d["key_id"], d["deal"]) for d in self._earlier if d["deal"]]
        own = [deal for key_id, deal in deals if key_id == key.id and deal["rows"] == self._order.rows]
        start = max((deal["start"] + deal["rows"] for _, deal in deals), default=0)
        return own[0] if own else {"start": start, "rows": self._order.rows}

    def _dealt_rows(self, deal: dict[str, int] | None) -> Flags | None:
        if deal is None:
            return None
        shuffle = np.random.RandomState(int(self._sha256[:8], 16)).permutation(self.rows)
        dealt = np.zeros(self.rows, dtype=bool)
        dealt[shuffle[(deal["start"] + np.arange(deal["rows"])) % self.rows]] = True
        return dealt

    def _warn(self, delivery: Record, buyer: Record) -> None:
        if not delivery["traceable"]:
            self.warnings[
                f"the copy for {buyer['name']!r} could not be traced among 1,000 buyers, even whole; "
                "sell more rows, or use a higher --p-w or --withhold"
            ] = None
        others, deal = [d for d in self._earlier if d["key_id"] != delivery["key_id"]], delivery["deal"]
        if deal and deal["start"] + deal["rows"] > self.rows:
            self.warnings[f"the rows ran out and are dealt again: {SHARED_BASE}"] = None
        elif any(not deal or not other["deal"] for other in others) and not any(d.get("shared") for d in others):
            self.warnings[SHARED_BASE] = None
            self._earlier.append(self._vault.deliveries.change(delivery.id, "warn", shared=True))


@contextmanager
def selling(vault: Vault, dataset: Record, order: Order) -> Iterator[Seller]:
    with own_file(order.table, order.limits) as source:
        yield Seller(vault, dataset, order, source)


def _file_stem(buyer: Record) -> str:
    """Safe on any file system, and never the same for two buyers."""
    return f"{re.sub(r'[^A-Za-z0-9]+', '-', buyer['name'])[:60].strip('-') or 'buyer'}-{buyer.id[:8]}"


def _hash_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
