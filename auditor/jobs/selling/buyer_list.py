"""Reading buyers from a sales team's spreadsheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from auditor.tables.limits import Limits, TableError
from auditor.tables.read.formats.encoding import guess_warnings
from auditor.tables.read.source import own_file, reading
from vault.named import name_key

MOST_BUYERS = 1_000_000
_PARTIES = ("buyer", "licensee", "company", "organisation", "organization", "account", "customer", "client", "firm")
# Tried in order, so that a firm's name wins over a contact's.
_NAME_HEADINGS = (
    re.compile("buyers?( ?name)?"),
    re.compile(f"({'|'.join(_PARTIES)}|companie|legal|business)s?( ?name)?|firma|kunde|société|empresa|cliente"),
    re.compile("(full )?names?|nom|nombre"),
)
_FOOTER = re.compile(r"(grand |sub)?totals?:?")


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[tuple[str, dict[str, str]]]  # each buyer's name, with the row's other cells by their headings
    warnings: list[str]


def read_sheet(path: Path, column: str | None = None, member: str | None = None, limits: Limits | None = None) -> Sheet:
    with own_file(path, limits) as source, source.table(member) as table, reading():
        rows: list[Sequence[str]] = [table.names] if table.has_header else []
        for chunk in table.chunks():
            rows += zip(*(array.to_pylist() for array in table.labels(chunk, range(len(table.names)))), strict=True)
            if len(rows) > MOST_BUYERS:
                raise TableError(f"holds over {MOST_BUYERS:,} rows, which is too many for a list of buyers")
        if table.remarks.doubt:
            raise TableError(table.remarks.doubt)
        header_at, index = _find_names(rows, column)
    headings = rows[header_at] if header_at >= 0 else [""]
    others: dict[str, int] = {}
    for i, heading in enumerate(headings):
        if i != index:
            others[f"{heading} (column {i + 1})" if heading in others else heading] = i
    buyers: list[tuple[str, dict[str, str]]] = []
    nameless = 0
    for row in rows[header_at + 1 :]:
        name = " ".join(row[index].split())
        if not name or _FOOTER.fullmatch(name.casefold()) or name == headings[index]:
            nameless += 1
            continue
        buyers.append((name, {heading: row[i].strip() for heading, i in others.items()}))
    if not buyers:
        raise TableError(f"{path}: holds no buyers")
    left_out = [f"{nameless} row(s) hold no buyer's name, and were left out"] if nameless else []
    return Sheet(str(path), buyers, [*left_out, *guess_warnings(table)])


def _find_names(rows: Sequence[Sequence[str]], wanted: str | None) -> tuple[int, int]:
    """The heading row (-1 if there is none) and the column of names."""
    patterns = [re.compile(re.escape(_plain(wanted)))] if wanted else _NAME_HEADINGS
    for place, row in enumerate(rows[:10]):
        for pattern in patterns:
            found = [i for i, heading in enumerate(row) if pattern.fullmatch(_plain(heading))]
            if len(found) == 1:
                return place, found[0]
            if found:
                raise TableError(
                    f"{' and '.join(repr(row[i]) for i in found)} could each hold the names; give --column"
                )
    if rows and len(rows[0]) == 1 and not wanted:
        return -1, 0
    cause = f"there is no column {wanted!r}" if wanted else "no column is headed like buyer, company or name"
    raise TableError(f"{cause}; give one of {', '.join(map(repr, rows[0] if rows else ()))} as --column")


def _plain(heading: str) -> str:
    return name_key(re.sub(r"[_*:.-]", " ", heading))
