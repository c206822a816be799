"""One of the vault's stores, read and written as one type."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Generic, TypeVar

from msgspec import field

from auditor.stored import Stored, from_json, parse, to_json
from vault.log import now
from vault.named import Named
from vault.store import Record, Store, new_id


class Entry(Stored, frozen=True, kw_only=True):
    id: str = field(default_factory=new_id)
    at: str = field(default_factory=now)


class WithBlob(Entry, frozen=True, kw_only=True):
    blob_sha256: str | None = None


E = TypeVar("E", bound=Entry)


class RecordStore(Generic[E]):
    """A type may leave out fields that are stored. A change writes only the fields it names, so none is lost."""

    def __init__(self, kind: type[E], store: Store) -> None:
        self._kind, self._store = kind, store
        self.count, self.remove, self.clear_rows = store.count, store.remove, store.clear_rows

    def typed(self, record: Record) -> E:
        return from_json(self._kind, {**record.document, **record.columns, "id": record.id, "at": record.at})

    def get(self, entry_id: str) -> E:
        return self.typed(self._store.get(entry_id))

    def first(self, **columns: str) -> E | None:
        record = self._store.first(**columns)
        return self.typed(record) if record else None

    def last(self, **columns: str) -> E | None:
        record = self._store.last(**columns)
        return self.typed(record) if record else None

    def all(self, **columns: str) -> list[E]:
        """Oldest first."""
        return self._read(self._store.rows_with(**columns))

    def among(self, column: str, values: Iterable[str]) -> list[E]:
        """The entries whose `column` has one of these values, in few queries."""
        return self._read(self._store.rows_among(column, values))

    def by_id(self, ids: Iterable[str]) -> dict[str, E]:
        """Ids that name nothing are left out."""
        return {entry.id: entry for entry in self.among("id", ids)}

    def latest(self, count: int) -> list[E]:
        """Oldest first."""
        return self._read(deque(self._store.rows(), count))

    def newest(self, count: int, skip: int = 0, **columns: str) -> list[E]:
        """Newest first."""
        return list(map(self.typed, self._store.newest(count, skip, **columns)))

    def between(self, start: str, end: str) -> Iterator[E]:
        return map(self.typed, self._store.between(start, end))

    def add(self, entry: E, *, lookup: str | None = None, blob: bytes | None = None) -> E:
        record = self._record(entry, lookup)
        return self.typed(self._store.add_all([record])[0] if blob is None else self._store.add_with_blob(record, blob))

    def add_all(self, entries: Sequence[tuple[E, str]]) -> None:
        """Each entry with the value to find it by."""
        self._store.add_all([self._record(*pair) for pair in entries])

    def change(self, entry_id: str, action: str, *, blob: bytes | None = None, **fields: object) -> E:
        assert fields.keys() <= set(self._kind.__struct_fields__)
        with self._store.transaction():  # so that a value of the wrong type is undone
            if blob is None:
                return self.typed(self._store.change(entry_id, action, **to_json(fields)))
            return self.typed(self._store.set_blob(entry_id, action, blob, **to_json(fields)))

    def blob(self, entry: E) -> bytes:
        with self._store.transaction(writes=False):
            return self._store.blob(self._store.get(entry.id))

    def _read(self, rows: Iterable[Mapping[str, Any]]) -> list[E]:
        return [parse(self._kind, self._store.flat(row)) for row in rows]

    def _record(self, entry: E, lookup: str | None) -> Record:
        document = {**to_json(entry), "lookup": lookup}
        columns = self._store.indexed({name: document[name] for name in self._store.clear})
        outside = ("id", "at", "lookup", *columns)
        return Record(entry.id, entry.at, columns, {k: v for k, v in document.items() if k not in outside})


class NamedRecordStore(RecordStore[E]):
    def __init__(self, kind: type[E], store: Named) -> None:
        super().__init__(kind, store)
        self._named, self.names = store, store.names

    def named(self, name: str) -> E | None:
        record = self._named.named(name)
        return self.typed(record) if record else None

    def require(self, name: str) -> E:
        return self.typed(self._named.require(name))
