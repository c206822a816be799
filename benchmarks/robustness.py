"""Does the default mark survive what leakers do? 1,000 buyers, alpha 1e-6, half of each table as the reference.

Each run sells to a new buyer. Leaks go through the same matching and tests as a scan.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score

from auditor.jobs.own_keys import mark_frame
from auditor.study import neural
from auditor.watermark.guard import Guard
from benchmarks import draws, leakers, synthesis
from benchmarks.common import TABLES, halves, print_table
from benchmarks.market import COMPANIES, IDENTIFIERS, Market, Tally

Frame = pd.DataFrame
PREDICTED = {"adult": "income", "bank": "y", "mushroom": "class", "nursery": "class"}
RUNS_WITH_AUC = 2
TVAE_RUNS, TVAE_EPOCHS = 2, 50


def auc(train: Frame, test: Frame, target: str) -> float:
    """Of gradient boosting, for the target's commonest label against the rest."""

    def coded(table: Frame) -> Frame:
        columns = {}
        for name in train.columns.drop(target):
            labels = pd.Index(test[name].unique())
            numbers = pd.to_numeric(table[name], errors="coerce")
            columns[name] = (
                numbers if len(labels) > 50 else pd.Categorical.from_codes(labels.get_indexer(table[name]), labels)
            )
        return Frame(columns).drop(columns=list(IDENTIFIERS), errors="ignore")

    label = test[target].mode()[0]
    if (train[target] == label).nunique() < 2:
        return 0.5
    model = HistGradientBoostingClassifier(early_stopping=False, random_state=0).fit(
        coded(train), train[target] == label
    )
    return float(roc_auc_score(test[target] == label, model.predict_proba(coded(test))[:, 1]))


def leaks(market: Market, reference: Frame, table: Frame, run: int) -> Iterator[tuple[str, str, Frame, Sequence[int]]]:
    random, buyers = np.random.default_rng(run), range(5 * run, 5 * run + 5)
    copies, columns = [market.sell(table, buyer) for buyer in buyers], list(market.dataset.reference.columns)
    copy, own = copies[0], buyers[:1]
    market.offer(table)
    yield "Whole copy", "", copy, own
    for size in (500, 1000, 2000, 4000):
        yield f"{size:,} random rows", "", copy.sample(size, random_state=random), own
    yield "Filtered to one label of a column", "", leakers.filtered(copy, columns, random), own
    yield "Duplicates removed", "", copy[columns].drop_duplicates(), own
    for parts in (1, 4):
        filler = table.sample(parts * len(copy) // 5, random_state=random)
        yield (
            f"A fifth of it, diluted 1:{parts}",
            "",
            pd.concat([copy.sample(frac=0.2, random_state=random), filler]),
            own,
        )
    for column in columns:
        yield "Worst column dropped", column, copy.drop(columns=column), own
        yield "Worst column overwritten", f"{column} shuffled", leakers.overwritten(copy, column, random), own
        yield "Worst column overwritten", f"{column} fixed", copy.assign(**{column: copy[column].mode()[0]}), own
    yield "Labels under 1% replaced", "", leakers.cleaned(copy), own
    for share in (0.1, 0.3):
        yield f"{share:.0%} of cells replaced", "", leakers.noisy(copy, share, random), own
    for count in (2, 5):
        yield f"{count} copies mixed, all named", "", leakers.mixed(copies[:count], random), buyers[:count]
    yield "CART re-synthesis", "", leakers.cart(copy[columns], random), own
    yield "Gaussian copula", "", leakers.copula(copy[columns], random), own
    if run < TVAE_RUNS and neural.installed("TVAE"):
        yield "TVAE re-synthesis", "", leakers.tvae(copy[columns], random, TVAE_EPOCHS), own
    yield "Two buyers drop the rows that differ", "", leakers.compared(*copies[:2]), buyers[:2]
    yield "Spikes flattened, plan known", "", leakers.flattened(copy, market.plan.layers, random), own
    for _ in range(5):
        copy = mark_frame(market.dataset, copy, random.bytes(32), market.plan.p_w, int(random.integers(2**32)))[0]
    yield "Five decoy marks added, plan known", "", copy, own
    synthetic = leakers.cart(reference[columns], random)
    for case, sold in (("A table synthesized for each buyer", synthetic), ("The reference itself sold", reference)):
        market.offer(sold)
        yield case, "", market.sell(sold, own[0]), own


def rows(name: str, runs: int, seed: int) -> dict[str, str]:
    """Small leaks, and buyers who compare copies. No leak holds an identifier."""
    (reference, stock), tally = halves(name, seed), Tally()
    market, hidden = Market(reference, seed), [column for column in stock if column in IDENTIFIERS]
    market.offer(stock)
    reference, table = reference.drop(columns=hidden), stock.drop(columns=hidden)
    measured = [column for column in table if column not in market.dataset.reference.labels]
    copies = [market.sell(stock, buyer).drop(columns=hidden) for buyer in range(runs + 9)]
    for run in range(runs):
        random, copy, ten = np.random.default_rng([seed, run]), copies[run], copies[run : run + 10]
        sample, half = partial(copy.sample, random_state=random), random.permutation(table.columns)[::2]
        cases = {
            "100 random rows": (sample(100), 1, 1),
            "200 random rows": (sample(200), 1, 1),
            "300 rows, 10% of cells replaced": (
                leakers.noisy(copy, 0.1, random).sample(300, random_state=random),
                1,
                1,
            ),
            "600 rows, a random half of the columns": (sample(600)[half], 1, 1),
            "1,000 rows among 100,000 that are not ours": (
                pd.concat([leakers.strangers(reference, measured, 100_000, random), sample(1000)]),
                1,
                1,
            ),
            "Two buyers drop the rows that differ: both named": (leakers.compared(*ten[:2]), 2, 2),
            "Ten buyers mix their copies: nine named": (leakers.mixed(ten, random), 10, 9),
            "Ten buyers drop the rows that differ: nine named": (leakers.compared(*ten), 10, 9),
            "Three take each cell's commonest value: one named": (leakers.voted(ten[:3], random), 3, 1),
        }
        for case, (leak, buyers, least) in cases.items():
            tally.add(case, "", market.named(leak), range(run, run + buyers), least)
        unmarked = table.sample(frac=1, random_state=random)
        tally.hits["The unmarked stock: a lead, nobody named"][""].append(market.is_lead(unmarked))
        others = reference.sample(frac=1 / (run + 1), random_state=random)
        tally.hits["Other rows of the population: no lead"][""].append(not market.is_lead(others))
    return tally.cells()


def survival(name: str, runs: int, seed: int, stocked: bool = True) -> dict[str, str]:
    (reference, table), tally = halves(name, seed), Tally()
    market, baseline = Market(reference, seed, stocked), auc(table, reference, PREDICTED[name])
    for run in range(runs):
        scored = {"A table synthesized for each buyer", "The reference itself sold"}  # trained on the test rows
        for case, variant, leak, sources in leaks(market, reference, table, run):
            tally.add(case, variant, market.named(leak), sources)
            if run < RUNS_WITH_AUC and case not in scored and not variant.startswith(PREDICTED[name]):
                scored.add(case)
                tally.losses[case].append(baseline - auc(leak, reference, PREDICTED[name]))
    return tally.cells() | cost(market, reference, table, PREDICTED[name], runs)


def cost(market: Market, reference: Frame, table: Frame, target: str, runs: int) -> dict[str, str]:
    """The worst of the runs."""
    baseline, known, found = auc(table, reference, target), market.dataset.reference, []
    guard = Guard(known)
    for secret in market.secrets[:runs]:
        copy, tally = mark_frame(market.dataset, table, secret, market.plan.p_w, None if market.stocked else len(found))
        before, after = ({c: pd.Index(known.labels[c]).get_indexer(t[c]) for c in known.columns} for t in (table, copy))
        impossible = 0
        for column in known.columns:
            rows = np.flatnonzero(before[column] != after[column])
            for other, barred in guard.impossible(column).items() if len(rows) else ():
                impossible += int(barred[after[other][rows], after[column][rows]].sum())
        shown = tally.to_json()
        shift, loss = max(shown["marginal_shift"].values()), baseline - auc(copy, reference, target)
        found.append((shown["cells_changed_share"], impossible, shift, shown["largest_label_growth"], loss))
    cells, impossible, shift, growth, loss = np.max(found, axis=0)
    return {
        "Cost: cells changed": f"{cells:.2%}",
        "Cost: impossible pairs": f"{impossible:.0f}",
        "Cost: marginal shift": f"{shift:.4f}",
        "Cost: growth of a label of 100 rows or more": f"{growth:.1%}",
        "Cost: AUC lost": f"{loss:.4f}",
    }


def withholding(name: str, runs: int, seed: int) -> dict[str, str]:
    (reference, table), tally, edited = halves(name, seed), Tally(), 0
    for share, whole, without in ((0.05, 600, 1500), (0.5, 50, 120)):
        market = Market(reference, seed, p_w=0, withhold=share)
        for run in range(runs):
            copy, random = market.sell(table, run), np.random.default_rng(run)
            edited += int((copy != table.loc[copy.index]).sum().sum())
            tally.add(
                f"Withhold {share}: {whole} rows", "", market.named(copy.sample(whole, random_state=random)), [run]
            )
            for column in copy:
                named = market.named(copy.sample(without, random_state=random).drop(columns=column))
                tally.add(f"Withhold {share}: {without:,} rows, worst column lost", column, named, [run])
    return tally.cells() | {"Cells changed": str(edited)}


def resisting(name: str, runs: int, seed: int) -> dict[str, str]:
    """What `--resist synthesis` costs, and what else it survives."""
    reference, table = halves(name, seed)
    market, tally = Market(reference, seed, resist="synthesis"), Tally()
    market.offer(table)
    for run in range(runs):
        copy = market.sell(table, run)
        tally.add("200 random rows", "", market.named(copy.sample(200, random_state=run)), [run])
        for column in market.plan.columns:
            tally.add("Worst column dropped", column, market.named(copy.drop(columns=column)), [run])
    layers = "; ".join(f"{', '.join(layer.x)} to {layer.y[0]}" for layer in market.plan.layers)
    costs = cost(market, reference, table, PREDICTED.get(name, "ownership"), runs)
    return {"Layers": layers, "p_w": str(market.plan.p_w)} | costs | tally.cells()


def generated(generator: str, name: str, runs: int, seed: int, **options: str) -> dict[str, str]:
    reference, table = halves(name, seed)
    return synthesis.resynthesized(Market(reference, seed, **options), table, generator, runs)


MEASURES = {measure.__name__: measure for measure in (rows, withholding, survival)}
MEASURES["counts"] = partial(survival, stocked=False)
SYNTHESIS = {
    "resist": resisting,
    **{f"resist-{part}": partial(generated, name, resist="synthesis") for part, name in synthesis.PARTS.items()},
    "default-argn": partial(generated, synthesis.PARTS["argn"]),
}
DRAWS = {"tolerance": draws.tolerance, "colluders": draws.colluders}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tables", nargs="+", default=[*TABLES, COMPANIES], choices=[*TABLES, COMPANIES])
    parser.add_argument(
        "--only", nargs="+", default=list(MEASURES | DRAWS | SYNTHESIS), choices=MEASURES | DRAWS | SYNTHESIS
    )
    parser.add_argument("--jobs", type=int, default=2)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for measure in map((MEASURES | DRAWS | SYNTHESIS).get, chosen.only):
        tables = [name for name in chosen.tables if name in TABLES or measure is rows]
        if measure in (DRAWS | SYNTHESIS).values():
            tables = [name for name in chosen.tables if name in ("adult", "bank", COMPANIES)]
        with ProcessPoolExecutor(chosen.jobs) as pool:
            columns = list(pool.map(partial(measure, runs=chosen.runs, seed=chosen.seed), tables))
        lines = ([case, *(column[case] for column in columns)] for case in (columns[0] if columns else ()))
        print_table(["Case", *map(str.capitalize, tables)], lines)


if __name__ == "__main__":
    main()
