"""The prior of the insertion-inverse test."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from auditor.watermark.errors import WatermarkError
from auditor.watermark.reference import Floats

# A user's own prior: sampler(generator, cells) gives one probability vector of that length.
Sampler = Callable[[np.random.Generator, int], Floats]

CONCENTRATION_RANGE = (1e-6, 1e6)


@dataclass(frozen=True)
class Prior:
    """A mixture of symmetric Dirichlet laws, as (weight, concentration) pairs."""

    components: tuple[tuple[float, float], ...] = ((1.0, 0.1),)

    def __post_init__(self) -> None:
        low, high = CONCENTRATION_RANGE
        if not self.components or not all(0 < w < math.inf and low <= a <= high for w, a in self.components):
            raise WatermarkError(f"a prior needs positive weights, and concentrations from {low:g} to {high:g}")

    @classmethod
    def parse(cls, text: str) -> "Prior":
        """Read `0.1`, or a mixture of `WEIGHT:CONCENTRATION` parts such as `3:0.1,1:2`."""
        try:
            parts = [part.rpartition(":") for part in text.split(",")]
            return cls(tuple((float(weight or 1), float(value)) for weight, _, value in parts))
        except ValueError:
            raise WatermarkError(f"the prior {text!r} is neither like 0.1 nor like 3:0.1,1:2") from None

    def __str__(self) -> str:
        if len(self.components) == 1:
            return f"Dirichlet({self.components[0][1]:g})"
        total = sum(weight for weight, _ in self.components)
        return " + ".join(f"{weight / total:.3g} × Dirichlet({a:g})" for weight, a in self.components)

    def concentrations(self, random: np.random.RandomState, draws: int) -> Floats:
        weights, values = np.array(self.components).T
        return np.asarray(random.choice(values, draws, p=weights / weights.sum()), dtype=np.float64)


def log_gammas(random: np.random.RandomState, concentrations: Floats, cells: int) -> Floats:
    """Logs of gamma variates, one row a draw. G(a) = G(a + 1) U^(1/a), which cannot underflow in logs."""
    draws = np.empty((len(concentrations), cells))
    for row, a in zip(draws, concentrations, strict=True):
        row[:] = np.log(random.standard_gamma(a + 1, cells)) - random.standard_exponential(cells) / a
    return draws
