"""`validate`"""

from collections.abc import Iterator

import click

from auditor.cli import options
from auditor.cli.output import emit, progress, table
from auditor.cli.unlock import open_vault
from auditor.jobs.admin.validate import Validated, validate
from auditor.stored import to_json
from auditor.study.validation import LEVELS


@click.command()
@click.argument("dataset", required=False)
@click.option("--buyers", type=click.IntRange(2, 100_000), default=1000, show_default=True, help="Keys a trial.")
@click.option("--trials", type=click.IntRange(1, 10_000), default=40, show_default=True)
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, show_default=True)
@options.common
def command(dataset: str | None, buyers: int, trials: int, seed: int) -> None:
    """Measure false accusations and power on one data set, or on all. Later reports cite the result."""
    records = open_vault()
    with progress("Validating") as advance:
        results = validate(records, dataset, buyers, trials, seed, advance)
    emit(
        {"validations": [{"dataset": name, **to_json(result)} for name, result in results.items()]},
        (line for name, result in results.items() for line in _lines(name, result)),
    )


def _lines(dataset: str, result: Validated) -> Iterator[str]:
    yield f"Data set {dataset}, p_w {result.p_w:g}, {result.buyers:,} keys a trial"
    yield ""
    yield from table(
        ["Wrong keys", "Pairs", *(f"Share with p <= {level:g}" for level in LEVELS), "Named"],
        (
            (row.kind, f"{row.pairs:,}", *(f"{share:.5f}" for share in row.share_at_most.values()), row.named)
            for row in result.false_accusations
        ),
    )
    yield ""
    rows = ((f"{row.rows:,}", f"{row.named} of {row.trials}") for row in result.power)
    in_order = ((f"{row.rows:,} in a row", f"{row.named} of {row.trials}") for row in result.power_in_order)
    yield from table(["Rows leaked", "Right buyer named"], [*in_order, *rows])
    yield "The leaks are resampled from the reference, so a table that differs from it may need more rows."
    if prior := result.prior:
        yield ""
        yield (
            f"The inverse test rejects {prior.false_positive_rate:.1%} of laws from its own prior, "
            f"{prior.flat_law_rate:.1%} of flat ones and {prior.peaked_law_rate:.1%} of peaked ones."
        )
        yield f"It also rejects for {prior.wrong_key_rate:.1%} of wrong keys on unmarked rows, so it names nobody."
