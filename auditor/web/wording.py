"""What templates use to put figures, times and users' text into words."""

import csv
import io
import re
from collections.abc import Iterable
from datetime import UTC, datetime

from flask import Flask, request, url_for
from markupsafe import Markup

from auditor.jobs.selling.subscriptions import SUFFIXES
from auditor.pdf.wording import FILTERS
from auditor.web import charts, forms, rights
from auditor.web.asking import MOST_UPLOADED_BYTES
from auditor.web.context import backend, visit

# Controls and direction overrides would hide or reorder what is around them, and stray bytes cannot be sent.
_INVISIBLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_COMMAND = re.compile("`(tabwitness [^`]*)`")
_OPTION = re.compile(
    r"(?<![^\s(`])--([a-z-]*[a-z])(?: (\d[\d,.]*\d|\d|'[^']*'|\S+=[^\s`]*|\S+(?= keeps ))(?!\w))?( (?=--))?"
)
_SHARES = ("p-w", "withhold")
# Jobs name the command line's options. These are the forms' labels for them.
_FIELDS = {
    "colluders": "Colluders to withstand",
    "column": "Column of names",
    "columns": "Only these columns",
    "edit": "Only columns to edit",
    "decoy-domain": "Domain of the decoys",
    "decoys": "Decoys in each copy",
    "encoding": "Encoding",
    "exhibit": "The whole exhibit",
    "id": "Columns that identify a row",
    "keep": "Columns never to edit",
    "member": "Sheet or member",
    "member-only": "Only what was tested",
    "p-w": "Strength",
    "resist": "Resist synthesis",
    "reviewer": "Your name",
    "rows": "Rows for each buyer",
    "rule": "Rules to keep",
    "shuffle": "Shuffle the rows",
    "sort": "Keep sorted by",
    "time-trust": "Time-stamp authority's root",
    "tolerance": "Numbers that may move",
    "trace-rows": "Or the smallest leak to trace",
    "where": "Only these rows",
    "withhold": "Rows to withhold",
}
_LIST_ARGUMENTS = ("q", "status", "of", "page", "by", "kind", "day", "all")
VERDICTS = {
    "attributed": "Names a buyer",
    "inconclusive": "Inconclusive",
    "unreadable": "Unreadable",
    "no_mark": "No mark found",
    "unrelated": "Unrelated",
}


def install(app: Flask) -> None:
    app.jinja_env.filters.update(
        FILTERS, minute=_minute, sentence=_sentence, file_name=_file_name, size=_size, listed=_listed
    )
    app.jinja_env.globals.update(
        charts=charts,
        backend=backend,
        visit=visit,
        forms=forms,
        can=rights.can,
        may=rights.may,
        here=_here,
        VERDICTS=VERDICTS,
        SUFFIXES=SUFFIXES,
        UPLOAD_LIMIT=MOST_UPLOADED_BYTES,
    )


def visible(value: object) -> object:
    if not isinstance(value, str) or not _INVISIBLE.search(value):
        return value
    return type(value)(_INVISIBLE.sub(lambda found: f"[U+{ord(found.group()):04X}]", value))


def _minute(moment: str | datetime) -> Markup:
    utc = (datetime.fromisoformat(moment) if isinstance(moment, str) else moment).astimezone(UTC)
    return Markup('<time datetime="{}">{}</time>').format(
        utc.isoformat(timespec="seconds"), f"{utc:%Y-%m-%d %H:%M} UTC"
    )


def _sentence(message: str) -> Markup:
    """A job's message, as prose. One that begins with a file's or a column's name keeps its spelling."""
    first = message.partition(" ")[0]
    message = message[0].upper() + message[1:] if first.isalpha() else message
    parts = _COMMAND.split(message if message.endswith((".", "?")) else f"{message}.")
    return Markup().join(_code(part) if i % 2 else _with_labels(part) for i, part in enumerate(parts))


def _with_labels(prose: str) -> Markup:
    """An option becomes its field's label. One that no form has is shown as the command line's."""
    before, *rest = _OPTION.split(re.sub("`(--[^`]*)`", r"\1", prose))
    said = Markup("{}").format(before)
    for flag, value, is_joined, after in zip(*[iter(rest)] * 4, strict=True):
        if flag not in _FIELDS:
            said += _code(f"--{flag} {value or ''}".strip()) + " (on the command line)" * (len(flag) > 1)
        elif flag in _SHARES and re.fullmatch(r"\d(\.\d+)?", value or ""):
            said += f"“{_FIELDS[flag]}” at {100 * float(value):g}%"
        else:
            said += f"“{_FIELDS[flag]}”" + (f" set to {value}" if value else "")
        said += " with " * bool(is_joined) + after
    return said


def _code(text: str) -> Markup:
    return Markup("<code>{}</code>").format(text)


def _file_name(path: str) -> str:
    return path.rpartition("/")[2] or path


def _listed(names: Iterable[str]) -> str:
    """As `asking.names` reads them back."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return line.getvalue()


def _size(size: int) -> str:
    unit = min(max(size.bit_length() - 1, 0) // 10, 3)
    return f"{size / 1024**unit:,.{min(unit, 1)}f} {('bytes', 'KiB', 'MiB', 'GiB')[unit]}".replace(".0 ", " ")


def _here(**changes: object) -> str:
    """This list's address, with some of its filters changed."""
    arguments = {name: request.args.get(name) for name in _LIST_ARGUMENTS} | changes
    kept = {name: value for name, value in arguments.items() if value}
    return url_for(request.endpoint or "", **(request.view_args or {}), **kept)  # type: ignore[arg-type]
