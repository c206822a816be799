"""Writing one more buyer's copy of the companies list, with 4% of its rows edited, beside a plain write by pandas."""

import io
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from auditor.tables.read.source import own_file
from auditor.tables.table import Table
from auditor.tables.write import Change, write_copy
from benchmarks.commands import scratch
from benchmarks.common import Row, load, run_parts

EDITED_SHARE = 0.04
PLAIN = {"csv": pd.DataFrame.to_csv, "parquet": pd.DataFrame.to_parquet, "xlsx": pd.DataFrame.to_excel}


def seconds(work: Callable[[], object], times: int) -> float:
    """Of the processor, after a first run that is not counted."""
    taken = []
    for _ in range(times + 1):
        start = time.process_time()
        work()
        taken.append(time.process_time() - start)
    return statistics.median(taken[1:])


def some_changes(table: Table) -> list[Change]:
    random, column, changes = np.random.default_rng(0), table.names.index("industry"), []
    for chunk in table.chunks():
        labels = chunk.parse([column])[0].to_pylist()
        rows = np.flatnonzero(random.random(len(labels)) < EDITED_SHARE)
        new = [labels[row] for row in random.integers(len(labels), size=len(rows))]
        changes.append(Change(chunk, np.ones(len(labels), dtype=bool), {column: (rows, new)}))
    return changes


def compare(name: str, frame: pd.DataFrame, kind: str, out: str, columns: list[int] | None = None) -> Row:
    times, wanted = 1 if out == "xlsx" else 9, frame.iloc[:, columns] if columns else frame
    with scratch() as folder:
        PLAIN[kind](frame, path := folder / f"table.{kind}", index=False)
        with own_file(path) as source, source.table() as table:
            write = partial(write_copy, table, some_changes(table), name=Path(folder, f"copy.{out}"), columns=columns)
            ours = seconds(lambda: write(stream=io.BytesIO()), times)
    plain = seconds(lambda: PLAIN[out](wanted, io.BytesIO(), index=False), times)
    return f"{kind} to {out}{name}", f"{ours * 1000:,.0f} ms", f"{plain * 1000:,.0f} ms", f"{ours / plain:.2f}"


def text_and_parquet() -> Iterator[Row]:
    frame = load("companies-2026-10")
    for out in ("csv", "parquet"):
        yield from (compare("", frame, kind, out) for kind in ("csv", "parquet"))
        yield compare(", 7 columns", frame, "csv", out, list(range(7)))
        yield compare(", sorted by the edited column", frame.sort_values(["industry", "company_id"]), "csv", out)


def workbooks() -> Iterator[Row]:
    frame = load("companies-2026-10")
    yield from (compare("", frame, kind, "xlsx") for kind in ("csv", "xlsx"))
    yield compare(", 7 columns", frame, "xlsx", "xlsx", list(range(7)))


if __name__ == "__main__":
    run_parts(__doc__, ("Copy", "tabwitness", "pandas", "Ratio"), text_and_parquet, workbooks)
