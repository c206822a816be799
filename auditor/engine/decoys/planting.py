"""The decoys of one copy. What a buyer was once sent is sent again, as long as it fits."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from auditor.engine.decoys.donors import Donors, Sampled
from auditor.engine.decoys.invented import Inventor
from auditor.engine.decoys.roles import ADDRESSES, NAMES, Role, hosts, mail_domains, probed, roles_of
from auditor.tables.cells import text_array
from auditor.tables.extract import place_of
from auditor.tables.limits import TableError
from auditor.tables.numbers import plain_numbers
from auditor.tables.table import Table
from auditor.tables.values import label_values
from auditor.tables.write.adding import NewRows
from auditor.tables.write.change import Coded
from auditor.tables.write.sorting import sort_keys
from auditor.watermark import keyed
from auditor.watermark.errors import WatermarkError
from auditor.watermark.marks.decoys.addresses import BITS, Spelled, blocks_of, decoy_numbers, spell
from auditor.watermark.marks.decoys.choice import DecoyPlan
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Flags
from auditor.watermark.rules.kinds import Key, TableRule
from auditor.watermark.selection import EVERYTHING, Selection
from auditor.watermark.stock import Stock, like

Row = Mapping[str, str]  # by the table's headings
_LENT = (Role.DRAWN, Role.COMMON)
_TYPED = ("parquet", "dataframe")  # in which a blank would change the type of a column of numbers


def plan_decoys(count: int | None, domain: str | None, reference: Table, ids: Sequence[str]) -> DecoyPlan | None:
    if not (asked := DecoyPlan.asked(count, domain)):
        return None
    places = [place_of(reference.names, name) for name in ids]
    roles = dict(zip(reference.names, roles_of(reference, places), strict=True))
    columns = tuple(name for name, role in roles.items() if role in ADDRESSES)
    if not columns:
        raise WatermarkError("--decoys needs a column of e-mail addresses or web domains, and it has none")
    for name, cells in zip(reference.names, probed(reference), strict=True):
        if name in columns and asked.domain in {*mail_domains(cells), *hosts(cells)}:
            raise WatermarkError(f"{name} has real addresses at {asked.domain}; --decoy-domain must have none")
    blank = tuple(name for name, role in roles.items() if role is Role.BLANK)
    return replace(asked, columns=columns, blank=blank)


def decoy_seeds(secret: bytes, count: int) -> keyed.Numbers:
    """Each draws a decoy's cells, and is its number in a shuffled copy."""
    return keyed.keyed_numbers(keyed.subkey(secret, "decoys/rows"), blocks_of(count))


@dataclass(frozen=True)
class Planting:
    rows: Sequence[Row] = ()  # all the key's decoys, with every column
    new: NewRows | None = None  # those that are to be added
    warning: str | None = None

    @property
    def added(self) -> int:
        return len(self.new.rows) if self.new else 0


class Planter:
    """For one table. `places` gives its place for each of the stock's columns."""

    def __init__(
        self, plan: Plan, stock: Stock, places: Mapping[str, int], opened: Callable[[], AbstractContextManager[Table]]
    ) -> None:
        self._plan, self._stock, self._opened = plan, stock, opened
        self._places, self._known = places, {place: column for column, place in places.items()}
        self._last: tuple[Flags | None, _Source] | None = None
        if plan.decoys:
            with opened() as table:
                self._names, self._is_typed = table.names, table.format in _TYPED
                ids, labelled = ([places[column] for column in columns] for columns in (plan.ids, stock.labels))
                self._roles = roles_of(table, ids, self._ruled(Key), labelled)

    def plant(
        self, secret: bytes, selection: Selection = EVERYTHING, earlier: Iterable[Sequence[Row]] = ()
    ) -> Planting:
        """`earlier` are the decoys of this key's earlier copies, newest first."""
        if not (plan := self._plan.decoys):
            return Planting()
        names, roles = self._names, self._roles
        stocked = [self._known.get(place, name) for place, name in enumerate(names)]
        addresses = [i for i, role in enumerate(roles) if role in ADDRESSES and selection.shows(stocked[i])]
        asked = [i for i, column in enumerate(stocked) if column in selection.asked]
        if not addresses:
            return Planting(warning="a copy without a column of addresses holds no decoys")
        if unfit := [names[i] for i in asked if roles[i] not in (Role.DRAWN, Role.FIRM)]:
            return Planting(warning=f"no decoy can pass a condition on {unfit[0]}, so that extract holds none")

        source, sent = self._source(selection.rows), _Sent(earlier)
        seeds = decoy_seeds(secret, plan.count)
        used: set[tuple[int, str]] = set()
        rows = []
        for place, number in enumerate(decoy_numbers(secret, plan.count)):
            decoy = _Decoy(spell(number), int(seeds[place]), *sent.of(place, names, source.passing(asked)))
            rows.append(self._row(decoy, plan.domain, source, asked, used))
        # A buyer's own copy, sold to them again, has its decoys already.
        is_new = [not self._is_taken(addresses[0], row[addresses[0]], selection.rows) for row in rows]
        new = NewRows([r for r, wanted in zip(rows, is_new, strict=True) if wanted], seeds[is_new], source.sort_keys)
        return Planting([dict(zip(names, row, strict=True)) for row in rows], new)

    def _row(
        self, decoy: "_Decoy", domain: str, source: "_Source", asked: Sequence[int], used: set[tuple[int, str]]
    ) -> list[str]:
        random = np.random.default_rng(decoy.seed)
        drawn = source.donors.draw(random.integers(2**64, size=source.donors.groups, dtype=np.uint64))
        row = []
        for i, (name, role) in enumerate(zip(self._names, self._roles, strict=True)):
            inventor = source.inventors[i]
            if role in _LENT:
                # What all rows share, such as the date of the edition, is no fact about the decoy.
                row.append(drawn[i] if source.is_constant(i) else decoy.fitting.get(name, drawn[i]))
            elif i in asked:
                row.append(decoy.fitting.get(name, inventor.example(decoy.seed)))
            elif role is Role.BLANK or not (inventor.cells or role in ADDRESSES):
                row.append("0" if self._is_typed and source.is_all_numbers(i) else "")
            else:
                tries = self._tries(i, decoy, domain, source)
                row.append(self._first_free(i, tries, used) if role in (Role.ID, *NAMES) else next(tries))
        return row

    def _tries(self, i: int, decoy: "_Decoy", domain: str, source: "_Source") -> Iterator[str]:
        role, inventor, random = self._roles[i], source.inventors[i], np.random.default_rng([decoy.seed, i])
        before = decoy.latest.get(self._names[i], "")
        if before and (role is Role.ID or decoy.spelled.surname in before.lower()):
            yield before
        if role is Role.ID:
            yield from inventor.ids(random)
            return
        for spelled in (decoy.spelled, *map(spell, random.integers(2**BITS, size=3).tolist())):
            yield inventor.text(role, spelled, domain, decoy.seed)

    def _first_free(self, i: int, tries: Iterator[str], used: set[tuple[int, str]]) -> str:
        for text in tries:
            if (i, text) not in used and not self._is_taken(i, text):
                used.add((i, text))
                return text
        raise TableError(f"no value like those of {self._names[i]} is free for a decoy")

    def _is_taken(self, i: int, text: str, rows: Flags | None = None) -> bool:
        if (column := self._known.get(i, "")) not in self._stock.columns:
            return False
        if column in self._stock.labels:
            return text in self._stock.labels[column]
        cells = self._stock.columns[column]
        is_same = cells == like(label_values(plain_numbers(text_array([text]))), cells)[0]
        return bool(is_same.any() if rows is None else is_same[rows].any())

    def _ruled(self, kind: type[TableRule]) -> list[list[int]]:
        """The places of the columns that each rule of this kind ties together."""
        rules = (rule for rule in self._plan.rules or () if isinstance(rule, kind))
        return [[self._places[column] for column in rule.columns if column in self._places] for rule in rules]

    def _source(self, rows: Flags | None) -> "_Source":
        """The last is kept, as many buyers get the same rows."""
        if self._last is None or self._last[0] is not rows:
            with self._opened() as table:
                own = [i for i, role in enumerate(self._roles) if role is Role.ID]
                sampled = Sampled.read(table, self._stock.identities, rows, own)
            donors = Donors(sampled, self._names, self._roles, self._ruled(TableRule))
            self._last = rows, _Source(sampled, donors, self._stock.rows)
        return self._last[1]


@dataclass(frozen=True)
class _Decoy:
    spelled: Spelled
    seed: int
    latest: Row  # as it was last sent
    fitting: Row  # as it was last sent with labels that this extract asks for


class _Source:
    """What one extract's rows show of the table."""

    def __init__(self, sampled: Sampled, donors: Donors, rows: int) -> None:
        self.sampled, self.donors = sampled, donors
        self.inventors = [Inventor(own, sampled.highest.get(i, ""), rows) for i, own in enumerate(sampled.columns)]
        self.sort_keys = sort_keys([Coded.of(text_array(cells)) for cells in sampled.columns])

    @cached_property
    def _labels(self) -> list[set[str]]:
        return [set(cells) for cells in self.sampled.columns]

    def is_constant(self, i: int) -> bool:
        return len(self._labels[i]) == 1

    def is_all_numbers(self, i: int) -> bool:
        return all(label.lstrip("-").replace(".", "", 1).isdigit() for label in self._labels[i])

    def passing(self, asked: Sequence[int]) -> dict[int, set[str]]:
        return {i: self._labels[i] for i in asked}


class _Sent:
    """Earlier copies' decoys, read only as far back as is needed."""

    def __init__(self, earlier: Iterable[Sequence[Row]]) -> None:
        self._read, self._unread = list[Sequence[Row]](), iter(earlier)

    def of(self, place: int, names: Sequence[str], passing: Mapping[int, set[str]]) -> tuple[Row, Row]:
        fitting = (row for row in self._versions(place) if all(row.get(names[i]) in passing[i] for i in passing))
        return next(self._versions(place), {}), next(fitting, {})

    def _versions(self, place: int) -> Iterator[Row]:
        yield from (rows[place] for rows in self._read)
        for rows in self._unread:
            self._read.append(rows)
            yield rows[place]
