"""Re-synthesis by a neural network, from the optional `neural` extra."""

import warnings
from importlib import metadata, util

import numpy as np
import pandas as pd

from auditor.watermark.reference import Rows, row_count


def synthesizer_name() -> str | None:
    return f"TVAE (ctgan {metadata.version('ctgan')})" if util.find_spec("ctgan") else None


def resynthesize(rows: Rows, size: int, seed: int, epochs: int = 300) -> Rows:
    from ctgan import TVAE

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network = TVAE(epochs=epochs, batch_size=min(500, row_count(rows)))
        network.set_random_state(seed)
        network.fit(pd.DataFrame(rows), list(rows))
        drawn = network.sample(size)
    return {column: drawn[column].to_numpy(np.int32) for column in rows}
