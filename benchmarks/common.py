"""The public tables, and Markdown output."""

import argparse
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import pandas as pd

DATA = Path(os.environ.get("BENCHMARK_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
TABLES = ("adult", "bank", "mushroom", "nursery")

Row = Sequence[object]


def load(name: str) -> pd.DataFrame:
    path = DATA / f"{name}.csv.gz"
    if not path.is_file():
        raise SystemExit(f"{path}: not found; set BENCHMARK_DATA to the folder of the four UCI tables")
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def permission(table: pd.DataFrame) -> dict[str, str | list[str]]:
    """The plan options without which a table's labels would not be edited."""
    if "company_name" in table:
        return {"edit": ["sector", "industry", "ownership", "crm", "email_status"]}
    if "has_nurs" in table or "cap-shape" in table:  # Nursery is all key, and Mushroom nearly all look-ups
        return {"rule": f"free({', '.join(table)})"}
    return {}


def halves(name: str, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = load(name).sample(frac=1, random_state=seed, ignore_index=True)
    return table[: len(table) // 2], table[len(table) // 2 :].reset_index(drop=True)


def print_table(headings: Sequence[str], rows: Iterable[Row]) -> None:
    for row in (headings, ["---"] * len(headings)):
        print(f"| {' | '.join(row)} |")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def run_parts(description: str | None, headings: Sequence[str], *parts: Callable[[], Iterable[Row]]) -> None:
    """Print the rows of the parts named on the command line, or of all."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=named, default=list(named))
    print_table(headings, (row for name in parser.parse_args().only for row in named[name]()))
