"""A page as columns of Python's values, and back again: a list of dicts, or a DataFrame."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from auditor.errors import AuditorError

if TYPE_CHECKING:
    import pandas as pd

Names = Mapping[Any, int | None]  # the page's columns that are sent, with their places in the table if it has them


class _Absent:
    """The cell of a dict that lacks a key which others have. It counts as blank."""

    def __str__(self) -> str:
        return ""


ABSENT = _Absent()


@dataclass
class Marking:
    rows: list[int]  # those that are sent, in their order
    edits: dict[int, dict[int | None, Any]]  # None stands for the page's columns that the table lacks
    added: dict[int, int] = field(default_factory=dict)  # rows past the page's end, each with the row it is made from
    is_reordered: bool = False


class RecordPage:
    def __init__(self, page: Iterable[Mapping[Any, Any]]) -> None:
        try:
            self._rows = rows = [{**row} for row in page]
        except TypeError:
            raise TypeError("a page must be a DataFrame or a list of dicts") from None
        self.size, self.names = len(rows), list(rows[0]) if rows else []
        self.columns: list[Sequence[Any]] = []
        if len(set(map(len, rows))) == 1:
            with suppress(KeyError):
                self.columns = [list(map(itemgetter(name), rows)) for name in self.names]
        if not self.columns:
            self.names = list(dict.fromkeys(chain.from_iterable(rows)))
            self.columns = [[row.get(name, ABSENT) for row in rows] for name in self.names]

    def marked(self, names: Names, marking: Marking) -> list[dict[Any, Any]]:
        rows = self._rows + [dict(self._rows[row]) for row in marking.added.values()]
        for row, cells in marking.edits.items():
            rows[row].update({name: cells[i] for name, i in names.items() if i in cells and name in rows[row]})
        if len(names) < len(self.names):
            return [{name: cell for name, cell in rows[row].items() if name in names} for row in marking.rows]
        return [rows[row] for row in marking.rows]


class FramePage:
    def __init__(self, page: "pd.DataFrame") -> None:
        if not page.columns.is_unique:
            raise AuditorError("two of the page's columns have the same name")
        self._page, self.size, self.names = page, len(page), page.columns.tolist()
        self._arrays = [column.array for _, column in page.items()]
        self.columns: list[Sequence[Any]] = [array.to_numpy(object).tolist() for array in self._arrays]

    def marked(self, names: Names, marking: Marking) -> "pd.DataFrame":
        """An index would show which rows were moved, left out or added, so the page then gets a new one."""
        import pandas as pd

        sources = [marking.added.get(row, row) for row in marking.rows]
        is_in_place = not marking.is_reordered and marking.rows == list(range(self.size))
        edited = [(at, marking.edits[row]) for at, row in enumerate(marking.rows) if row in marking.edits]
        columns = {}
        for name, array in zip(self.names, self._arrays, strict=True):
            if name in names:
                new = {at: cells[names[name]] for at, cells in edited if names[name] in cells}
                own = array.copy() if is_in_place else array.take(sources)
                columns[name] = _with_cells(own, new) if new else own
                if columns[name].dtype == "object":  # or pandas would look for a narrower type
                    columns[name] = pd.Series(columns[name], self._page.index if is_in_place else None, object)
        index = self._page.index if is_in_place else pd.RangeIndex(len(sources))
        return pd.DataFrame(columns, index, copy=False)


def _with_cells(array: Any, new: Mapping[int, Any]) -> Any:
    """In the column's type, if that can hold them."""
    import pandas as pd

    cells, dtype = array.to_numpy(object).tolist(), array.dtype
    for at, cell in new.items():
        cells[at] = cell
    if isinstance(dtype, pd.CategoricalDtype):
        fresh = dict.fromkeys(cell for cell in new.values() if cell is not None and cell not in dtype.categories)
        dtype = array.add_categories(list(fresh)).dtype
    # numpy would make False of None, and 1 of 1.5.
    if dtype.kind not in "biu" or all(isinstance(cell, int) for cell in new.values()) or dtype.na_value is pd.NA:
        with suppress(TypeError, ValueError, OverflowError):
            return pd.array(cells, dtype)
    return pd.array(cells, object)
