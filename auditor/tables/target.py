"""All that a reader is told of a data set. It goes to other processes and machines, so it can hold no secret."""

from dataclasses import dataclass, replace

from auditor.watermark.model import Model
from auditor.watermark.reference import Reference


@dataclass(frozen=True, eq=False)
class Target:
    id: str
    reference: Reference
    model: Model

    def __post_init__(self) -> None:
        # Counting needs only the grids that the selectors laid out.
        plan = replace(self.model.plan, selectors=())
        object.__setattr__(self, "model", Model(plan, self.model.labels, self.model.grids))

    def __init_subclass__(cls) -> None:
        raise TypeError("a subclass of Target could carry a secret to the readers")

    def without_secrets(self) -> "Target":
        return self
