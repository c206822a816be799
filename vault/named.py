"""Records that people find by name: settings, buyers and data sets."""

import unicodedata
from collections.abc import Mapping
from typing import Any

from vault.errors import VaultError
from vault.store import Record, Store

LONGEST_NAME = 200


def name_key(name: str) -> str:
    """`ACME  ltd` and `Acme Ltd` are one buyer. Two records for one firm would split its evidence."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


class Named(Store):
    def named(self, name: str) -> Record | None:
        return self.first(lookup=name_key(name))

    def require(self, name: str) -> Record:
        if record := self.named(name):
            return record
        raise VaultError(f"there is no {self.name} named {name!r}; see `tabwitness {self.name} list`")

    def draft_named(self, name: str, document: Mapping[str, Any]) -> Record:
        return self.draft({**document, "name": name}, lookup=self.lookup_for(name))

    def lookup_for(self, name: str) -> str:
        """What a new record of this name is found by. Refuses a name that cannot be stored."""
        if not name.strip() or len(name) > LONGEST_NAME:
            raise VaultError(f"a {self.name}'s name must have 1 to {LONGEST_NAME} characters")
        if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
            raise VaultError(f"the name {name!r} holds a control character or is not valid text")
        return name_key(name)

    def ensure(self, documents: Mapping[str, Mapping[str, Any]]) -> list[Record]:
        """Add the names that are new, and return those records."""
        with self._database.transaction():
            known, drafts = {row["lookup"] for row in self.clear_rows()}, []
            for name, document in documents.items():
                draft = self.draft_named(name, document)
                if draft["lookup"] not in known:
                    known.add(draft["lookup"])
                    drafts.append(draft)
            return list(self.add_all(drafts))

    def names(self) -> dict[str, str]:
        return {record.id: record["name"] for record in self.all()}


class Settings:
    def __init__(self, store: Store) -> None:
        self._store = store

    def get(self, name: str) -> dict[str, Any] | None:
        record = self._store.first(lookup=name)
        return record["value"] if record else None

    def record_id(self, name: str) -> str | None:
        record = self._store.first(lookup=name)
        return record.id if record else None

    def set(self, name: str, value: Mapping[str, Any]) -> None:
        with self._store.transaction():
            if record := self._store.first(lookup=name):
                self._store.change(record.id, "change", value=value)
            else:
                self._store.add({"name": name, "value": value}, lookup=name)
