"""Encrypted records in one table. Each change is logged in its own transaction, with the record's digest."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
from sqlalchemy import (
    ColumnElement,
    Executable,
    Select,
    bindparam,
    delete,
    func,
    insert,
    literal_column,
    select,
    update,
)

from vault.crypto import Keychain, Tampered
from vault.database import Database
from vault.errors import VaultError
from vault.log import Log, now
from vault.tables import table

_BLOB = table("blob")
_PAGE = 5000
_ORDER: ColumnElement[int] = literal_column("rowid")


@dataclass(frozen=True)
class Record:
    """`record[name]` gives a field of the encrypted document, or one of the row's clear columns."""

    id: str
    at: str
    columns: Mapping[str, Any]
    document: Mapping[str, Any] = field(repr=False)

    def __getitem__(self, name: str) -> Any:
        return self.columns[name] if name in self.columns else self.document[name]

    def get(self, name: str, default: Any = None) -> Any:
        return self.document.get(name, default)


def new_id() -> str:
    return os.urandom(8).hex()


def digest(sealed: bytes) -> str:
    return hashlib.sha256(sealed).hexdigest()


class Store:
    def __init__(self, name: str, database: Database, keychain: Keychain, log: Log) -> None:
        self.name = name
        self._table, self._database, self._keychain, self._log = table(name), database, keychain, log
        self.transaction = database.transaction
        self.clear = sorted({column.name for column in self._table.columns} - {"id", "at", "sealed"})
        self._first = select(self._table).order_by(_ORDER).limit(1)
        self._count = select(func.count().label("n")).select_from(self._table)
        self._queries: dict[tuple[object, ...], Executable] = {}

    def draft(self, document: Mapping[str, Any], **columns: Any) -> Record:
        """A record that is not yet stored. A `lookup` is given as the value to be found by."""
        return Record(new_id(), now(), self.indexed(columns), document)

    def add(self, document: Mapping[str, Any], **columns: Any) -> Record:
        return self.add_all([self.draft(document, **columns)])[0]

    def add_all(self, records: Sequence[Record], logged: Sequence[str] = ()) -> Sequence[Record]:
        """`logged` names fields that also go into the log, in the clear."""
        if records:
            rows = [{"id": r.id, "at": r.at, **r.columns, "sealed": self._seal(r)} for r in records]
            entries = [
                {"record": record.id, "digest": digest(row["sealed"]), **{name: record[name] for name in logged}}
                for record, row in zip(records, rows, strict=True)
            ]
            with self._database.transaction():
                self._database.write(insert(self._table), rows)
                self._log.extend(f"{self.name}.add", entries)
        return records

    def change(self, record_id: str, action: str, **fields: Any) -> Record:
        with self._database.transaction():
            old = self.get(record_id)
            record = Record(old.id, old.at, old.columns, {**old.document, **fields})
            sealed = self._seal(record)
            self._database.write(update(self._table).where(self._table.c.id == old.id).values(sealed=sealed))
            self._log.append(f"{self.name}.{action}", record=old.id, digest=digest(sealed))
        return record

    def remove(self, record_id: str, action: str = "erase") -> None:
        with self._database.transaction():
            self._database.write(delete(self._table).where(self._table.c.id == record_id))
            self._database.write(delete(_BLOB).where(_BLOB.c.id == record_id))
            self._log.append(f"{self.name}.{action}", record=record_id, digest=None)

    def get(self, record_id: str) -> Record:
        if record := self.first(id=record_id):
            return record
        raise VaultError(f"there is no {self.name} with the id {record_id!r}")

    def first(self, **columns: Any) -> Record | None:
        rows = self._read_matching(self._first, columns)
        return self.open(rows[0]) if rows else None

    def last(self, **columns: Any) -> Record | None:
        query = select(self._table).where(*self._matching(columns)).order_by(_ORDER.desc()).limit(1)
        rows = self._database.read(query)
        return self.open(rows[0]) if rows else None

    def newest(self, count: int, skip: int = 0, **columns: Any) -> list[Record]:
        query = select(self._table).where(*self._matching(columns)).order_by(_ORDER.desc()).limit(count).offset(skip)
        return list(map(self.open, self._database.read(query)))

    def all(self, **columns: Any) -> list[Record]:
        """Oldest first."""
        return list(map(self.open, self.rows_with(**columns)))

    def between(self, start: str, end: str) -> Iterator[Record]:
        return map(self.open, self.rows(self._table.c.at >= start, self._table.c.at < end))

    def count(self, **columns: Any) -> int:
        return int(self._read_matching(self._count, columns)[0]["n"])

    def total(self, column: str) -> int:
        return int(self._database.read(select(func.sum(self._table.c[column]).label("n")))[0]["n"] or 0)

    def rows(self, *conditions: ColumnElement[bool]) -> Iterator[Mapping[Any, Any]]:
        query = select(self._table, _ORDER.label("place")).where(*conditions).order_by(_ORDER).limit(_PAGE)
        page = self._database.read(query)
        while page:
            yield from page
            page = self._database.read(query.where(page[-1]["place"] < _ORDER)) if len(page) == _PAGE else []

    def rows_with(self, **columns: Any) -> Iterator[Mapping[Any, Any]]:
        return self.rows(*self._matching(columns))

    def rows_among(self, column: str, values: Iterable[str]) -> Iterator[Mapping[Any, Any]]:
        wanted = [self.indexed({column: value})[column] for value in set(values)]
        listed = func.json_each(json.dumps(wanted)).table_valued("value")  # one parameter for any number of values
        query = select(self._table).where(self._table.c[column].in_(select(listed))).order_by(_ORDER)
        return iter(self._database.read(query))

    def clear_rows(self) -> Sequence[Mapping[Any, Any]]:
        """Ids, times and links, which need no decrypting. Oldest first."""
        return self._database.read(select(*(self._table.c[c] for c in ("id", "at", *self.clear))).order_by(_ORDER))

    def present(self, column: str, values: Iterable[str]) -> set[str]:
        """Those of the values that some record has."""
        stored = {self.indexed({column: value})[column]: value for value in values}
        return {stored[found] for found in self._database.read_set(select(self._table.c[column])) & stored.keys()}

    def flat(self, row: Mapping[Any, Any]) -> bytes:
        """The row's document as JSON, with its id, time and clear columns among the fields."""
        columns = {name: row[name] for name in self.clear}
        data = self._keychain.unseal(row["sealed"], self._place(row["id"], row["at"], columns))
        own = msgspec.json.encode({"id": row["id"], "at": row["at"], **columns})
        return own if data == b"{}" else b"".join((data[:-1], b",", own[1:]))

    def open(self, row: Mapping[Any, Any]) -> Record:
        columns = {name: row[name] for name in self.clear}
        data = self._keychain.unseal(row["sealed"], self._place(row["id"], row["at"], columns))
        return Record(row["id"], row["at"], columns, json.loads(data))

    def add_with_blob(self, record: Record, blob: bytes) -> Record:
        record = Record(record.id, record.at, record.columns, {**record.document, "blob_sha256": digest(blob)})
        with self._database.transaction():
            self._put_blob(record.id, blob)
            return self.add_all([record])[0]

    def set_blob(self, record_id: str, action: str, blob: bytes, **fields: Any) -> Record:
        with self._database.transaction():
            self._put_blob(record_id, blob)
            return self.change(record_id, action, blob_sha256=digest(blob), **fields)

    def blob(self, record: Record) -> bytes:
        rows = self._database.read(select(_BLOB.c.sealed).where(_BLOB.c.id == record.id))
        blob = self._keychain.unseal(rows[0]["sealed"], f"{self.name}/{record.id}/blob") if rows else None
        if blob is None or digest(blob) != record["blob_sha256"]:
            raise Tampered(f"{self.name} {record.id} has lost its contents")
        return blob

    def _put_blob(self, record_id: str, blob: bytes) -> None:
        sealed = self._keychain.seal(blob, f"{self.name}/{record_id}/blob")
        self._database.write(delete(_BLOB).where(_BLOB.c.id == record_id))
        self._database.write(insert(_BLOB), [{"id": record_id, "sealed": sealed}])

    def _seal(self, record: Record) -> bytes:
        data = json.dumps(record.document, allow_nan=False).encode()
        return self._keychain.seal(data, self._place(record.id, record.at, record.columns))

    def _place(self, record_id: str, at: str, columns: Mapping[str, Any]) -> str:
        """Binding the links too means that a key cannot be moved to another buyer."""
        return "/".join([f"{self.name}/{record_id}/sealed/{at}", *[str(columns[c]) for c in self.clear]])

    def indexed(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        return {c: self._keychain.index(self.name, v) if c == "lookup" else v for c, v in columns.items()}

    def _read_matching(self, query: Select[Any], columns: Mapping[str, Any]) -> Sequence[Mapping[Any, Any]]:
        """Each statement is built once, as that costs more than running it."""
        if (shape := (query, *columns)) not in self._queries:
            self._queries[shape] = query.where(*(self._table.c[c].is_not_distinct_from(bindparam(c)) for c in columns))
        return self._database.read(self._queries[shape], self.indexed(columns))

    def _matching(self, columns: Mapping[str, Any]) -> list[ColumnElement[bool]]:
        return [self._table.c[name] == value for name, value in self.indexed(columns).items()]
