"""Repeating the paper's experiments."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from auditor.files import write_new
from auditor.study import plots
from auditor.study import reproduce as study

Row = study.Row


@dataclass(frozen=True)
class Experiment:
    run: Callable[[int], Iterable[Row]]
    title: str
    remark: str  # how to read it beside the paper


EXPERIMENTS = {
    "hash_uniformity": Experiment(
        study.hash_uniformity, "The keyed hash is uniform", "An even share is 1/16 = 0.0625."
    ),
    "distortion": Experiment(
        study.distortion,
        "Marking moves the distribution by at most p_w",
        "The bound is on the laws. A table of 100,000 rows can pass it by about 0.001.",
    ),
    "true_positives": Experiment(
        study.true_positives,
        "Simulations 1 to 3: the distance after the inverse",
        "The paper states 10,000 rows. Its table 3 roughly fits that, but tables 1 and 2 fit 100,000: "
        "the distance is sampling noise, and falls "
        "with the root of the rows. Its p of 0 is 1/501 here. 'Named' is the key test, among 1,000 buyers.",
    ),
    "resynthesis": Experiment(
        study.resynthesis,
        "Simulation 4: re-synthesis",
        "The paper used TabSyn, which moved the table by 0.069 and left a distance of 0.056, with p 0. "
        "Here the network is TabularARGN. 'Named' is the key test, among 1,000 buyers. "
        "Needs the extra: tabwitness[neural].",
    ),
    "replacement": Experiment(
        study.replacement,
        "Simulation 5: replacement by uniform rows",
        "The paper has a small distance up to 100 rounds and 0.5 after 200. We read its 0.98 as the share kept: "
        "were it the share replaced, one round would erase the table. The key test never fades, because the "
        "copy's support, from which the new rows come, itself holds the key's targets.",
    ),
    "false_positives": Experiment(
        study.false_positives,
        "Simulation 6: false positives under two other priors",
        "The level is 0.01, which holds only for laws from the test's own prior. The first prior's laws are nearly "
        "flat, and at p_w 0.1 their distances crowd about the cut-off, which moves with each set of 500 draws. "
        "The paper gives one run; 'rate' is the mean of many. This test names nobody.",
    ),
    "wrong_keys": Experiment(
        study.wrong_keys,
        "Not in the paper: wrong keys, at the level 0.01",
        "Any table near the reference beats a random prior under any key, so only the key test may name a buyer.",
    ),
}


def reproduce(only: Sequence[str], seed: int, advance: Callable[[int, int], None]) -> dict[str, list[Row]]:
    """The experiments named, or all."""
    results: dict[str, list[Row]] = {}
    chosen = [name for name in EXPERIMENTS if name in only or not only]
    for name in chosen:
        advance(len(results), len(chosen))
        results[name] = list(EXPERIMENTS[name].run(seed))
    return results


def write_results(results: Mapping[str, list[Row]], text: str, folder: Path) -> list[Path]:
    files = plots.draw(results) | {"results.txt": text.encode(), "results.json": json.dumps(results, indent=1).encode()}
    return sorted(write_new(folder / name, data, overwrite=True) for name, data in files.items())
