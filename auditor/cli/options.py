"""Options that several commands share."""

import csv
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from auditor.tables.limits import Limits, TableError

Command = TypeVar("Command", bound=Callable[..., object])
PATH = click.Path(path_type=Path, readable=False)
SUSPECTS = TABLE = click.Path(readable=False)  # left as text, since a Path would spoil a URL
_LIMITS = {
    "depth": "Archives inside one another.",
    "members": "Members of one file.",
    "expanded_mib": "Expanded size of one file, in MiB.",
    "ratio": "Expanded over stored size.",
    "loaded_mib": "Size of a part that must be loaded whole, in MiB.",
    "columns": "Columns of one table.",
    "cell_bytes": "Bytes in one cell.",
    "megapixels": "Size of one picture, in millions of pixels.",
    "seconds": "Seconds for one file.",
}


def _remember(context: click.Context, parameter: click.Parameter, value: object) -> None:
    if value:
        context.meta[str(parameter.name)] = value


def common(command: Command) -> Command:
    """Add `--json` and `--vault`. `output.emit` and `unlock.open_vault` read them from the context."""
    with_json = click.option(
        "--json", is_flag=True, expose_value=False, callback=_remember, help="Print one JSON document."
    )
    with_vault = click.option("--vault", type=PATH, expose_value=False, callback=_remember, help="The vault's folder.")
    return with_json(with_vault(command))


def limits(command: Callable[..., object]) -> Callable[..., object]:
    """Add a `--max-...` option for each limit, and `--encoding`. The command gets them as one `limits` argument."""

    @functools.wraps(command)
    def gathered(**given: Any) -> object:
        chosen = {name: given.pop(f"max_{name}") for name in _LIMITS}
        return command(limits=Limits(**chosen, encoding=given.pop("encoding")), **given)

    decorated: Callable[..., object] = encoding(gathered)
    for name, meaning in reversed(_LIMITS.items()):
        flag, default = f"--max-{name.replace('_', '-')}", getattr(Limits, name)
        whole_number = click.IntRange(1, 10**9)
        decorated = click.option(flag, type=whole_number, metavar="N", default=default, help=f"{meaning} [{default}]")(
            decorated
        )
    return decorated


def _encoding(context: click.Context, parameter: click.Parameter, name: str | None) -> str | None:
    if name is None:
        return None
    from auditor.tables.read.formats.encoding import text_encoding  # it brings pyarrow, which --help can do without

    try:
        return text_encoding(name)
    except TableError as error:
        raise click.BadParameter(str(error)) from None


encoding = click.option("--encoding", metavar="NAME", callback=_encoding, help="Of text files, such as cp1250.")
alpha = click.option(
    "--alpha", type=float, default=1e-6, show_default=True, help="The most that chance may name anyone, per table."
)
cluster = click.option("--cluster", metavar="ADDRESS", help="Read on a Dask cluster; `local` starts one.")
member = click.option("--member", help="The table, sheet or archive member, if there are several.")
query = click.option("--query", metavar="SQL", help="For a database: take the rows of this SELECT.")
source = click.option("--source", help="Where the files came from.")
yes = click.option("--yes", is_flag=True, help="Accept the warning without being asked.")


def columns(flag: str, meaning: str) -> Callable[[Command], Command]:
    return click.option(flag, multiple=True, callback=_column_names, metavar="A,B", help=meaning)


def _column_names(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
    """Commas part the names. A name that holds one is quoted, as in CSV."""
    return tuple(name.strip() for row in csv.reader(given, skipinitialspace=True) for name in row if name.strip())


def on_this_machine(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path and path.parts and path.parts[0].endswith(":") and not path.exists():
        raise click.BadParameter("it must be a folder on this machine, and not a URL")
    return path


def extract(command: Command) -> Command:
    """Add `--columns` and `--where`."""
    meaning = "Only rows with this label. Several for one column mean any of them; several columns, all."
    where = click.option("--where", multiple=True, callback=_conditions, metavar="COLUMN=LABEL", help=meaning)
    return columns("--columns", "Only these columns.")(where(command))


def shuffle(command: Command) -> Command:
    """Add `--shuffle` and `--sort`."""
    flag = click.option("--shuffle", is_flag=True, help="Put each copy's rows in an order of its buyer's own.")
    return flag(sort(command))


def sort(command: Command) -> Command:
    return columns("--sort", "Keep shuffled copies sorted by these columns.")(command)


def _conditions(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> object:
    from auditor.tables.extract import condition  # it brings pyarrow

    try:
        return tuple(map(condition, given))
    except TableError as error:
        raise click.BadParameter(str(error)) from None


def require_one(**given: object) -> None:
    """Each keyword is an option's name."""
    if sum(value not in (None, False) for value in given.values()) != 1:
        raise click.UsageError(f"give one of {', '.join('--' + name.replace('_', '-') for name in given)}")


def out(meaning: str, *, required: bool = True) -> Callable[[Command], Command]:
    return click.option("--out", type=PATH, required=required, help=meaning)


def require_suffix(path: Path, *suffixes: str) -> None:
    if path.suffix.lower() not in suffixes:
        raise click.UsageError(
            f"{path}: an output's format follows its name, which must end in {' or '.join(suffixes)}"
        )
