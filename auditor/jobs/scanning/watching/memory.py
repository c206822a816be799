"""Which of a watch's files need reading: the new, the changed and the failed, once they have stopped growing."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from auditor.records.vault import Records
from auditor.tables.limits import Limits, TableError
from auditor.tables.read.places import Place, is_url

TRIES_A_DAY = 3


@dataclass
class Triage:
    to_read: dict[str, str] = field(default_factory=dict)  # path: its stamp
    unchanged: int = 0
    waiting: int = 0  # still being written
    resting: int = 0  # unreadable, and out of tries for today


class Memory:
    """`state` stands for the keys, data sets and method. When it changes, nothing remembered applies."""

    def __init__(self, records: Records, watch_id: str, state: str) -> None:
        self._records, self._watch_id, self.state = records, watch_id, state
        self._known = records.vault.seen.tokens(watch_id)
        self._today = f"{datetime.now(UTC):%F}"

    def triage(self, place: Place, settle: float, *, retry_all: bool) -> Triage:
        result, still_true, refreshed = Triage(), set[str](), list[str]()
        for path in place.files:
            stamp = place.stamp(path)
            exact, by_path = self._examined(path, stamp)
            if exact in self._known or (by_path in self._known and self._has_same_content(place, path, stamp)):
                still_true |= {exact, by_path}
                refreshed += [] if exact in self._known else [exact]
                result.unchanged += 1
                continue
            if (as_sidecar := self._sidecar(path, stamp)) in self._known:
                still_true.add(as_sidecar)
                continue
            tries = self._known.intersection(self._tries(path, stamp))
            still_true |= tries
            if len(tries) == TRIES_A_DAY and not retry_all:
                result.resting += 1
            else:
                result.to_read[path] = stamp
        refreshed += [self._sidecar(path, result.to_read.pop(path)) for path in place.sidecars_among(result.to_read)]
        self._records.vault.seen.forget(self._watch_id, self._known - still_true)
        self._records.vault.seen.remember(self._watch_id, refreshed)
        still = place.settled(result.to_read, settle)
        result.waiting, result.to_read = len(result.to_read) - len(still), still
        return result

    def remember(self, outcomes: Sequence[tuple[str, str, bool]]) -> None:
        """Each outcome is a path, its stamp before the read, and whether all of it was examined and reported."""
        tokens: list[str] = []
        for path, stamp, is_done in outcomes:
            untried = [token for token in self._tries(path, stamp) if token not in self._known]
            tokens += self._examined(path, stamp) if is_done else untried[:1]
        self._records.vault.seen.remember(self._watch_id, tokens)

    def _examined(self, path: str, stamp: str) -> list[str]:
        return [self._token(stamp, path), self._token("any", path)]

    def _sidecar(self, path: str, stamp: str) -> str:
        return self._token(f"sidecar {stamp}", path)

    def _tries(self, path: str, stamp: str) -> list[str]:
        return [self._token(f"try {i} {self._today} {stamp}", path) for i in range(TRIES_A_DAY)]

    def _token(self, what: str, path: str) -> str:
        return self._records.vault.seen.token(f"{self.state} {what} {path!a}")

    def _has_same_content(self, place: Place, path: str, stamp: str) -> bool:
        """A crawler that fetches the same bytes again changes the stamp, and nothing else."""
        from auditor.tables.read.source import Source

        if is_url(path):  # there the stamp follows the bytes
            return False
        try:
            with Source(Path(path), Limits()) as source:
                scans = self._records.scans.all(lookup=source.sha256())
        except (OSError, TableError):
            return False
        return stamp == place.stamp(path) and any(
            (scan.path, scan.state) == (path, self.state)
            and all(result.verdict != "unreadable" for result in scan.results)
            for scan in scans
        )
