"""How small a block of a buyer's copy the guard sees in 220,000 rows, when 100 buyers hold copies."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import auditor
from auditor.engine.dataset import Dataset
from auditor.engine.judge import Judge
from auditor.engine.marking import Marker
from auditor.engine.resale import Screen
from auditor.engine.verdict import Key
from auditor.jobs.own_keys import mark_frame
from auditor.tables.frames import as_table
from auditor.watermark.keyed import throwaway_secrets
from benchmarks.common import Row, halves, run_parts

POOL, BUYERS, RUNS = 220_000, 100, 10
BLOCKS = (0, 100, 200, 400, 800, 1600)


def refusals(name: str) -> Iterator[Row]:
    reference, sold = halves(name)
    watermark = auditor.plan(reference)
    dataset = Dataset("", watermark.reference, watermark.model, "")
    stock, pools = Marker(dataset).stock_of(as_table(sold)), pd.concat([reference, sold])
    bare = [Key(str(i), str(i), "", 0.05, secret) for i, secret in enumerate(throwaway_secrets("resale", BUYERS))]
    judge = Judge([dataset], [replace(key, stocks=("sold",)) for key in bare], None, lambda _: stock)
    by_rows, by_counts = np.zeros((2, len(BLOCKS)), dtype=int)
    for run in range(RUNS):
        copy, pool = (
            mark_frame(dataset, sold, bare[run].secret, 0.05)[0],
            pools.sample(POOL, replace=True, random_state=run),
        )
        for i, size in enumerate(BLOCKS):
            table = pd.concat([pool[: 20_000 * run], copy[:size], pool[20_000 * run :]])
            screen = Screen(dataset, Marker(dataset).stock_of(as_table(table)), lambda: iter([stock]))
            counted = any(screen.in_stretches(bare))
            by_counts[i] += counted
            by_rows[i] += counted or any(screen.in_altered_rows(judge))
    yield f"{name.capitalize()}, the copy's stock kept", *by_rows
    yield f"{name.capitalize()}, by counts alone", *by_counts


def adult() -> Iterator[Row]:
    return refusals("adult")


def bank() -> Iterator[Row]:
    return refusals("bank")


if __name__ == "__main__":
    run_parts(
        __doc__, [f"Runs of {RUNS} refused, by rows in the block", *(f"{size:,}" for size in BLOCKS)], adult, bank
    )
