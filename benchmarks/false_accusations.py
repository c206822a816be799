"""How often does a wrong key reach each level? Fresh random keys, every kind of plan, hostile tables."""

import argparse
import secrets
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.stats import binom

import auditor
from auditor.study import holders, hostile, orders
from auditor.study.validation import WrongKeys
from auditor.watermark.key_set import KeySet
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.planning import make_model
from benchmarks.common import halves, print_table

COLUMNS = {
    "adult": (("education", "relationship", "sex", "income"), ("occupation", "workclass"), "sex", "race"),
    "bank": (("marital", "education", "housing"), ("job", "month"), "housing", "contact"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=10_000, help="fresh keys in each round")
    parser.add_argument("--rounds", type=int, default=8)
    parser.add_argument("--plan", choices=list(hostile.plan_kinds(*COLUMNS["adult"])), help="only this kind")
    parser.add_argument("--rows", action="store_true", help="try the row test, on innocent buyers of the same rows")
    parser.add_argument("--drawn", action="store_true", help="the same, for plans with --tolerance and --colluders")
    parser.add_argument("--order", action="store_true", help="the same, for the test of the order")
    chosen = parser.parse_args()
    accuse = holders.accuse if chosen.rows or chosen.drawn else hostile.accuse
    random, groups = np.random.default_rng(), defaultdict(list)
    for name, columns in COLUMNS.items():
        first, second = halves(name)
        reference = auditor.plan(first, p_w=0, withhold=0.1).reference
        table = {c: pd.Index(labels).get_indexer(second[c]).astype(np.int32) for c, labels in reference.labels.items()}
        kinds = {} if chosen.order else hostile.plan_kinds(*columns)
        for _ in range(chosen.rounds if chosen.order else 0):
            shuffled = Model.build(reference, Plan((), p_w=0, shuffle=True))
            key_set = KeySet(shuffled, [secrets.token_bytes(32) for _ in range(chosen.keys)], 0)
            for case, tally in orders.accuse(reference, key_set, random):
                for group in ("All", f"Table: {case}"):
                    groups[group].append(tally)
        models = holders.drawn_plans(reference, kinds["plausible"]) if chosen.drawn else {}
        for kind, request in () if chosen.drawn else kinds.items():
            if chosen.plan in (None, kind) and not (chosen.rows and (request.withhold or not request.p_w)):
                models[kind] = make_model(reference, request)
        for kind, model in models.items():
            for _ in range(chosen.rounds):
                keys = [secrets.token_bytes(32) for _ in range(chosen.keys)]
                for case, tally in accuse(reference, model, table, keys, random):
                    for group in ("All", f"Plan: {kind}", f"Table: {case}"):
                        groups[group].append(tally)
    headings = ["Pairs of table and wrong key", "Count", *(f"p <= {level:g}" for level in hostile.LEVELS), "Named"]
    print_table(headings, (row(group, groups[group]) for group in sorted(groups)))


def row(group: str, tallies: list[WrongKeys]) -> list[object]:
    pairs, shares = sum(tally.pairs for tally in tallies), []
    for level in hostile.LEVELS:
        count = sum(tally.at_most[level] for tally in tallies)
        shares.append(f"{count / pairs:.2g}" + " OVER" * bool(binom.sf(count - 1, pairs, level) < 0.001))
    return [group, f"{pairs:,}", *shares, sum(tally.named for tally in tallies)]


if __name__ == "__main__":
    main()
