"""What does the default copy do to a buyer's regressions, and what reach does that buy? 1,000 buyers, alpha 1e-6.

Each whole table is the reference, and is sold. The shift is worked out here by plain least squares.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import auditor
from auditor.watermark.model import Model
from benchmarks.common import load, print_table
from benchmarks.market import Market

Frame = pd.DataFrame
TABLES = ("adult", "bank", "diamonds")
KEYS, LEAKS, LARGE_LABEL = 10, 20, 100


def ranks(table: Frame) -> Frame:
    numbers = table.apply(pd.to_numeric, errors="coerce")
    return numbers.loc[:, (numbers.notna().mean() > 0.5) & (numbers.nunique() > 20)].rank(pct=True).fillna(0.5)


def fits(labels: pd.Series, order: pd.Index, ranked: Frame) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each measurement: the effect of each label but the first, and its standard error."""
    dummies = np.eye(len(order))[order.get_indexer(labels)][:, 1:]
    every = np.column_stack([dummies, np.ones(len(labels)), ranked])
    products = every.T @ every
    for y in range(len(order), len(products)):
        x = np.delete(np.arange(len(products)), y)
        inverse = np.linalg.pinv(products[np.ix_(x, x)])
        effects = inverse @ products[x, y]
        variance = (products[y, y] - effects @ products[x, y]) / (len(labels) - len(x))
        yield effects[: len(order) - 1], np.sqrt(variance * np.diag(inverse))[: len(order) - 1]


def worst_shift(table: Frame, copy: Frame, ranked: Frame) -> float:
    """Each measurement's rank on one edited column and the other ranks, for labels with 100 rows or more."""
    worst = 0.0
    for column in table.columns[(table != copy).any()].difference(ranked.columns):
        counts = table[column].value_counts()
        before, after = (fits(each[column], counts.index, ranked) for each in (table, copy))
        for (old, errors), (new, _) in zip(before, after, strict=True):
            worst = max(worst, (np.abs(new - old) / errors)[counts.iloc[1:] >= LARGE_LABEL].max(initial=0))
    return worst


def measure(table: Frame, seed: int) -> dict[str, str]:
    market, ranked = Market(table, seed), ranks(table)
    market.offer(table)
    watermark, copies = market.watermark, [market.sell(table, buyer) for buyer in range(LEAKS)]
    unfitted = Model.build(watermark.reference, replace(market.plan, boosts=()))
    baseline = (auditor.Watermark(watermark.reference, unfitted).mark(table, key) for key in market.secrets[:KEYS])
    shifts = [worst_shift(table, copy, ranked) for copy in copies[:KEYS]]
    unfitted_shift = np.median([worst_shift(table, copy, ranked) for copy in baseline])
    changed = [(copy != table).to_numpy() for copy in copies]
    rows = [each.any(axis=1).mean() for each in changed]

    def named(size: int) -> str:
        hits = (market.named(copy.sample(size, random_state=seed + i)) == {i} for i, copy in enumerate(copies))
        return f"{sum(hits)} of {LEAKS}"

    return {
        f"Worst shift, median of {KEYS} keys": f"{np.median(shifts):.1f}",
        "Its largest": f"{max(shifts):.1f}",
        "The median, if the same layers accept every edit": f"{unfitted_shift:.1f}",
        "Rows changed": f"{np.mean(rows):.1%} ({min(rows):.1%} to {max(rows):.1%})",
        "Cells changed": f"{np.mean(changed):.2%}",
        "Rows picked": f"{market.plan.pick_chance(market.plan.p_w) * len(market.plan.layers):.0%}",
        "100 random rows name the buyer": named(100),
        "200 do": named(200),
        "Rows needed, as planned": f"{watermark.outlook.trace_rows_with_stock:,}",
        "By counts alone": f"{watermark.outlook.trace_rows:,}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", default=TABLES, choices=TABLES)
    parser.add_argument("--rows", type=int, help="take a sample of each table")
    parser.add_argument("--seed", type=int, default=0)
    chosen = parser.parse_args()
    tables = (load(name) for name in chosen.tables)
    columns = [
        measure(t.sample(chosen.rows, random_state=chosen.seed) if chosen.rows else t, chosen.seed) for t in tables
    ]
    lines = ([case, *(column[case] for column in columns)] for case in columns[0])
    print_table(["Measure", *map(str.capitalize, chosen.tables)], lines)


if __name__ == "__main__":
    main()
