"""What generators leave of a mark: parts of `benchmarks.robustness`. Each is trained on a whole copy.

Training takes minutes, so BENCHMARK_CACHE may name a folder that keeps each sample, by generator, copy and seed.
"""

import hashlib
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from auditor.study import neural
from benchmarks import leakers
from benchmarks.leakers import Frame, Random

if TYPE_CHECKING:
    from benchmarks.robustness import Market

MOST_TRAININGS, TVAE_EPOCHS = 3, 50
GENERATORS: dict[str, Callable[[Frame, Random], Frame]] = {
    "TabularARGN": leakers.tabular_argn,
    "TVAE": partial(leakers.tvae, epochs=TVAE_EPOCHS),
    "CART": leakers.cart,
    "Gaussian copula": leakers.copula,
}
PARTS = dict(zip(("argn", "tvae", "cart", "copula"), GENERATORS, strict=True))
NEURAL = ("TabularARGN", "TVAE")


def resynthesized(market: "Market", table: Frame, generator: str, runs: int) -> dict[str, str]:
    """Buyers hold the stock, so the row test runs and counts in the correction, as in a vault."""
    name = neural.installed(generator) if generator in NEURAL else generator
    if name is None:
        return {generator: "needs the neural extra"}
    market.offer(table)
    # Only TabularARGN takes columns that are not categorical.
    columns = list(table if generator == "TabularARGN" else market.dataset.reference.columns)
    hits, wrong, log10_p = 0, 0, []
    for buyer in range(min(runs, MOST_TRAININGS) if generator in NEURAL else runs):
        leak = _sample(generator, name, market.sell(table, buyer)[columns], buyer)
        named = market.named(leak)
        hits, wrong = hits + (buyer in named), wrong + bool(named - {buyer})
        log10_p.append(market.log10_p(leak, buyer))
    return {
        f"{name}: named": f"{hits}/{len(log10_p)}",
        f"{name}: corrected log10 p": f"{min(log10_p):.1f} to {max(log10_p):.1f}",
        f"{name}: named a wrong buyer": str(wrong),
    }


def _sample(generator: str, name: str, copy: Frame, seed: int) -> Frame:
    draw = partial(GENERATORS[generator], copy, np.random.default_rng(seed))
    if generator not in NEURAL or "BENCHMARK_CACHE" not in os.environ:
        return draw()
    digest = hashlib.sha256(f"{name}/{seed}/{copy.to_csv(index=False)}".encode()).hexdigest()
    path = Path(os.environ["BENCHMARK_CACHE"]) / f"{digest}.parquet"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draw().to_parquet(path)
    return pd.read_parquet(path)
