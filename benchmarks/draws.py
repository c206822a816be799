"""The parts of `benchmarks.robustness` for `--tolerance` and `--colluders`. No leak holds an identifier."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from auditor.watermark.guard import Guard
from benchmarks import leakers
from benchmarks.common import halves, load
from benchmarks.market import COMPANIES, IDENTIFIERS, Market, Tally

Frame = pd.DataFrame
# Each table's number, and the digits whose loss takes away most of a move of 1%.
NUMBERS = {"adult": ("fnlwgt", 4), "bank": ("balance", 2), COMPANIES: ("revenue_usd", 6)}
BLENDS = {
    "mean": lambda numbers: numbers.mean(axis=0),
    "median": lambda numbers: np.median(numbers, axis=0),
    "midrange": lambda numbers: (numbers.min(axis=0) + numbers.max(axis=0)) / 2,
}
COLLUDERS, COLLUDED_ROWS = 5, 24_000


def tolerance(name: str, runs: int, seed: int) -> dict[str, str]:
    (reference, stock), tally, (column, digits) = halves(name, seed), Tally(), NUMBERS[name]
    alone = Market(reference, seed, p_w=0, tolerance=f"{column}=1%")
    beside, without = Market(reference, seed, tolerance=f"{column}=1%"), Market(reference, seed)
    for market in (alone, beside, without):
        market.offer(stock)
    copies, true = _copies(alone, stock, range(runs + 9)), _numbers(stock[column])
    own = -int(np.floor(np.log10(float(alone.plan.tolerances[0].unit))))
    for run in range(runs):
        random, numbers = np.random.default_rng([seed, run]), np.array([_numbers(c[column]) for c in copies[run:][:10]])
        tally.add("One number at 1%: 40 rows", "", alone.named(copies[run].sample(40, random_state=random)), [run])
        for blend, of in BLENDS.items():
            for saved, places in (("in full", 9), ("at the column's precision", own), ("a digit short", own - 1)):
                leak = copies[run].assign(**{column: _texts(of(numbers), places)})
                case = f"Ten buyers take the {blend}, saved {saved}: eight named"
                tally.add(case, "", alone.named(leak), range(run, run + 10), 8)
        rows = random.choice(len(stock), 200, replace=False)
        for case, market in (("With label edits", beside), ("Label edits, no tolerance", without)):
            leak = _copies(market, stock, [run])[0].iloc[rows]
            leak = leak.assign(**{column: _texts(_numbers(leak[column]), -digits)})
            tally.add(f"{case}: 200 rows, the numbers rounded away", "", market.named(leak), [run])
    moves = np.array([_numbers(copy[column]) - true for copy in copies])
    return tally.cells() | {
        "Cost: numbers moved": f"{(np.abs(moves) > 0).mean():.0%}",
        "Cost: largest move": f"{np.nanmax(np.abs(moves) / np.maximum(np.abs(true), 1)):.2%}",
        "Cost: largest drift of the mean": f"{np.abs(np.nanmean(moves, axis=1) / np.nanmean(true)).max():.3%}",
    }


def colluders(name: str, runs: int, seed: int) -> dict[str, str]:
    """The table is its own reference."""
    stock, tally = load(name).sample(COLLUDED_ROWS, random_state=seed, ignore_index=True), Tally()
    market, plain = Market(stock, seed, colluders=COLLUDERS), Market(stock, seed)
    market.offer(stock)
    copies, true = (
        _copies(market, stock, range(runs + COLLUDERS - 1)),
        stock.drop(columns=list(IDENTIFIERS), errors="ignore"),
    )
    for run in range(runs):
        random, buyers = np.random.default_rng([seed, run]), range(run, run + COLLUDERS)
        held = copies[run : run + COLLUDERS]
        leaks = {
            "vote": leakers.voted(held, random),
            "take the original where they can tell it": leakers.told(held, true),
            "mix their copies": leakers.mixed(held, random),
            "drop the rows that differ": leakers.compared(*held),
        }
        for way, leak in leaks.items():
            tally.add(f"Five {way}: one named", "", market.named(leak), buyers, 1)
    pairs = zip(copies, _copies(plain, stock, range(runs)), strict=False)
    more = max(int((copy != true).sum().sum() - (other != true).sum().sum()) for copy, other in pairs)
    return tally.cells() | {
        "Cost: more cells changed than by default": f"{more / stock.size:.2%}",
        "Cost: impossible pairs": str(sum(_impossible(market, copy) for copy in copies)),
    }


def _copies(market: Market, stock: Frame, buyers: Sequence[int]) -> list[Frame]:
    return [market.sell(stock, buyer).drop(columns=list(IDENTIFIERS), errors="ignore") for buyer in buyers]


def _impossible(market: Market, copy: Frame) -> int:
    known = market.dataset.reference
    guard, codes = Guard(known), {c: pd.Index(known.labels[c]).get_indexer(copy[c]) for c in known.columns}
    return sum(
        int(barred[codes[other], codes[c]].sum()) for c in codes for other, barred in guard.impossible(c).items()
    )


def _numbers(column: pd.Series) -> np.ndarray:
    return pd.to_numeric(column, errors="coerce").to_numpy(float)


def _texts(numbers: np.ndarray, places: int) -> list[str]:
    return ["" if np.isnan(number) else f"{number:.15g}" for number in np.round(numbers, places)]
