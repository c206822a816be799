"""What a plan will cost and how small a leak it will trace, tried with throwaway keys."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from auditor.watermark import power
from auditor.watermark.cost import Cost
from auditor.watermark.damage import Damage
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.marks import all_marks
from auditor.watermark.marks.order.planning import cautions, recommendation
from auditor.watermark.marks.order.reach import order_reach
from auditor.watermark.marks.variants.planning import LINKED_ROWS
from auditor.watermark.marks.withholding.planning import find_groups
from auditor.watermark.marks.withholding.proof import bar_for
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.planning.collusion import rows_against_colluders
from auditor.watermark.planning.rehearsal import rehearse
from auditor.watermark.planning.request import STRENGTHS
from auditor.watermark.reference import Reference
from auditor.watermark.stock import Stock

_KEYS = 5
_MOST_ROWS = 50_000
_WITHHOLDINGS = (0.05, 0.2, 0.5)


@dataclass(frozen=True)
class Outlook:
    cost: dict[str, Any]  # means over the throwaway keys
    trace_rows: int | None  # the smallest leak traced among 1,000 buyers, by counts alone
    fatal_columns: tuple[str, ...]  # losing any one of these ends the trace
    advice: tuple[str, ...]
    trace_rows_with_stock: int | None = None  # the same with the row test
    trace_rows_in_order: int | None = None  # neighbouring rows that are traced, if copies are shuffled
    sorted_by: tuple[str, ...] = ()  # as the reference seems to be
    recommendation: str | None = None  # on shuffling, if copies are not
    damage: Damage | None = None  # older data sets have none


def outlook(reference: Reference, model: Model, stock: Stock | None = None, sorted_by: tuple[str, ...] = ()) -> Outlook:
    """`stock` is the reference's own. Without it, rows are told apart by their categorical columns alone."""
    plan = model.plan
    rows = power.smallest_leak(reference, model, plan.p_w)
    parts = [part for mark in all_marks() for part in mark.carriers(model, plan.p_w)]
    fatal = tuple(column for column in (*plan.columns, *plan.moved) if all(column in part for part in parts))
    stock = stock or Stock.of_codes(reference, model, reference.codes, {})
    linked = power.linked_reach(model, stock, plan.p_w, power.planned_level(model, plan.p_w))
    least = min(filter(None, (rows, linked)), default=None)
    level = power.order_level(model, plan.p_w)
    in_order = order_reach(stock, plan.sort, level) if plan.shuffle else None
    advice = (
        () if in_order or plan.decoys or (least is not None and least <= reference.rows) else _advice(reference, model)
    )
    advice += cautions(stock, plan.sort, sorted_by, level) if plan.shuffle else ()
    cost = _drawn_cost(reference, model, stock) if plan.seals else _cost(reference, model, stock)
    if plan.colluders and not cost["rows_against_colluders"]:
        advice += (
            f"The table is too small for {plan.colluders} colluders, or its rows are too much alike: in a trial, "
            "a whole copy did not name one of them surely.",
        )
    damage = rehearse(reference, model, stock, plan.p_w)
    recommended = None if plan.shuffle else recommendation(stock, sorted_by, level)
    return Outlook(cost, rows, fatal, advice, least, in_order, sorted_by, recommended, damage)


def _cost(reference: Reference, model: Model, stock: Stock) -> dict[str, Any]:
    random, guard = np.random.default_rng(model.plan.seed), Guard(reference)
    costs: list[dict[str, Any]] = []
    stock = stock.take(random.permutation(stock.rows)[:_MOST_ROWS])
    rows = stock.codes(slice(None))
    for secret in throwaway_secrets("cost", _KEYS):
        cost = Cost(reference, len(reference.header))
        inserter = Inserter(model, guard, secret, model.plan.p_w)
        cost.add(rows, inserter.edit(rows, inserter.picks(stock, random=random)), ())
        costs.append(cost.to_json() | {"rows_withheld_share": cost.rows_withheld / max(cost.rows_read, 1)})
    return _means(reference, costs)


def _drawn_cost(reference: Reference, model: Model, stock: Stock) -> dict[str, Any]:
    """Draws are made for a stock's rows. This also gives the share of each column's cells that they change."""
    plan, guard = model.plan, Guard(reference)
    stock = stock.take(np.random.default_rng(plan.seed).permutation(stock.rows)[:LINKED_ROWS])
    rows, costs = stock.codes(slice(None)), []
    changed = dict.fromkeys((*plan.moved, *(plan.variants.columns if plan.variants else ())), 0.0)
    for secret in throwaway_secrets("cost", _KEYS):
        cost, inserter = Cost(reference, len(reference.header)), Inserter(model, guard, secret, plan.p_w)
        cost.add(rows, edit := inserter.editor(stock)(rows, inserter.picks(stock), np.arange(stock.rows)), ())
        costs.append(cost.to_json() | {"rows_withheld_share": cost.rows_withheld / cost.rows_read})
        for column, (which, _) in (*edit.cells.items(), *edit.moves.items()):
            if column in changed:
                changed[column] += len(which) / stock.rows / _KEYS
    needed = {"rows_against_colluders": rows_against_colluders(model, guard, stock)} if plan.colluders else {}
    varied = sum(share for column, share in changed.items() if column not in plan.moved) / len(reference.header)
    return _means(reference, costs) | {"drawn_share": changed, "variant_cells_share": varied} | needed


def _means(reference: Reference, costs: list[dict[str, Any]]) -> dict[str, Any]:
    shares = ("cells_changed_share", "realised_share", "rows_withheld_share", "largest_label_growth")
    shifts = {c: float(np.mean([cost["marginal_shift"][c] for cost in costs])) for c in reference.columns}
    return {name: float(np.mean([cost[name] for cost in costs])) for name in shares} | {"marginal_shift": shifts}


def _advice(reference: Reference, model: Model) -> tuple[str, ...]:
    advice = [f"At this strength, a whole copy of {reference.rows:,} rows could not be traced reliably."]
    stronger = [p_w for p_w in STRENGTHS if p_w > model.plan.p_w] if model.grids else []
    if p_w := power.least_strength(reference, model, reference.rows, stronger):
        advice.append(f"--p-w {p_w:g} would trace a whole copy.")
    if model.plan.tolerances:
        advice.append("A wider --tolerance, or an --id that tells the rows apart, would help.")
    groups = find_groups(reference)
    for withhold in (share for share in _WITHHOLDINGS if groups and share > model.plan.withhold):
        plan = replace(Plan((), 0.0, groups, withhold, bar_for(withhold, len(groups))), seed=model.plan.seed)
        rows = power.smallest_leak(reference, Model.build(reference, plan), 0.0)
        if rows is not None and rows <= reference.rows:
            advice.append(f"--withhold {withhold:g} would trace {rows:,} rows, and needs no edit.")
            break
    if len(advice) == 1:
        advice.append("No strength would do: edits need more rows, or more categorical columns.")
    return tuple(advice)
