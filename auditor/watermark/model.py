"""A plan with all that its tests need from the reference: labels and counts, and none of its rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from auditor.watermark.errors import WatermarkError
from auditor.watermark.guard import Guard
from auditor.watermark.marks.biases import Biases, seal
from auditor.watermark.marks.layers.grid import Branch, Grid, Labels
from auditor.watermark.marks.layers.layout import lay_out
from auditor.watermark.marks.layers.logit import Logit
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Reference


@dataclass(frozen=True, eq=False)
class Model:
    plan: Plan
    labels: Labels
    grids: tuple[Grid, ...]
    biases: Biases = field(default_factory=dict, repr=False)  # secret, and no part of the JSON
    later_order: tuple[str, ...] | None = None  # `order`, if it was taken up after the plan was fixed. Nor is this
    logits: Mapping[str, Logit] = field(default_factory=dict)  # by edited column, if the plan has boosts

    @property
    def predictors(self) -> set[str]:
        """The columns that the acceptance step reads."""
        return {predictor.column for logit in self.logits.values() for predictor in logit.predictors}

    @property
    def order(self) -> tuple[str, ...] | None:
        """The columns that copies are sorted by before their keyed numbers. None if copies are not shuffled."""
        return self.plan.sort if self.later_order is None and self.plan.shuffle else self.later_order

    @classmethod
    def build(cls, reference: Reference, plan: Plan, guard: Guard | None = None) -> "Model":
        guard = guard or Guard(reference)
        grids = tuple(lay_out(reference, guard, layer, plan.selectors) for layer in plan.layers)
        return cls(plan, {column: reference.labels[column] for column in plan.columns}, grids)

    def sealing(self, biases: Biases) -> "Model":
        """With these secrets, and a plan that commits to them."""
        seals = tuple((part, seal(part, secret)) for part, secret in biases.items())
        return replace(self, plan=replace(self.plan, seals=seals), biases=biases)

    def opening(self, secrets: Mapping[str, str]) -> "Model":
        """With some or all of the secrets that the plan commits to, given in hex."""
        biases = {part: bytes.fromhex(secret) for part, secret in secrets.items()}
        if any((part, seal(part, secret)) not in self.plan.seals for part, secret in biases.items()):
            raise WatermarkError("the biases are not those that the plan commits to")
        return replace(self, biases=biases)

    def secrets(self) -> dict[str, str]:
        return {part: secret.hex() for part, secret in self.biases.items()}

    def bias(self, part: str) -> bytes:
        if part not in self.biases:
            raise WatermarkError(f"the secret of the biases of {part} is missing")
        return self.biases[part]

    def to_json(self) -> dict[str, Any]:
        return {
            "plan": self.plan.to_json(),
            "labels": self.labels,
            "layers": [
                {**_arrays(grid), "branches": [{**_arrays(b), **_names(b)} for b in grid.branches]}
                for grid in self.grids
            ],
            **({"logits": {column: logit.to_json() for column, logit in self.logits.items()}} if self.logits else {}),
        }

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> "Model":
        plan = Plan.from_json(document["plan"])
        labels = {column: tuple(names) for column, names in document["labels"].items()}
        grids = []
        for layer, stored in zip(plan.layers, document["layers"], strict=True):
            arrays = {name: np.array(values) for name, values in stored.items() if name != "branches"}
            grids.append(Grid(layer, labels, tuple(map(_branch, stored["branches"])), **arrays))
        logits = {column: Logit.from_json(stored) for column, stored in document.get("logits", {}).items()}
        return cls(plan, labels, tuple(grids), logits=logits)


def _arrays(value: Grid | Branch) -> dict[str, Any]:
    found = {each.name: getattr(value, each.name) for each in fields(value)}
    return {name: array.tolist() for name, array in found.items() if isinstance(array, np.ndarray)}


def _names(branch: Branch) -> dict[str, Any]:
    return {"prefix": branch.prefix, "x": branch.x, "y": branch.y, "first_x": branch.first_x}


def _branch(stored: Mapping[str, Any]) -> Branch:
    return Branch(
        tuple(stored["prefix"]),
        tuple(stored["x"]),
        tuple(stored["y"]),
        np.array(stored["x_tuples"], dtype=np.int32),
        np.array(stored["y_tuples"], dtype=np.int32),
        np.array(stored["y_rows"]),
        stored["first_x"],
    )
