"""`reproduce`"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit, progress, table
from auditor.files import new_file
from auditor.study import plots, reproduce

# name: (experiment, title, how to read it beside the paper)
_EXPERIMENTS = {
    "hash_uniformity": (reproduce.hash_uniformity, "The keyed hash is uniform", "An even share is 1/16 = 0.0625."),
    "distortion": (
        reproduce.distortion,
        "Marking moves the distribution by at most p_w",
        "The bound is on the laws. A table of 100,000 rows can pass it by about 0.001.",
    ),
    "true_positives": (
        reproduce.true_positives,
        "Simulations 1 to 3: the distance after the inverse",
        "The paper states 10,000 rows. Its table 3 roughly fits that, but tables 1 and 2 fit 100,000: "
        "the distance is sampling noise, and falls "
        "with the root of the rows. Its p of 0 is 1/501 here. 'Named' is the key test, among 1,000 buyers.",
    ),
    "resynthesis": (
        reproduce.resynthesis,
        "Simulation 4: re-synthesis",
        "The paper used TabSyn, which moved the table by 0.069 and left a distance of 0.056, with p 0. "
        "A network that smooths rare cells away moves it further. Needs the extra: tabwitness[neural].",
    ),
    "replacement": (
        reproduce.replacement,
        "Simulation 5: replacement by uniform rows",
        "The paper has a small distance up to 100 rounds and 0.5 after 200. We read its 0.98 as the share kept: "
        "were it the share replaced, one round would erase the table. The key test never fades, because the "
        "copy's support, from which the new rows come, itself holds the key's targets.",
    ),
    "false_positives": (
        reproduce.false_positives,
        "Simulation 6: false positives under two other priors",
        "The level is 0.01, which holds only for laws from the test's own prior. The first prior's laws are nearly "
        "flat, and at p_w 0.1 their distances crowd about the cut-off, which moves with each set of 500 draws. "
        "The paper gives one run; 'rate' is the mean of many. This test names nobody.",
    ),
    "wrong_keys": (
        reproduce.wrong_keys,
        "Not in the paper: wrong keys, at the level 0.01",
        "Any table near the reference beats a random prior under any key, so only the key test may name a buyer.",
    ),
}


@click.command()
@click.option("--out", type=options.PATH, default="reproduction", show_default=True, help="A folder for the results.")
@click.option("--only", type=click.Choice(list(_EXPERIMENTS)), multiple=True, help="Run only this experiment.")
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, show_default=True)
@options.common
def command(out: Path, only: Sequence[str], seed: int) -> None:
    """Repeat the paper's experiments, as tables and plots. Earlier results in the folder are replaced."""
    results: dict[str, list[reproduce.Row]] = {}
    chosen = [name for name in _EXPERIMENTS if name in only or not only]
    with progress("Reproducing") as advance:
        for name in chosen:
            advance(len(results), len(chosen))
            results[name] = list(_EXPERIMENTS[name][0](seed))
    lines = [line for name, rows in results.items() for line in _lines(name, rows)]
    texts = {"results.txt": "\n".join(lines), "results.json": json.dumps(results, indent=1)}
    files = plots.draw(results) | {name: text.encode() for name, text in texts.items()}
    for name, data in files.items():
        with new_file(out / name, overwrite=True) as stream:
            stream.write(data)
    emit({"seed": seed, **results, "files": sorted(out / name for name in files)}, [*lines, f"Tables and plots: {out}"])


def _lines(name: str, rows: Sequence[reproduce.Row]) -> Iterator[str]:
    _, title, remark = _EXPERIMENTS[name]
    yield title
    headings = [heading.replace("_", " ").replace("p w", "p_w") for heading in (rows[0] if rows else ())]
    cells = ([f"{v:.4g}" if isinstance(v, float) else v for v in row.values()] for row in rows)
    yield from table(headings, cells, "Not run.")
    yield remark
    yield ""
