"""Searching all of a suspect's text for addresses of a decoy's form. This needs the domains, and no key."""

import hashlib
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from auditor.tables.letters import Letter
from auditor.tables.scan.target import Target
from auditor.tables.table import Table
from auditor.watermark.keyed import Numbers
from auditor.watermark.marks.decoys.addresses import number_of
from auditor.watermark.model import Model

MOST_ADDRESSES = 2_000_000
_TOO_MANY = f"it holds more than {MOST_ADDRESSES:,} addresses of a decoy's form, and the rest were not tested"
_LONGEST_TAIL = 96
# As people, links, scripts and bounces write an @, or the full stop after a host's name.
_AT = r"@|\.|=|%40|%2540|&#0*64;|&#x0*40;|&commat;|\\u0040|\\x40| ?[\[({]at[\])}] ?| at | @ "
_TAIL = re.compile(rf"([a-z]{{1,9}}[.-][a-z][.-][a-z]{{8,18}}[0-9]{{4}})(?:\+[\w.-]*)?(?:{_AT})\Z")


def numbers_in(text: bytes, domain: str) -> Iterable[int]:
    """`text` is in lower case."""
    name, at = domain.encode(), -1
    while (at := text.find(name, at + 1)) >= 0:
        found = _TAIL.search(text[max(at - _LONGEST_TAIL, 0) : at].decode("latin-1"))
        if found and (number := number_of(found[1])) is not None:
            yield number


class _Finder:
    """It sees the table's chunks as whoever reads the table goes through them."""

    def __init__(self, table: Table, domains: Iterable[str]) -> None:
        self._table, self.is_full = table, False
        self._found: dict[str, set[int]] = {domain: set() for domain in domains}
        if self._found:
            table.observe(lambda chunk: self._search(chunk.text(range(len(table.names)))))

    def finish(self) -> dict[str, set[int]]:
        for _ in self._table.source if self._found else ():
            pass
        self._search("\n".join([*self._table.names, *self._table.remarks.skipped]).encode(errors="replace"))
        return self._found

    def _search(self, text: bytes) -> None:
        text = text.lower()
        for domain, numbers in self._found.items():
            for number in numbers_in(text, domain):
                if len(numbers) == MOST_ADDRESSES:
                    self.is_full = True
                    break
                numbers.add(number)


def addresses_during(table: Table, model: Model) -> Callable[[], Numbers]:
    """Call this before the table is read, and what it gives afterwards."""
    finder = _Finder(table, [model.plan.decoys.domain] if model.plan.decoys else [])
    return lambda: _sorted(set().union(*finder.finish().values()))


class AddressSearch:
    """For a scan. A letter's recipients count for the letter, and not again for its parts, which often repeat them."""

    def __init__(self, table: Table, targets: Sequence[Target]) -> None:
        is_letter = table.envelope is not None and table.envelope.identity is not None
        repeats_letters = table.format == "mail" and not is_letter
        self._domains = {t: t.model.plan.decoys.domain for t in targets if t.model.plan.decoys and not repeats_letters}
        self._finder, self._envelope = _Finder(table, self._domains.values()), table.envelope
        self.letter: Letter | None = None

    @property
    def doubt(self) -> str | None:
        return _TOO_MANY if self._finder.is_full else None

    def finish(self) -> list[tuple[Target, Numbers]]:
        """The data sets that it has addresses of."""
        found = self._finder.finish()
        if (envelope := self._envelope) and any(found.values()):
            recipients = envelope.recipients.lower().encode(errors="replace")
            others = {domain: own.difference(numbers_in(recipients, domain)) for domain, own in found.items()}
            if envelope.identity is None:
                found, self.letter = others, envelope.letter
            else:
                identity = ascii([envelope.identity, sorted(set().union(*found.values()))])
                digest = hashlib.sha256(identity.encode()).hexdigest()
                self.letter = replace(envelope.letter, is_addressed=not any(others.values()), id=digest)
        return [(target, _sorted(found[domain])) for target, domain in self._domains.items() if found[domain]]


def _sorted(numbers: Iterable[int]) -> Numbers:
    return np.sort(np.fromiter(numbers, np.uint64))
