"""All that a reader is told of a data set. It goes to other processes and machines, so it can hold no secret."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Protocol

from auditor.tables.scan.sieve import Shown, Sieve
from auditor.watermark.model import Model
from auditor.watermark.reference import Reference


class Sought(Protocol):
    """A data set, with its secrets or without. Readers keep only what this gives."""

    def without_secrets(self) -> "Target": ...


@dataclass(frozen=True, eq=False)
class Target:
    id: str
    reference: Reference
    model: Model
    _: KW_ONLY
    sieves: Mapping[Shown, Sieve] = field(default_factory=dict)
    may_ask: bool = False  # for a sieve that it lacks; without one, only the fixed part of a large table is gathered

    def __post_init__(self) -> None:
        # Counting needs only the grids that the selectors laid out.
        plan = replace(self.model.plan, selectors=())
        object.__setattr__(self, "model", Model(plan, self.model.labels, self.model.grids))

    def __init_subclass__(cls) -> None:
        raise TypeError("a subclass of Target could carry a secret to the readers")

    def without_secrets(self) -> "Target":
        return self
