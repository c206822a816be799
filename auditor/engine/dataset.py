"""A data set as marking and judging need it: the reference and its plan."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from auditor.tables.scan.target import Target
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Reference
from auditor.watermark.rules.kinds import describe_rule


@dataclass(frozen=True, eq=False)
class Dataset:
    """Its model holds the data set's secrets, so readers get `without_secrets()`."""

    id: str
    reference: Reference
    model: Model
    name: str

    def without_secrets(self) -> Target:
        return Target(self.id, self.reference, self.model)


def canonical(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()


def describe_plan(plan: Plan) -> dict[str, Any]:
    """What may be shown of a plan: nothing secret."""
    shown = {name: value for name, value in plan.to_json().items() if name not in ("selectors", "format", "bar")}
    if plan.tolerances:  # their spans are the vendor's own numbers
        shown["tolerances"] = [
            {"column": each.column, "tolerance": str(each), "unit": each.unit, "bands": list(each.bands)}
            for each in plan.tolerances
        ]
    if plan.variants:
        shown["variants"] = {"columns": list(plan.variants.columns)}
    if plan.rules is not None:
        shown["rules"] = list(map(describe_rule, plan.rules))
        shown |= {"recomputed": [formula.target for formula in plan.recomputed]} if plan.recomputed else {}
    return {**shown, "prior": str(plan.prior)}
