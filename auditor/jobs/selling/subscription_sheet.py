"""Importing subscriptions. Afterwards each buyer in the sheet has the sheet's terms, and no others."""

import csv
import difflib
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from auditor.errors import AuditorError
from auditor.jobs.selling import subscriptions
from auditor.jobs.selling.buyer_list import Sheet
from auditor.jobs.selling.buyers import new_buyers
from auditor.jobs.selling.importing import Change, Imported, in_words
from auditor.jobs.selling.subscriptions import Terms, terms_of
from auditor.records.sales import Buyer, DatasetEntry, Subscription
from auditor.records.vault import Records
from auditor.tables.extract import condition
from vault.log import now
from vault.named import name_key

_HEADINGS = {
    "columns": ("columns", "column", "fields"),
    "where": ("where", "filter", "rows"),
    "format": ("format", "file format"),
    "contract": ("contract", "contract reference"),
    "senders": ("senders", "sender", "allowed senders"),
}
_LIMITING = (*_HEADINGS["columns"], *_HEADINGS["where"])
_IN_ANY_SHEET = re.compile(r"yes|no|y|n|true|false|[\d.]+")  # as labels, these show nothing


def import_subscriptions(records: Records, dataset: str, sheet: Sheet) -> Imported:
    """A term that the sheet has no column for stays as it is. Buyers who are not in it keep their subscriptions."""
    entry, known = records.datasets.require(dataset), records.buyers.all()
    try:
        headings, unread = _headings(records, entry, sheet)
        added = records.buyers.ensure({name: {} for name, _ in sheet.rows})
        changes, kept, buyers = new_buyers(added, known), list[Subscription](), {name_key(b.name): b for b in known}
        buyers |= {name_key(buyer.name): buyer for buyer in added}
        rows = defaultdict(list)
        for name, cells in sheet.rows:
            rows[name_key(name)].append({term: cells[heading] for term, heading in headings.items()})
        for key, own in rows.items():
            kept += _bring_in_line(records, entry, buyers[key], own, changes)
    except AuditorError as error:
        raise AuditorError(f"{sheet.name}: {error}") from None
    subscribers = {s.buyer_id for s in records.subscriptions.all(dataset_id=entry.id) if not s.ended_at}
    absent = len(subscribers - {s.buyer_id for s in kept})
    warnings = [
        *sheet.warnings,
        *[f"only {', '.join(_HEADINGS)} are read, and not {', '.join(unread)}"] * bool(unread),
        *[f"{absent:,} subscriber(s) are not in this sheet, and keep their subscriptions"] * bool(absent),
        *subscriptions.filter_warnings(records, dataset, (text for s in kept for text in s.cut.conditions)),
    ]
    unchanged = len(kept) - sum(change.what == "subscription" and change.action != "ended" for change in changes)
    result: dict[str, object] = {"subscriptions": subscriptions.view(records, kept)}
    return Imported(changes, unchanged, [f"{sheet.name}: {text}" for text in warnings], result)


def _bring_in_line(
    records: Records, entry: DatasetEntry, buyer: Buyer, rows: Sequence[dict[str, str]], changes: list[Change]
) -> list[Subscription]:
    """Rows that a subscription already meets keep it. The others take over the rest in turn, and what is left ends."""
    before = subscriptions.active(records, entry.id, buyer.id)
    try:
        given = list({repr(terms): terms for terms in map(_terms, rows)}.values())
        wanted = [subscriptions.checked(entry, Terms(**terms)) for terms in given]
    except AuditorError as error:
        raise AuditorError(f"the row of {buyer.name!r}: {error}") from None
    stated = [{term: getattr(terms, term) for term in rows[0]} for terms in wanted]
    kept = [s for s in before if any(replace(terms_of(s), **terms) == terms_of(s) for terms in stated)]
    spare = [s for s in before if s not in kept]
    for terms in stated:
        if any(replace(terms_of(s), **terms) == terms_of(s) for s in kept):
            continue
        old = spare.pop(0) if spare else None
        # A further row of a known subscriber is bound by the limits that the sheet is silent on.
        basis = terms_of(old or before[0]) if before else Terms()
        new = replace(basis, **terms)
        kept.append(subscriptions.store(records, old or (entry.id, buyer.id), new))
        is_more = before and not any(new.cut.is_within(s.cut) for s in before)
        sides = _said(terms_of(old)) if old else None, _said(new), "gives more than before" if is_more else None
        changes.append(Change(buyer.name, "subscription", "changed" if old else "added", *sides))
    for old in spare:
        records.subscriptions.change(old.id, "end", ended_at=now())
        changes.append(Change(buyer.name, "subscription", "ended", _said(terms_of(old)), None, None))
    return kept


def _headings(records: Records, entry: DatasetEntry, sheet: Sheet) -> tuple[dict[str, str], list[str]]:
    """The heading of each term, and those that are not read. To pass over a limit would give the buyer more."""
    found, unread = dict[str, str](), []
    for heading in sheet.rows[0][1]:
        term = next((term for term, names in _HEADINGS.items() if " ".join(_words(heading)) in names), None)
        if term in found:
            raise AuditorError(f"{found[term]!r} and {heading!r} both give the {term}; keep one")
        if term:
            found[term] = heading
        elif any(cells[heading] for _, cells in sheet.rows):
            unread.append(heading)
    labels = subscriptions.labels_of(records, entry) if unread else {}
    for heading in unread:
        if any(_signs_of_a_limit(heading, {cells[heading] for _, cells in sheet.rows} - {""}, entry, labels)):
            raise AuditorError(
                f"the column {heading!r} seems to limit what a buyer gets, and would not be read; put the names of "
                "columns under 'columns' and COLUMN=LABEL under 'where', or take it out of the sheet"
            )
    return found, unread


def _signs_of_a_limit(
    heading: str, cells: set[str], entry: DatasetEntry, labels: dict[str, dict[str, str]]
) -> Iterator[bool]:
    yield any(difflib.get_close_matches(word, _LIMITING, 1, 0.8) for word in _words(heading))
    parts = {part.strip().casefold() for cell in cells for part in re.split(r"[,;\n]", cell)} - {""}
    columns = {column.casefold() for column in entry.columns}
    yield 2 * sum(part.partition("=")[0].strip() in columns for part in parts) > len(parts)
    for column, own in labels.items():
        is_named = _words(column) == _words(heading)
        telling = {part for part in parts if part in own and (is_named or not _IN_ANY_SHEET.fullmatch(part))}
        yield bool(telling) if is_named else 2 * len(telling) > len(parts)


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", heading.casefold())


def _terms(cells: dict[str, str]) -> dict[str, Any]:
    """Columns are parted by commas or semicolons, and conditions by semicolons or line breaks."""
    columns = cells.get("columns", "")
    return {
        **cells,
        "columns": _split(columns, ";" if ";" in columns else ","),
        "where": list(map(condition, _split(cells.get("where", ""), ";"))),
        "senders": re.findall(r"[^\s,;]+", cells.get("senders", "")),
    }


def _split(text: str, separator: str) -> list[str]:
    rows = csv.reader(text.splitlines(), delimiter=separator, skipinitialspace=True)
    return [part.strip() for row in rows for part in row if part.strip()]


def _said(terms: Terms) -> str | None:
    extract = ("columns", ", ".join(terms.columns) or "all"), ("rows", ", ".join(terms.cut.conditions) or "all")
    others = ("format", terms.format), ("contract", terms.contract), ("senders", ", ".join(terms.senders))
    return in_words((*extract, *others))
