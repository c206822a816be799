"""What an import changes. Its preview is the import itself, undone, so the two cannot differ."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from auditor.errors import AuditorError
from auditor.records.vault import Records
from auditor.stored import Stored


class Change(Stored, frozen=True):
    buyer: str
    what: str  # buyer or subscription
    action: str  # added, changed or ended
    before: str | None
    after: str | None
    caution: str | None


@dataclass(frozen=True)
class Imported:
    changes: list[Change]
    unchanged: int
    warnings: list[str]
    result: dict[str, object] = field(default_factory=dict, compare=False)  # for the command's JSON

    @property
    def counts(self) -> Counter[tuple[str, str]]:
        return Counter((change.what, change.action) for change in self.changes)


Import = Callable[[Records], Imported]


class _Undone(Exception):
    pass


def preview(records: Records, work: Import) -> Imported:
    try:
        with records.transaction():
            outcome = work(records)
            raise _Undone
    except _Undone:
        return outcome


def apply(records: Records, work: Import, shown: Imported | None = None) -> Imported:
    """All of it or none. With `shown`, only if it still does just that."""
    with records.transaction():
        outcome = work(records)
        if shown and outcome.changes != shown.changes:
            raise AuditorError(
                "the records have changed since this was shown, so nothing was imported; import it again"
            )
    return outcome


def in_words(pairs: Iterable[tuple[str, str | None]]) -> str | None:
    return "; ".join(f"{name}: {value}" for name, value in pairs if value) or None
