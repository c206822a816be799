"""The options that every command takes."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., object])
PATH = click.Path(path_type=Path, readable=False)


def _remember(context: click.Context, parameter: click.Parameter, value: object) -> None:
    if value:
        context.meta[str(parameter.name)] = value


def common(command: Command) -> Command:
    """Add `--json` and `--vault`. `output.emit` and `unlock.open_vault` read them from the context."""
    with_json = click.option(
        "--json", is_flag=True, expose_value=False, callback=_remember, help="Print one JSON document."
    )
    with_vault = click.option(
        "--vault", type=PATH, expose_value=False, callback=_remember, help="The vault's folder."
    )
    return with_json(with_vault(command))
