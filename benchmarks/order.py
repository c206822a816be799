"""What do a few rows of a shuffled copy give away? 1,000 buyers of the same rows, alpha 1e-6, no identifier.

Each run sells the whole table to a new buyer, with `--p-w 0 --shuffle`. Leaks go through the same matching and tests
as a scan.
"""

import argparse
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from benchmarks import leakers
from benchmarks.common import load, print_table
from benchmarks.market import COMPANIES, IDENTIFIERS, Market, Tally

Frame = pd.DataFrame
TABLES = ("adult", "bank", COMPANIES, "flights", "txhousing", "weather", "mushroom", "nursery")
_FEW_LABELS = 50


def leaks(copies: Sequence[Frame], run: int) -> Iterator[tuple[str, Frame, list[int]]]:
    random, copy, own = np.random.default_rng(run), copies[run], [run]
    labelled = [column for column in copy.columns if 1 < copy[column].nunique() <= _FEW_LABELS]

    def stretch(rows: Frame, count: int) -> Frame:
        start = random.integers(len(rows) - count + 1)
        return rows[start : start + count]

    yield "The first 3 rows", copy[:3], own
    yield "The first 5 rows", copy[:5], own
    yield "Any 5 in a row", stretch(copy, 5), own
    half = np.sort(random.permutation(len(copy.columns))[: (len(copy.columns) + 1) // 2])
    yield "10 rows, half the columns", stretch(copy, 10).iloc[:, half], own
    yield "10 rows, 10% of cells replaced", stretch(leakers.noisy(stretch(copy, 2000), 0.1, random), 10), own
    yield "10 rows after a filter", stretch(leakers.filtered(copy, labelled, random), 10), own
    yield "10 rows reversed", stretch(copy, 10)[::-1], own
    yield "25 rows scattered, in their order", copy.iloc[np.sort(random.choice(len(copy), 25, replace=False))], own
    in_groups = copy.sort_values(random.choice(labelled), kind="stable")  # which is what `--sort` writes
    yield "10 rows, with `--sort` on up to 50 labels", stretch(in_groups, 10), own
    three = [(run + i) % len(copies) for i in range(3)]
    yield "Three buyers' first 5 rows in one file: all three", pd.concat([copies[i][:5] for i in three]), three
    yield "Five pages of 2 rows, in any order", pd.concat([stretch(copy, 2) for _ in range(5)]), own
    yield "25 rows, sorted by all columns", stretch(copy, 25).sort_values(list(copy.columns)), own
    if run % 4 == 0:
        yield "The copy, sorted by one column", copy.sort_values(random.choice(copy.columns)), own


def measure(name: str, runs: int) -> dict[str, str]:
    table, tally = load(name), Tally()
    market = Market(table, 0, p_w=0, shuffle=True)
    market.offer(table)
    copies = [market.sell(table, buyer).drop(columns=list(IDENTIFIERS), errors="ignore") for buyer in range(runs + 2)]
    for run in range(runs):
        for case, leak, sources in leaks(copies, run):
            tally.add(case, "", market.named(leak), sources)
    return tally.cells()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--runs", type=int, default=20)
    chosen = parser.parse_args()
    cells = [measure(name, chosen.runs) for name in chosen.tables]
    print_table(["Leak", *chosen.tables], ([case, *(each[case] for each in cells)] for case in cells[0]))


if __name__ == "__main__":
    main()
