"""References to cells, and where they point once the table's rows and columns have moved or gone."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from auditor.tables.read.formats.package import column_letters, column_number

LAST_ROW, _LAST_COLUMN = 1_048_575, 16_383
_COLUMN, _ROW = r"\$?[A-Z]{1,3}", r"\$?\d{1,7}"
_AREA = rf"{_COLUMN}{_ROW}(?::{_COLUMN}{_ROW})?|{_COLUMN}:{_COLUMN}|{_ROW}:{_ROW}"
_TOKEN = re.compile(
    r'"(?:[^"]|"")*+"|\[(?:[^\[\]]|\[[^\]]*\])*+\]|'
    rf"(?<![\w.\]!$])(?P<sheet>'(?:[^']|'')++'!|[\w.]++!)?(?P<area>{_AREA})(?![\w(\[!.])|'(?:[^']|'')*+'"
)
_END = re.compile(r"(?:(\$?)([A-Z]+))?(?:(\$?)(\d+))?")


class Area(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int
    form: str = "{1}{0}:{3}{2}"  # as it was written, with its dollar signs

    @property
    def rows(self) -> range:
        return range(self.top, self.bottom + 1)

    @property
    def columns(self) -> range:
        return range(self.left, self.right + 1)

    def is_relative(self, edge: int) -> bool:
        return f"{{{edge}}}" in self.form and f"${{{edge}}}" not in self.form

    def shifted(self, down: int, across: int) -> "Area":
        top, bottom = self.top + down * self.is_relative(0), self.bottom + down * self.is_relative(2)
        left, right = self.left + across * self.is_relative(1), self.right + across * self.is_relative(3)
        is_cell = ":" not in self.form
        return Area(top, left, top if is_cell else bottom, left if is_cell else right, self.form)

    def __str__(self) -> str:
        left, right = (column_letters(column % (_LAST_COLUMN + 1)) for column in (self.left, self.right))
        return self.form.format(self.top + 1, left, self.bottom + 1, right)


@lru_cache(1 << 16)
def area(text: str) -> Area:
    edges, forms = [0, 0, LAST_ROW, _LAST_COLUMN], []
    for side, end in zip((0, 2), text.split(":"), strict=False):
        found = _END.match(end)
        assert found
        fixed_column, letters, fixed_row, digits = found.groups()
        forms.append(f"{fixed_column}{{{side + 1}}}" * bool(letters) + f"{fixed_row}{{{side}}}" * bool(digits))
        edges[side] = int(digits) - 1 if digits else edges[side]
        edges[side + 1] = column_number(letters) if letters else edges[side + 1]
    top, left, bottom, right = edges if len(forms) == 2 else edges[:2] * 2
    return Area(top, left, bottom, right, ":".join(forms))


def references(formula: str, home: str) -> Iterator[tuple[str, Area]]:
    """Each with its sheet's name in lower case. `home` is the sheet of those that name none."""
    return ((_sheet_of(token, home), area(token["area"])) for token in _TOKEN.finditer(formula) if token["area"])


def repointed(formula: str, home: str, point: Callable[[str, Area], Area]) -> str:
    def new(token: re.Match[str]) -> str:
        if not token["area"]:
            return token[0]
        return (token["sheet"] or "") + str(point(_sheet_of(token, home), area(token["area"])))

    return _TOKEN.sub(new, formula)


def _sheet_of(token: re.Match[str], home: str) -> str:
    name = token["sheet"][:-1] if token["sheet"] else None
    return (home if name is None else name[1:-1].replace("''", "'") if name[0] == "'" else name).lower()


class Gone(Exception):
    """A formula needs a cell that is left out."""


@dataclass(frozen=True)
class Moves:
    """What happens to one sheet's rows and columns. Those that are gone close up."""

    sheet: str
    gone_rows: Sequence[int]
    gone_columns: Sequence[int]
    moved: Mapping[int, int]  # a row, and the row whose place it takes
    gone_names: Sequence[str]

    @property
    def cuts(self) -> bool:
        return bool(self.gone_rows or self.gone_columns)

    def __bool__(self) -> bool:
        return self.cuts or bool(self.moved)

    def row(self, row: int) -> int | None:
        return _closed_up(self.gone_rows, self.moved.get(row, row))

    def column(self, column: int) -> int | None:
        return _closed_up(self.gone_columns, column)

    def area(self, old: Area) -> Area | None:
        """One row is followed to its new place; more stay, and shrink."""
        top, bottom = _shrunk(self.gone_rows, old.top, old.bottom, LAST_ROW)
        left, right = _shrunk(self.gone_columns, old.left, old.right, _LAST_COLUMN)
        if old.top == old.bottom and (row := self.row(old.top)) is not None:
            top = bottom = row
        is_lost = (bottom < top and old.top <= old.bottom) or (right < left and old.left <= old.right)
        return None if is_lost else Area(top, left, bottom, right, old.form)

    def formula(self, text: str, home: str, row: int | None = None, *, shrink: bool = False) -> str:
        """`row` is the formula's own, if it stands in the table. With `shrink`, a range may lose columns."""

        def point(sheet: str, old: Area) -> Area:
            if sheet != self.sheet.lower():
                return old
            new = self.area(old)
            # A sum or a look-up across a column that is gone would come out otherwise.
            if new is None or (len(new.columns) != len(old.columns) and not shrink):
                raise Gone
            if row is not None and (own := self.row(row)) is not None:
                new = new._replace(top=own) if old.top == row and old.is_relative(0) else new
                new = new._replace(bottom=own) if old.bottom == row and old.is_relative(2) else new
            return new

        return repointed(self._with_names_kept(text), home, point)

    def rule(self, text: str, down: int) -> str:
        """A formula that holds for a range, as written for its first cell, which has gone `down`."""

        def point(sheet: str, old: Area) -> Area:
            if sheet != self.sheet.lower():
                return old
            if not old.is_relative(0):
                new = self.area(old)
            elif new := self.area(old._replace(top=0, bottom=LAST_ROW)):
                new = old.shifted(down, 0)._replace(left=new.left, right=new.right)
            if new is None:
                raise Gone
            return new

        return repointed(self._with_names_kept(text), self.sheet, point)

    def _with_names_kept(self, text: str) -> str:
        if "[" in text and any(f"[{name}]" in text or f"[@{name}]" in text for name in self.gone_names):
            raise Gone
        return text


def _closed_up(gone: Sequence[int], place: int) -> int | None:
    before = bisect_left(gone, place)
    return None if before < len(gone) and gone[before] == place else place - before


def _shrunk(gone: Sequence[int], first: int, last: int, limit: int) -> tuple[int, int]:
    return first - bisect_left(gone, first), last if last == limit else last - bisect_right(gone, last)
