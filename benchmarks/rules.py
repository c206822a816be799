"""Rows that newly break a rule, by a checker that shares no code with the planner; and the time that planning takes."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import auditor
from auditor.jobs.selling.choices import Refusal
from auditor.jobs.selling.planning import Planned
from auditor.study.customers import customers
from auditor.study.products import contacts, orders, prices
from auditor.tables.frames import as_table
from auditor.tables.reference import read_reference
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.planning import PlanRequest, make_model
from benchmarks.common import DATA, Row, load, run_parts
from tests import rule_checker

KEYS = throwaway_secrets("rules benchmark", 1000)
HEADINGS = ("Table", "Options", "Outcome", "Rules", "Locked", "Newly broken", "Smallest leak")


def row(name: str, table: pd.DataFrame, **options: object) -> Iterator[Row]:
    """A refusal is followed by the choices that change cells."""
    asked = " ".join(f"--{option} {value}" for option, value in options.items()) or "none"
    try:
        watermark = auditor.plan(table, **options)
    except Refusal as refusal:
        reaches = ", ".join(f"{c.mark.split()[0].lower()} {c.trace_rows:,}" for c in refusal.choices if c.trace_rows)
        yield name, asked, "refused", "", "", "", reaches
        for words in (choice.options for choice in refusal.choices):
            if "--edit" in words:
                yield from row(name, table, edit=words[1].split(","))
            elif "--tolerance" in words:
                yield from row(name, table, p_w=0, tolerance=words[3])
        return
    yield described(name, asked, table, watermark, watermark.outlook.trace_rows_with_stock)


def described(name: str, asked: str, table: pd.DataFrame, watermark: auditor.Watermark, reach: int | None) -> Row:
    copy, plan = watermark.mark(table, KEYS[0]), watermark.plan
    changed = ", ".join(column for column in table if (copy[column] != table[column]).any())
    broken = max(rule_checker.broken(table, copy).values(), default=0)
    return name, asked, f"changes {changed}", len(plan["rules"]), len(plan.get("locks", ())), broken, reach


def tables() -> Iterator[tuple[str, pd.DataFrame]]:
    for path in sorted(DATA.glob("*.csv.gz")):
        yield (name := path.name.removesuffix(".csv.gz")), load(name)


def real() -> Iterator[Row]:
    for name, table in tables():
        yield from row(name, table)


def made_up() -> Iterator[Row]:
    yield from row("contacts", contacts(10_000))
    yield from row("prices", prices(5000), tolerance=[f"{column}=1%" for column in ("open", "high", "low", "close")])
    yield from row("orders", orders(10_000), tolerance="price=1%")


def baseline() -> Iterator[Row]:
    """The same planner, told nothing of rules."""
    for name, table in tables():
        reference = read_reference(as_table(table))
        model = make_model(reference, PlanRequest())
        unruled = Planned(reference, replace(model, plan=replace(model.plan, rules=())))
        yield described(name, "no rules", table, auditor.Watermark.of(unruled), None)


def recomputed() -> Iterator[Row]:
    """A buyer works out every derived column again, and leaks some rows. The vendor has 1,000 buyers."""
    sold, adult = orders(10_000), load("adult")
    years = dict(zip(adult["education"], adult["education-num"], strict=True))

    def amounts(copy: pd.DataFrame) -> pd.DataFrame:
        net = copy["price"].astype(float) * copy["units"].astype(int)
        return copy.assign(net=net, tax=0.19 * net, total=1.19 * net, log_price=np.log(copy["price"].astype(float)))

    for name, table, options, rows, again in (
        ("orders", sold, {"p_w": 0, "tolerance": "price=1%"}, 50, amounts),
        ("adult", adult, {}, 200, lambda copy: copy.assign(**{"education-num": copy["education"].map(years)})),
    ):
        watermark, keys = auditor.plan(table, **options), {str(i): key for i, key in enumerate(KEYS)}
        named = np.zeros(2, dtype=int)
        for buyer in range(5):
            leak = watermark.mark(table, KEYS[buyer]).sample(rows, random_state=buyer)
            named += [
                watermark.key_test(each, keys, stock=table).buyers == [str(buyer)] for each in (leak, again(leak))
            ]
        yield name, f"{rows} rows leak", f"named in {named[0]} of 5; recomputed, in {named[1]} of 5", "", "", "", ""


def wide(rows: int = 100_000) -> pd.DataFrame:
    """36 columns of labels and 14 of numbers."""
    labels = [customers(rows, seed).add_suffix(f"_{seed}") for seed in range(3)]
    numbers = np.random.default_rng(9).lognormal(4, 1, (rows, 14)).round(2)
    return pd.concat([*labels, pd.DataFrame(numbers).add_prefix("amount_")], axis=1)


def speed() -> Iterator[Row]:
    table, start = wide(), time.process_time()
    reach = auditor.plan(table).outlook.trace_rows_with_stock
    yield "100,000 rows of 50 columns", "none", f"{time.process_time() - start:.1f} s of CPU", "", "", "", reach


if __name__ == "__main__":
    run_parts(__doc__, HEADINGS, real, made_up, baseline, recomputed, speed)
