"""Accounts in the console, and what each role may do."""

from auditor.records.store import Entry

RIGHTS = {
    "viewer": frozenset({"read"}),
    "reviewer": frozenset({"read", "review"}),
    "seller": frozenset({"read", "sell"}),
    "admin": frozenset({"read", "review", "sell", "disclose"}),
}


class User(Entry, frozen=True, kw_only=True):
    name: str
    role: str
    password_hash: str  # Argon2id, as a PHC string

    def __repr__(self) -> str:
        return f"User({self.id})"
