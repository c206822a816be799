"""`reproduce`"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit, progress, table
from auditor.jobs.admin.reproduce import EXPERIMENTS, Experiment, Row, reproduce, write_results


@click.command()
@click.option("--out", type=options.PATH, default="reproduction", show_default=True, help="A folder for the results.")
@click.option("--only", type=click.Choice(list(EXPERIMENTS)), multiple=True, help="Run only this experiment.")
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, show_default=True)
@options.common
def command(out: Path, only: Sequence[str], seed: int) -> None:
    """Repeat the paper's experiments, as tables and plots. Earlier results in the folder are replaced."""
    with progress("Reproducing") as advance:
        results = reproduce(only, seed, advance)
    lines = [line for name, rows in results.items() for line in _lines(EXPERIMENTS[name], rows)]
    files = write_results(results, "\n".join(lines), out)
    emit({"seed": seed, **results, "files": files}, [*lines, f"Tables and plots: {out}"])


def _lines(experiment: Experiment, rows: Sequence[Row]) -> Iterator[str]:
    yield experiment.title
    headings = [heading.replace("_", " ").replace("p w", "p_w") for heading in (rows[0] if rows else ())]
    cells = ([f"{v:.4g}" if isinstance(v, float) else v for v in row.values()] for row in rows)
    yield from table(headings, cells, "Not run.")
    yield experiment.remark
    yield ""
