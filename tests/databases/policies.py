"""A table with an id and cells of several types, and a plan for each kind of mark."""

import numpy as np

from auditor.study.customers import customers

_ROWS = 2000
_random = np.random.default_rng(0)
TABLE = customers(_ROWS, 3)[["age_band", "region", "occupation", "vehicle", "cover"]].assign(
    id=np.arange(1, _ROWS + 1).astype(str),
    cars=_random.choice(["1", "2", "3", ""], _ROWS),
    premium=[f"{cents / 100:.2f}" for cents in _random.integers(20_000, 90_000, _ROWS)],
    since=(np.datetime64("2010-01-01") + _random.integers(0, 5000, _ROWS)).astype(str),
    email=[f"{first}.{i}@example.org" for i, first in enumerate(_random.choice(["ann", "bo", "cy"], _ROWS))],
)
TYPES = {"id": "int PRIMARY KEY", "cars": "int2", "premium": "numeric(8, 2)", "since": "date"}
_EDITS = "--x region,age_band --y vehicle,cars --scheme marginal --p-w 0.2"
_DECOYS = "--decoys 5 --decoy-domain mail.example"
PLANS = {
    "edits": f"--id id {_EDITS}",
    "withheld": f"--id id {_EDITS} --withhold 0.1 --shuffle",
    "everything": f"--id id {_EDITS} --withhold 0.1 --tolerance premium=1% --shuffle --sort cover {_DECOYS}",
    "decoys": f"--id id {_EDITS} {_DECOYS}",
    "two_ids": f"--id since,email {_EDITS} --shuffle",
    "no_id": f"{_EDITS} --shuffle",
}
