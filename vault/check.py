"""Is the vault as its own log says it should be?"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

from vault.core import Vault
from vault.errors import VaultError
from vault.files import Files
from vault.log import GENESIS, Head, link
from vault.store import Store, digest

_HEAD = re.compile(r"(?:\d+:)?([0-9a-f]{64})")


@dataclass(frozen=True)
class CheckResult:
    head: Head
    records: int
    problems: list[str]


def check(vault: Vault, earlier_head: str | None = None) -> CheckResult:
    """`earlier_head` is a head that was kept elsewhere. Only that shows a log which the owner has cut."""
    wanted = _HEAD.fullmatch(earlier_head.strip().lower()) if earlier_head is not None else None
    if earlier_head is not None and not wanted:
        raise VaultError("a head is 64 hexadecimal digits, as `vault check` prints it")
    with vault.transaction(writes=False):
        problems = [
            f"the database is damaged: {row[0]}" for row in vault.database.pragma("quick_check") if row[0] != "ok"
        ]
        logged: dict[tuple[str, str], str | None] = {}
        problems += _check_log(vault, logged, wanted[1] if wanted else None)
        records = sum(store.count() for store in vault.stores)
        for store in vault.stores:
            problems += _check_store(vault, store, logged)
        problems += [f"{name} {record} was removed" for (name, record), last in logged.items() if last]
        return CheckResult(vault.log.head(), records, problems)


def check_chain(vault: Vault) -> list[str]:
    """The log alone, which is much less work than the records."""
    with vault.transaction(writes=False):
        return list(_check_log(vault, {}, None))


def _check_log(vault: Vault, logged: dict[tuple[str, str], str | None], wanted: str | None) -> Iterator[str]:
    """Also fills `logged` with each record's latest digest."""
    last = Head(0, GENESIS)
    for row in vault.log.rows():
        seq = row["seq"]
        try:
            entry = json.loads(row["entry"])
            own_place = entry["seq"]
            if "digest" in entry:
                logged[entry["action"].partition(".")[0], entry["record"]] = entry["digest"]
        except (ValueError, KeyError, TypeError):
            own_place = seq
        if seq != last.seq + 1:
            yield f"the log lacks entry {last.seq + 1}: it was removed"
        elif own_place != seq:
            yield f"log entry {own_place} stands at place {seq}: entries were removed or reordered"
        elif row["hash"] != link(last.hash, str(row["entry"])) or row["mac"] != vault.log.mac(row["hash"]):
            yield f"log entry {seq} was edited, or does not follow from the one before"
        last = Head(seq, row["hash"])
        if last.hash == wanted:
            wanted = None
    if not vault.log.ends_whole():
        yield "the log was cut: its last entries are missing"
    if wanted:
        yield "the log does not extend the given head: it was cut or rewritten, or the head is another vault's"


def _check_store(vault: Vault, store: Store, logged: dict[tuple[str, str], str | None]) -> Iterator[str]:
    for row in store.rows():
        last = logged.pop((store.name, row["id"]), None)
        try:
            record = store.open(row)
            if digest(row["sealed"]) != last:
                yield f"{store.name} {record.id} is not the version that the log recorded"
            if record.get("blob_sha256"):
                store.blob(record)
            if isinstance(store, Files):
                for _ in store.read(record):
                    pass
        except VaultError as error:
            yield str(error)
