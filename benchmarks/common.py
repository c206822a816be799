"""The public tables, and Markdown output."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

DATA = Path(os.environ.get("BENCHMARK_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
TABLES = ("adult", "bank", "mushroom", "nursery")


def load(name: str) -> pd.DataFrame:
    path = DATA / f"{name}.csv.gz"
    if not path.is_file():
        raise SystemExit(f"{path}: not found; set BENCHMARK_DATA to the folder of the four UCI tables")
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def halves(name: str, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = load(name).sample(frac=1, random_state=seed, ignore_index=True)
    return table[: len(table) // 2], table[len(table) // 2 :].reset_index(drop=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (headings, ["---"] * len(headings)):
        print(f"| {' | '.join(row)} |")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
