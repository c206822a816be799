"""What each watch has already examined, as keyed digests."""

from collections.abc import Collection

from sqlalchemy import bindparam, delete, select
from sqlalchemy.dialects.sqlite import insert

from vault.crypto import Keychain
from vault.database import Database
from vault.tables import table

_SEEN = table("seen")


class Seen:
    def __init__(self, database: Database, keychain: Keychain) -> None:
        self._database, self._keychain = database, keychain

    def token(self, description: str) -> str:
        return self._keychain.index("seen", description)

    def tokens(self, watch_id: str) -> set[str]:
        return self._database.read_set(select(_SEEN.c.lookup).where(_SEEN.c.watch_id == watch_id))

    def remember(self, watch_id: str, tokens: Collection[str]) -> None:
        if tokens:
            rows = [{"watch_id": watch_id, "lookup": token} for token in tokens]
            self._database.write(insert(_SEEN).on_conflict_do_nothing(), rows)

    def forget(self, watch_id: str, tokens: Collection[str]) -> None:
        if tokens:
            statement = delete(_SEEN).where(_SEEN.c.watch_id == watch_id, _SEEN.c.lookup == bindparam("token"))
            self._database.write(statement, [{"token": token} for token in tokens])
