"""How much of a file is read before it is refused, and on how many cores."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from auditor.errors import AuditorError

if TYPE_CHECKING:
    from auditor.tables.read.pictures.transcript import Transcript

MIB = 1 << 20
# Below this, any degree of compression is accepted.
FREE_EXPANSION = 128 * MIB


class TableError(AuditorError):
    """A table cannot be read. The message gives the cause; whoever knows the file's name adds it."""


class LimitError(TableError):
    """Ends the reading of the whole file, not just of one member."""


@dataclass(frozen=True)
class Limits:
    depth: int = 6  # archives and compressions inside one another
    members: int = 20_000
    expanded_mib: int = 1 << 20
    ratio: int = 200  # of expanded to stored size
    loaded_mib: int = 1024  # for what cannot be streamed: workbooks, JSON documents, nested archives
    columns: int = 5000
    cell_bytes: int = MIB
    megapixels: int = 64  # of one picture
    seconds: int = 3600
    encoding: str | None = None  # of text, if the user names it; it travels with the limits to every reader

    def passed(self, name: str, what: str) -> LimitError:
        flag = f"--max-{name.replace('_', '-')}"
        return LimitError(f"past the limit of {getattr(self, name):,} {what} ({flag})")

    def clock(self) -> Callable[[], None]:
        """A check to call now and then. It fails once the time for one file is up."""
        deadline = time.monotonic() + self.seconds

        def tick() -> None:
            if time.monotonic() > deadline:
                raise self.passed("seconds", "seconds for one file")

        return tick


class Budget:
    """What one file, with all that is nested in it, has used so far."""

    def __init__(self, limits: Limits, *, is_suspect: bool = False, as_text: bool = False) -> None:
        self.limits, self.is_suspect, self.as_text = limits, is_suspect, as_text
        self.stored = 0
        self._expanded = self._members = 0
        self._deadline = time.monotonic() + limits.seconds
        self.transcripts: dict[str, Transcript] = {}  # of its pictures, so that none is recognised twice

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def expand(self, size: int) -> None:
        self._expanded += size
        self.foresee(self._expanded, self.stored)

    def foresee(self, expanded: int, stored: int) -> None:
        if expanded > self.limits.expanded_mib * MIB:
            raise self.limits.passed("expanded_mib", "MiB of expanded size")
        if expanded > FREE_EXPANSION + self.limits.ratio * stored:
            raise self.limits.passed("ratio", "to 1 for expanded size over stored size")

    def add_members(self, count: int) -> None:
        self._members += count
        if self._members > self.limits.members:
            raise self.limits.passed("members", "members")

    def load(self, size: int) -> None:
        if size > self.limits.loaded_mib * MIB:
            raise self.limits.passed("loaded_mib", "MiB for a part that must be loaded whole")


def usable_cores() -> int:
    """A container or a pinned worker may have fewer than the machine."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
