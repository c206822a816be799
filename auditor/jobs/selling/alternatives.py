"""Trying the other marks on a table whose labels may not be edited."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from auditor.errors import AuditorError
from auditor.jobs.selling.choices import Choice
from auditor.watermark.errors import WatermarkError
from auditor.watermark.plan import DEFAULT_P_W, Plan
from auditor.watermark.planning import Outlook, PlanRequest

Trial = Callable[[PlanRequest], tuple[Plan, Outlook]]

_WITHHOLD, _TOLERANCE = 0.05, "1%"
_TRIED_NUMBERS, _DECOYS = 3, 20


def alternatives(
    asked: PlanRequest, trial: Trial, editable: Sequence[str], numbers: Sequence[str], *, has_addresses: bool
) -> Iterator[Choice]:
    """Each is planned in full. `editable` are the columns that no rule locks, and `numbers` those that may move."""
    ids = (asked.id,) if isinstance(asked.id, str) else asked.id or ()
    bare = PlanRequest(p_w=0, id=asked.id, keep=asked.keep, rule=asked.rule)
    carried = [
        word for flag, names in (("--id", ids), ("--keep", asked.keep)) if names for word in (flag, _listed(names))
    ]
    carried += [word for rule in asked.rule for word in ("--rule", rule)]

    def choice(mark: str, cost: str, rows: int | None, *options: str, which: str = "") -> Choice:
        reach = f"about {rows:,} rows{which}" if rows else "none, even from a whole copy"
        return Choice(mark, cost, reach, rows, (*options, *carried))

    if found := _tried(trial, replace(bare, shuffle=True)):
        lost = f"; copies are no longer sorted by {', '.join(found[1].sorted_by)}" * bool(found[1].sorted_by)
        cost, which = f"no cell changes{lost}", " in a row, in the order delivered"
        yield choice("Shuffled rows", cost, found[1].trace_rows_in_order, "--p-w", "0", "--shuffle", which=which)
    if found := _tried(trial, replace(bare, withhold=_WITHHOLD)):
        cost = f"{_WITHHOLD:.0%} of the rows are left out, and no cell changes"
        yield choice("Withheld rows", cost, found[1].trace_rows_with_stock, "--p-w", "0", "--withhold", f"{_WITHHOLD}")
    for column in numbers[:_TRIED_NUMBERS]:
        tolerance = f"{column}={_TOLERANCE}"
        if (found := _tried(trial, replace(bare, tolerance=(tolerance,)))) and found[1].trace_rows_with_stock:
            cost = f"{found[1].cost['drawn_share'][column]:.0%} of {column} moves, by at most {_TOLERANCE}"
            recomputed = ", ".join(formula.target for formula in found[0].recomputed)
            cost += f"; recomputed: {recomputed}" * bool(recomputed)
            yield choice("Moved numbers", cost, found[1].trace_rows_with_stock, "--p-w", "0", "--tolerance", tolerance)
            break
    if has_addresses:
        options = "--p-w", "0", "--decoys", str(_DECOYS), "--decoy-domain", "YOUR-DOMAIN", *carried
        yield Choice(
            "Decoy rows", f"{_DECOYS} invented rows in each copy", "one decoy, or one letter to it", None, options
        )
    if editable and (found := _tried(trial, replace(bare, p_w=DEFAULT_P_W, edit=tuple(editable)))):
        cost = f"{found[1].cost['cells_changed_share']:.2%} of the cells become untrue; fewer columns cost reach"
        yield choice(
            "Edits to columns that you name", cost, found[1].trace_rows_with_stock, "--edit", _listed(editable)
        )


def _tried(trial: Trial, request: PlanRequest) -> tuple[Plan, Outlook] | None:
    try:
        return trial(request)
    except (WatermarkError, AuditorError):
        return None


def _listed(columns: Sequence[str]) -> str:
    """As the options read them."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(columns)
    return line.getvalue()
