"""Rules for a data set that was registered before rules were learned. Its plan, and so its tests, stay as they are."""

from dataclasses import replace

import numpy as np

from auditor.tables.profile import profile_of, stored_profile
from auditor.tables.table import Table
from auditor.watermark.guard import Guard
from auditor.watermark.insertion import Inserter
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.linking.shared import spread
from auditor.watermark.model import Model
from auditor.watermark.planning.rules.fitting import with_rules
from auditor.watermark.planning.rules.learning import learn_rules
from auditor.watermark.power import linked_reach, planned_level
from auditor.watermark.reference import Reference
from auditor.watermark.rules.breaking import breaking, concerning
from auditor.watermark.rules.grammar import Declared
from auditor.watermark.stock import Stock

_TRIED_ROWS = 50_000
_NAMED_RULES = 4


def ruled(model: Model, reference: Reference, table: Table) -> Model:
    """The model to mark `table` with.

    A stored reference has no numbers or texts, so the rules on those are learned from the table's first rows.
    """
    plan = model.plan
    if plan.rules is not None or not (plan.layers or plan.moved):
        return model
    rules = list(learn_rules(reference, stored_profile(reference), Declared()))
    others = set(reference.header) - reference.labels.keys()
    known = [i for i, name in enumerate(table.names) if name in reference.header]
    if others & set(table.names):
        head = profile_of([table.names[i] for i in known], [table.head[i] for i in known], len(table.head[0]))
        found = learn_rules(reference, head, Declared(), plan.moved)
        # A part of a cell may be known by the name of the categorical column alone.
        rules += [
            rule for rule in found if concerning([rule], others) or (len(rule.columns) == 1 and rule not in rules)
        ]
    return replace(model, plan=with_rules(plan, rules, reference, as_asked=not plan.is_planned))


def lost_edits(registered: Model, model: Model, reference: Reference, stock: Stock, p_w: float) -> str | None:
    """What the rules of `model` take from the mark, tried with a throwaway key. None if they take nothing."""
    if model is registered or not model.plan.rules:
        return None
    tried = stock.take(spread(stock.rows, _TRIED_ROWS))
    which, inserter = (
        np.arange(tried.rows),
        Inserter(registered, Guard(reference), throwaway_secrets("rules", 1)[0], p_w),
    )
    edit = inserter.editor(tried)(tried.codes(which), inserter.picks(tried), which)
    lost = {rule: breaking(replace(model.plan, rules=(rule,)), tried, which, edit) for rule in model.plan.rules}
    worst = sorted((rule for rule in lost if lost[rule].any()), key=lambda rule: -lost[rule].sum())
    if not worst:
        return None
    changed = len(np.unique(np.concatenate([rows for rows, _ in (*edit.cells.values(), *edit.moves.values())])))
    share = np.any(list(lost.values()), axis=0).sum() / changed
    named = "; ".join(map(str, worst[:_NAMED_RULES])) + f"; {len(worst) - _NAMED_RULES} more" * (
        len(worst) > _NAMED_RULES
    )
    before, after = (linked_reach(each, stock, p_w, planned_level(each, p_w)) for each in (registered, model))
    was, now = (f"about {rows:,} rows" if rows else "none" for rows in (before, after))
    return (
        f"this data set was planned before its rules were learned. About {share:.0%} of its edits would break one, and "
        f"are now left out ({named}). The reach, which is the smallest leak traced, was {was} and is now {now}. "
        "A new data set would be planned around the rules"
    )
