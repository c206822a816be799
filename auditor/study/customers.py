"""A made-up table of insurance customers, whose columns depend on one another as real ones do."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from auditor.watermark.reference import Floats

_REGIONS = ("North", "North East", "East", "South East", "South", "South West", "West", "Midlands", "Islands")
_JOBS = ("student", "manual", "retail", "driver", "clerical", "care", "teacher", "technical", "manager", "retired")
# column: (labels, how closely it follows age, how closely it follows means)
_COLUMNS: dict[str, tuple[Sequence[str], float, float]] = {
    "age_band": (("18-24", "25-34", "35-44", "45-54", "55-64", "65+"), 3.0, 0.0),
    "region": (_REGIONS, 0.1, 0.3),
    "household": (("shared", "single", "couple", "family", "widowed"), 1.0, 0.1),
    "education": (("none", "school", "apprenticeship", "college", "degree", "postgraduate"), -0.2, 1.0),
    "occupation": (_JOBS, 0.6, 0.8),
    "income_band": (("under 20k", "20k-35k", "35k-50k", "50k-80k", "over 80k"), 0.2, 1.6),
    "housing": (("with parents", "social rent", "private rent", "mortgage", "owned"), 0.8, 0.6),
    "vehicle": (("none", "moped", "city car", "hatchback", "van", "estate", "SUV", "electric"), 0.2, 0.7),
    "cover": (("third party", "basic", "standard", "premium"), 0.3, 0.6),
    "channel": (("app", "comparison site", "web", "phone", "broker", "branch"), 0.8, 0.0),
    "payment": (("monthly", "quarterly", "yearly"), 0.4, 0.5),
    "claimed": (("yes", "no"), 0.4, 0.1),
}


def customers(rows: int, seed: int = 0) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    age, means = random.normal(size=(2, rows))

    def column(labels: Sequence[str], by_age: float, by_means: float) -> Sequence[str]:
        latent: Floats = by_age * age + by_means * means + random.normal(size=rows)
        # Uneven shares that are the same for every seed, so that two seeds give samples of one population.
        shares = np.random.default_rng(len("".join(labels))).dirichlet(np.full(len(labels), 4.0))
        cuts = np.quantile(latent, np.cumsum(shares)[:-1])
        return [labels[i] for i in np.searchsorted(cuts, latent)]

    return pd.DataFrame({name: column(*recipe) for name, recipe in _COLUMNS.items()})
