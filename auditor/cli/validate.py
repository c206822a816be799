"""`validate`"""

from collections.abc import Iterator
from typing import Any

import click

from auditor.cli import options
from auditor.cli.output import emit, progress, table
from auditor.cli.unlock import open_vault
from auditor.errors import AuditorError
from auditor.records import datasets
from auditor.study.validation import LEVELS, Validation
from auditor.version import METHOD
from vault.keys import secret_of
from vault.log import now


@click.command()
@click.argument("dataset", required=False)
@click.option("--buyers", type=click.IntRange(2, 100_000), default=1000, show_default=True, help="Keys a trial.")
@click.option("--trials", type=click.IntRange(1, 10_000), default=40, show_default=True)
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, show_default=True)
@options.common
def command(dataset: str | None, buyers: int, trials: int, seed: int) -> None:
    """Measure false accusations and power on one data set, or on all. Later reports cite the result."""
    vault = open_vault()
    records = [vault.datasets.require(dataset)] if dataset else vault.datasets.all()
    if not records:
        raise AuditorError("there are no data sets; see `tabwitness dataset add`")
    results = []
    for record in records:
        loaded = datasets.load(vault, record)
        issued = [(secret_of(key), key["p_w"]) for key in vault.keys.all(dataset_id=record.id)]
        with progress(f"Validating {loaded.name}") as advance:
            measured = Validation(loaded.reference, loaded.model, buyers, trials, seed).run(issued, advance)
        result = {"at": now(), "method": METHOD, **measured}
        vault.settings.set(f"validation {record.id}", result)
        results.append({"dataset": loaded.name, **result})
    emit({"validations": results}, (line for result in results for line in _lines(result)))


def _lines(result: dict[str, Any]) -> Iterator[str]:
    yield f"Data set {result['dataset']}, p_w {result['p_w']:g}, {result['buyers']:,} keys a trial"
    yield ""
    yield from table(
        ["Wrong keys", "Pairs", *(f"Share with p <= {level:g}" for level in LEVELS), "Named"],
        (
            (
                row["kind"],
                f"{row['pairs']:,}",
                *(f"{share:.5f}" for share in row["share_at_most"].values()),
                row["named"],
            )
            for row in result["false_accusations"]
        ),
    )
    yield ""
    rows = ((f"{row['rows']:,}", f"{row['named']} of {row['trials']}") for row in result["power"])
    yield from table(["Rows leaked", "Right buyer named"], rows)
    yield "The leaks are resampled from the reference, so a table that differs from it may need more rows."
    if prior := result["prior"]:
        yield ""
        yield (
            f"The inverse test rejects {prior['false_positive_rate']:.1%} of laws from its own prior, "
            f"{prior['flat_law_rate']:.1%} of flat ones and {prior['peaked_law_rate']:.1%} of peaked ones."
        )
        yield f"It also rejects for {prior['wrong_key_rate']:.1%} of wrong keys on unmarked rows, so it names nobody."
