"""Results on standard output, as text or JSON. Warnings and progress on standard error."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

import click

from auditor.stored import to_json

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Spell out control characters, so that a file's or buyer's name cannot drive the terminal."""
    return _UNPRINTABLE.sub(lambda found: ascii(found.group())[1:-1], text)


def wants_json() -> bool:
    return bool(click.get_current_context().meta.get("json"))


def emit(document: object, lines: Iterable[str], warnings: Iterable[str] = ()) -> None:
    """Print a command's result once: the document under `--json`, else the lines."""
    for warning in warnings:
        warn(warning)
    if wants_json():
        click.echo(json.dumps({"schema": 1, **to_json(document)}, default=_moment, allow_nan=False))
    elif text := "".join(f"{printable(line)}\n" for line in lines):
        click.echo(text, nl=False)


def warn(message: str) -> None:
    click.echo(f"warning: {printable(message)}", err=True)


def note(message: str) -> None:
    click.echo(printable(message), err=True)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "None.") -> Iterator[str]:
    """Lines of aligned columns. No cell is cut or wrapped, so ids can be copied."""
    from rich.cells import cell_len

    grid = [list(headings), *([_cell(value) for value in row] for row in rows)]
    if len(grid) == 1:
        yield empty
        return
    widths = [max(map(cell_len, column)) for column in zip(*grid, strict=True)]
    for row in grid:
        yield "  ".join(c + " " * (w - cell_len(c)) for c, w in zip(row, widths, strict=True)).rstrip()


@contextmanager
def progress(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `advance(done, total)`, which draws a bar when standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(printable(title)), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None)


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%d %H:%M:%S")
    return "-" if value is None else printable(str(value))


def _moment(value: datetime) -> str:
    return value.isoformat(timespec="seconds")
