"""Re-synthesis by neural networks, from the optional `neural` extra."""

import warnings
from importlib import metadata

import numpy as np
import pandas as pd

from auditor.watermark.reference import Rows, row_count

_PACKAGES = {"TabularARGN": "mostlyai-engine", "TVAE": "ctgan"}


def installed(network: str) -> str | None:
    """The network's name with its package's version, or None without the package."""
    package = _PACKAGES[network]
    try:
        return f"{network} ({package} {metadata.version(package)})"
    except metadata.PackageNotFoundError:
        return None


def tabular_argn(table: pd.DataFrame, size: int, seed: int) -> pd.DataFrame:
    """With its makers' defaults. It reads a column of text as labels, and one of numbers as numbers."""
    from mostlyai.engine import TabularARGN

    with warnings.catch_warnings(action="ignore"), TabularARGN(random_state=seed, device="cpu") as network:
        drawn: pd.DataFrame = network.fit(table).sample(size)
    return drawn


def tvae(rows: Rows, size: int, seed: int, epochs: int) -> Rows:
    from ctgan import TVAE

    with warnings.catch_warnings(action="ignore"):
        network = TVAE(epochs=epochs, batch_size=min(500, row_count(rows)))
        network.set_random_state(seed)
        network.fit(pd.DataFrame(rows), list(rows))
        drawn = network.sample(size)
    return {column: drawn[column].to_numpy(np.int32) for column in rows}
