"""Erasing a buyer or an exhibit. `confirm` is shown what will be lost, and raises an error to stop."""

from collections.abc import Callable

from auditor.documents.redact import remember_erased
from auditor.records.books import Books
from vault import erasure

Confirm = Callable[[str], None]
_COPIES = "Backups, and reports already written out, still hold the data."


def erase_buyer(books: Books, name: str, confirm: Confirm) -> dict[str, int]:
    """How many records of each kind went with the buyer."""
    buyer = books.buyers.require(name)
    confirm(f"This deletes the keys of {buyer.name!r}. Their copies can never be traced again. {_COPIES}")
    return erasure.erase_buyer(books.vault, buyer.id, lambda: remember_erased(books, buyer.name))


def erase_exhibit(books: Books, finding_id: str, confirm: Confirm) -> str:
    """Of a finding or a lead, with every file of a pooled one. Gives the exhibit's hash."""
    kept = books.leads.first(id=finding_id) or books.findings.get(finding_id)
    what = f"all {len(kept.every_exhibit):,} files of " if len(kept.every_exhibit) > 1 else ""
    confirm(f"This deletes {what}the exhibit, so {finding_id} can never be disclosed or tested again. {_COPIES}")
    erasure.erase_exhibit(books.vault, *kept.every_exhibit)
    return kept.sha256
