"""The log, to be paged and searched. Routine runs are most of it, so they are only paged."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from auditor.jobs.console.catalogue import Catalogue
from auditor.jobs.console.listing import Listing, Page
from auditor.records.vault import Records
from vault.errors import VaultError
from vault.log import SCHEDULER, SIGNED_IN

PER_PAGE = 50
_ROUTINE, _ROUTINE_OF_THE_SCHEDULER = ("run.", "alert."), ("scan.add", "stamp.", "setting.")
_SUBJECTS = ("record", "delivery", "lead", "case", "audit")
_KINDS = {"dataset": "Data set"}
_VERBS = {
    **{verb: f"{verb}ed" for verb in ("add", "review", "finish", "extend", "void", "end", "stamp")},
    **{verb: f"{verb}d" for verb in ("change", "release", "erase", "retire", "disclose", "create", "remove")},
    **{verb: f"{verb}d" for verb in ("acknowledge", "upgrade")},
    "hold": "put on hold",
    "write": "written",
    "receipt": "given its receipt",
    "warn": "noted as shared",
    "release_one": "released from one of its holds",
    "redact": "cleared of an erased name",
    "copy": "written again",
    "changes": "had its changes listed",
    "damage": "had its damage reported",
    "report": "reported on",
    "password": "given a new password",
    "role": "given another role",
}


@dataclass(frozen=True)
class LogLine:
    seq: int
    at: str
    kind: str
    what: str
    by: str
    basis: str  # of that name, in words
    record: str | None
    name: str | None  # of the record, while it exists


@dataclass(frozen=True)
class LogFilter:
    words: str = ""
    by: str = ""
    kind: str = ""
    day: str = ""  # or a month, or a year


@dataclass(frozen=True)
class LogView:
    page: Page[LogLine]
    head: str
    people: list[str]
    kinds: list[str]


class Logbook:
    def __init__(self) -> None:
        self._start(None)

    def view(self, records: Records, listed: Catalogue, number: int, wanted: LogFilter | None) -> LogView:
        """With no filter, every entry. Newest first."""
        head = records.log.head()
        self._follow(records, listed)
        if wanted:
            tags = (f"{name} {value}" for name in ("by", "kind", "day") if (value := getattr(wanted, name)))
            page = self._lines.page(number, wanted.words, tags, PER_PAGE)
        else:
            number = Page.nearest(number, head.seq, PER_PAGE)
            last = head.seq - (number - 1) * PER_PAGE
            rows = records.log.rows_between(last - PER_PAGE + 1, last)
            page = Page([self._line(records, listed, row) for row in reversed(rows)], number, head.seq, PER_PAGE)
        return LogView(page, str(head), sorted(self._people), sorted(self._kinds))

    def _start(self, listed: Catalogue | None) -> None:
        self._of, self._read, self._lines = listed, 0, Listing[LogLine]()
        self._people, self._kinds = set[str](), set[str]()

    def _follow(self, records: Records, listed: Catalogue) -> None:
        if listed is not self._of:  # it was made anew, as after an erasure
            self._start(listed)
        self._users = records.users.names()
        for row in records.log.rows(after=self._read):
            self._read = row["seq"]
            if not _is_routine(row):
                line = self._line(records, listed, row)
                words = line.what, line.by, line.record, line.name
                self._lines.put(str(line.seq), line, words, _tags(line))
                self._people.add(line.by)
                self._kinds.add(line.kind)

    def _line(self, records: Records, listed: Catalogue, row: Mapping[Any, Any]) -> LogLine:
        try:
            entry = records.log.opened(row)
            kind, _, verb = entry["action"].partition(".")
            record = next((entry[name] for name in _SUBJECTS if name in entry), None)
            what = kind_in_words(kind) + (f" {_VERBS[verb]}" if verb in _VERBS else f": {verb}" * bool(verb))
            basis = {SIGNED_IN: "signed in", SCHEDULER: "scheduler"}.get(entry["basis"], "self-declared")
            name = record and (listed.title_of(record) or self._users.get(record))
            return LogLine(row["seq"], entry["at"], kind, what.replace("_", " "), entry["by"], basis, record, name)
        except (VaultError, ValueError, KeyError, TypeError, AttributeError):
            return LogLine(row["seq"], "", "damaged", "Damaged entry", "unknown", "", None, None)


def kind_in_words(kind: str) -> str:
    return _KINDS.get(kind, kind.replace("_", " ").capitalize())


def _tags(line: LogLine) -> Iterator[str]:
    yield from (f"by {line.by}", f"kind {line.kind}")
    yield from (f"day {line.at[:length]}" for length in (4, 7, 10))


def _is_routine(row: Mapping[Any, Any]) -> bool:
    try:
        entry = json.loads(row["entry"])
        routine = _ROUTINE + _ROUTINE_OF_THE_SCHEDULER * (entry.get("basis") == SCHEDULER)
        return bool(entry["action"].startswith(routine))
    except (ValueError, KeyError, AttributeError):
        return False
