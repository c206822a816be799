"""Taking the names of erased buyers out of the records that stay."""

import json
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

from auditor.documents.redact import EVERY_BUYER, Redactor, is_own
from auditor.records.vault import Records
from vault.erasure import files_of
from vault.store import Record

# Only these fields are rewritten. A name elsewhere, such as a label or a data set's, is needed as it stands.
_TYPED = {
    *("path", "source", "sidecar", "case", "examiner", "operator", "notes", "note", "reason", "error", "text"),
    *("reviewer", "by", "person", "contract", "edition", "editions", "details", "member", "parts", "sender"),
}
_VERBATIM = {"facts", "matchings", "plan", "outlook", "pooling"}  # signed, replayed or our own words
_POOL = "pool "


class Cleared(NamedTuple):
    records: int
    remaining: list[str]  # each record that must keep a name


def clear_erased_names(records: Records) -> Cleared:
    """Each change is logged like any other, so the vault still passes its check."""
    changed, remaining = 0, []
    with records.transaction():
        redactor = Redactor.of(records)
        mask = cache(partial(redactor.text, reader=EVERY_BUYER))
        kept = {exhibit["sha256"] for exhibit in records.vault.exhibits.all()}
        for store in records.vault.stores:
            for record in map(store.open, store.rows()):
                if store.name == "setting" and not record["name"].startswith(_POOL):
                    continue  # the vendor's own certificates and addresses
                stored = dict(record.document)
                document = stored if record.get("hold") else _cleared(store.name, record, kept, mask)
                if document != stored:
                    store.change(record.id, "redact", **document)
                    changed += 1
                if fields := [name for name, value in document.items() if _is_named(name, value, mask)]:
                    why = "it is on legal hold" if record.get("hold") else ", ".join(fields)
                    remaining.append(f"{store.name} {record.id} ({why})")
    return Cleared(changed, remaining)


def _cleared(kind: str, record: Record, kept: set[str], mask: Callable[[str], str]) -> dict[str, Any]:
    def walk(value: Any, is_typed: bool) -> Any:
        if isinstance(value, list):
            return [walk(item, is_typed) for item in value]
        if isinstance(value, dict):
            return {k: v if k in needed else walk(v, is_typed or k in typed) for k, v in value.items()}
        return mask(value) if is_typed and isinstance(value, str) else value

    typed, needed = _TYPED, _VERBATIM
    if kind == "setting" or (record.get("sha256") and kind != "delivery" and files_of(record) & kept):
        # A table is found again in its exhibit by its name there. A pool's parts are only paths.
        needed = needed | ({"member"} if record.get("files") else {"member", "parts"})
    if record.get("removed_at"):
        typed = typed | {"folder", "reports"}
    document: dict[str, Any] = walk(dict(record.document), False)
    if kind == "setting":  # a pool is found by a keyed index, and its name only describes it
        *which, folder_or_seller = json.loads(record["name"].removeprefix(_POOL))
        document["name"] = _POOL + json.dumps([*which, mask(folder_or_seller)])
    return document


def _is_named(field: str, value: Any, mask: Callable[[str], str]) -> bool:
    if isinstance(value, dict):
        return any(_is_named(name, inner, mask) for name, inner in value.items())
    if isinstance(value, list):
        return any(_is_named(field, item, mask) for item in value)
    return isinstance(value, str) and not is_own(field, value) and mask(value) != value
