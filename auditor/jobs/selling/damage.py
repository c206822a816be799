"""The damage report: what a mark does to the product, and what it buys, for whoever must approve the copy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from auditor.engine.dataset import Dataset, describe_plan
from auditor.engine.examples import Example, examples
from auditor.engine.marking import Marker
from auditor.errors import AuditorError
from auditor.files import new_file, refuse_existing
from auditor.jobs.selling.deliveries import DeliveryView
from auditor.jobs.selling.planning import Planned
from auditor.jobs.selling.table_for_sale import ResolvedExtract, TableForSale
from auditor.pdf.render import as_html, render
from auditor.records.vault import Records
from auditor.stored import Verbatim, from_json
from auditor.tables.origin import TableSource
from auditor.watermark.cost import Cost
from auditor.watermark.damage import Damage
from auditor.watermark.plan import MOST_P_W
from auditor.watermark.planning import Outlook
from auditor.watermark.planning.rehearsal import TRIAL_KEYS, rehearse
from auditor.watermark.power import linked_reach, planned_level
from auditor.watermark.selection import EVERYTHING, Selection
from auditor.watermark.stock import Stock

FORMATS = (".html", ".htm", ".pdf")
_OTHER_STRENGTHS = (0.5, 2)  # times the one chosen


@dataclass(frozen=True)
class Trial:
    p_w: float
    damage: Damage
    reach: int | None  # the fewest rows, in any order, that name their buyer once they are linked


@dataclass(frozen=True)
class DamageReport:
    table: str
    buyer: str | None  # None if it is of a plan, tried with keys that no buyer will get
    plan: Verbatim
    outlook: Outlook  # of the reference
    chosen: Trial
    trials: tuple[Trial, ...]  # at several strengths, this one too
    reach_if_kept: Mapping[str, int | None]  # by column that changes
    examples: tuple[Example, ...]

    def to_bytes(self, suffix: str) -> bytes:
        facts = {**vars(self), "is_pdf": suffix.lower() == ".pdf"}
        return render("damage.html", facts, {}) if facts["is_pdf"] else as_html("damage.html", facts).encode()

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Privately, since it shows true values beside edits."""
        check_name(path, overwrite=overwrite)
        data = self.to_bytes(path.suffix)
        with new_file(path, overwrite=overwrite, private=True) as stream:
            stream.write(data)


def check_name(path: Path, *, overwrite: bool = False) -> None:
    """To be called before the work that the report is about."""
    if path.suffix.lower() not in FORMATS:
        raise AuditorError(f"{path}: a damage report's format follows its name, which must end in .html or .pdf")
    if not overwrite:
        refuse_existing(path)


def of_plan(source: TableSource, planned: Planned, outlook: Outlook) -> DamageReport:
    """`planned` was made from `source`."""
    assert planned.stock
    dataset, whole = Dataset("", planned.reference, planned.model, ""), ResolvedExtract(EVERYTHING, None)
    return _report(source, dataset, planned.stock, whole, TRIAL_KEYS, planned.model.plan.p_w, outlook)


def of_sale(records: Records, source: TableSource, sold: Sequence[DeliveryView]) -> DamageReport:
    """Of the copy of `source` in which the largest share of cells changed."""
    shown = max(sold, key=lambda each: each.cells_changed_share)
    delivery = records.deliveries.get(shown.id)
    key = records.keys.get(delivery.key_id)
    entry = records.datasets.get(key.dataset_id)
    for_sale, outlook = TableForSale(records, entry, source, key.p_w, delivery.order), from_json(Outlook, entry.outlook)
    extract = for_sale.extract(delivery.cut, delivery.deal)
    dataset = replace(for_sale.dataset, model=for_sale.model)
    report = _report(source, dataset, for_sale.stock, extract, [key.secret_bytes], key.p_w, outlook)
    return replace(report, buyer=shown.buyer)


def _report(
    source: TableSource,
    dataset: Dataset,
    stock: Stock,
    extract: ResolvedExtract,
    secrets: Sequence[bytes],
    p_w: float,
    outlook: Outlook,
) -> DamageReport:
    model, selection, marker = dataset.model, extract.selection, Marker(dataset)

    def reach(p_w: float, selection: Selection) -> int | None:
        if not model.grids and not model.plan.moved:
            return None
        return linked_reach(model, stock, p_w, planned_level(model, p_w), None, selection)

    def trial(p_w: float) -> Trial:
        return Trial(p_w, rehearse(dataset.reference, model, stock, p_w, secrets, selection), reach(p_w, selection))

    trials = {each: trial(each) for each in sorted({p_w, *(min(p_w * f, MOST_P_W) for f in _OTHER_STRENGTHS)})}
    changed = [each.column for each in trials[p_w].damage.columns]
    if_kept = {column: reach(p_w, replace(selection, keep=selection.keep | {column})) for column in changed}
    with source.table() as table:
        key, cost = (secrets[0], p_w), Cost(dataset.reference, len(table.names))
        changes = marker.changes(table, marker.match(table, p_w), key, cost, stock, selection) if changed else ()
        shown = examples(table, changes, extract.columns)
    plan = describe_plan(model.plan) | {"shuffle": model.order is not None}
    return DamageReport(source.name, None, plan, outlook, trials[p_w], tuple(trials.values()), if_kept, shown)
