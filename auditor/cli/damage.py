"""`--damage`, and the summary of the damage that a plan does."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from auditor.cli import options
from auditor.errors import AuditorError
from auditor.watermark.damage import Damage

option = click.option("--damage", "report", type=options.PATH, help="Write a damage report (.html or .pdf).")


def summary(damage: Damage | None) -> Iterator[str]:
    """A data set that an older release registered has none."""
    if damage is None:
        return
    if damage.columns:
        listed = ", ".join(f"{each.column} {each.share:.1%} ({each.how})" for each in damage.columns)
        yield f"Rows changed: {damage.rows_changed_share:.1%}. Columns that change: {listed}."
    for name, moves in (("by one column", damage.totals), ("by two", damage.crossed_totals)):
        for move in moves[:1]:
            yield f"Largest move of a group total, {name}: {move.change:+.1%} ({move.title})."
    for worst in damage.coefficients[:1]:
        yield f"Largest move of a regression coefficient: {damage.worst_shift:.1f} standard errors ({worst.title})."


@contextmanager
def after(done: str) -> Iterator[None]:
    """A report that fails must not make the user repeat what is already recorded."""
    try:
        yield
    except AuditorError as error:
        raise AuditorError(f"{done}, but the damage report was not written: {error}") from None


def written(path: Path | None) -> list[str]:
    return [f"Damage report: {path}"] if path else []
