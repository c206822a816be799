"""Second sets of a reference's columns in one table, such as last month's joined on as `prev_*`."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import count

import pyarrow as pa
import pyarrow.compute as pc

from auditor.tables.cells import take
from auditor.tables.match.forms import folded, name_key
from auditor.tables.numbers import number_values
from auditor.tables.table import Table
from auditor.watermark.linking.shared import spread
from auditor.watermark.marks.steps.tolerance import Tolerance
from auditor.watermark.plan import Plan
from auditor.watermark.reference import Reference

Places = dict[str, int]  # the table's column for each of the reference's
Twin = tuple[Places, list[str]]  # with the names of the columns that it reads in place of the table's own
_PROBED_ROWS = 2000
_MOSTLY = 0.5
_FEWEST_UNNAMED = 3  # columns in a second set; any table may have a further column of yes and no


def find_twins(
    table: Table, reference: Reference, plan: Plan, matched: Mapping[str, int], fewest: int = 1
) -> list[Twin]:
    """Each other way to read the table that takes a mark from other columns than the `matched`.

    A set that only its labels show must have the `fewest` columns.
    """
    own, keys = own_places(table, reference, matched), {column: name_key(column) for column in reference.header}
    if len(own) == len(table.names):
        return []
    # Columns belong together if their names have the same addition, or else by the order in which they come.
    sets: dict[tuple[str | None, int], Places] = defaultdict(dict)
    taken = {i: column for column, i in own.items()}
    for i, name in enumerate(map(name_key, table.names)):
        column = max((c for c, key in keys.items() if key and key in name), key=len, default=None)
        is_named = column and taken.get(i, column) == column
        if (
            column
            and is_named
            and (i in taken or column not in reference.labels or _share_known(table.head[i], reference, column))
        ):
            addition: str | None = name.replace(keys[column], "", 1)
        else:
            addition, column = None, taken.get(i) or _by_labels(table.head[i], reference)
        if column:
            sets[next((addition, n) for n in count() if column not in sets[addition, n])][column] = i
    enough = (places for (addition, _), places in sets.items() if addition is not None or len(places) >= fewest)
    others = ({c: i for c, i in places.items() if own.get(c) != i} for places in enough)
    carriers = {*plan.columns, *plan.moved, *(plan.variants.columns if plan.variants else ())}
    return [_twin(table, own, other) for other in others if other.keys() & carriers]


def rival_readings(table: Table, reference: Reference, plan: Plan, matched: Mapping[str, int]) -> list[Places]:
    """The twins that take a column from another place than some other reading does. The rest only add to the first."""
    twins = [places for places, _ in find_twins(table, reference, plan, matched, _FEWEST_UNNAMED)]
    readings = [own_places(table, reference, matched), *twins]
    return [twin for twin in twins if any(other.get(c, i) != i for other in readings for c, i in twin.items())]


def find_moved(table: Table, reference: Reference, plan: Plan, matched: Mapping[str, int]) -> list[Twin]:
    """The table with any further column of numbers in place of one that moves, if they could be that column's."""
    own = own_places(table, reference, matched)
    return [
        _twin(table, own, {tolerance.column: i})
        for tolerance in plan.tolerances
        for i in range(len(table.names))
        if i not in own.values() and _may_have_moved(table.head[i], tolerance, table.is_all_head)
    ]


def own_places(table: Table, reference: Reference, matched: Mapping[str, int]) -> Places:
    """The `matched` columns, and those that have their own names."""
    places = {name_key(name): i for i, name in reversed(list(enumerate(table.names)))}
    return {**{c: places[name_key(c)] for c in reference.header if name_key(c) in places}, **matched}


def _twin(table: Table, own: Places, other: Places) -> Twin:
    kept = {column: i for column, i in own.items() if i not in other.values()}
    return kept | other, [table.names[i] for i in other.values()]


def _may_have_moved(cells: pa.Array, tolerance: Tolerance, is_whole: bool) -> bool:
    """A join may have filled only rows that lie past the head."""
    has_steps = tolerance.ladder(number_values(cells)).count > 0
    return bool(has_steps.any()) or not (is_whole or len(pc.unique(cells)) > 1)


def _by_labels(cells: pa.Array, reference: Reference) -> str | None:
    theirs = _probed(cells)
    shares = {column: _in_common(theirs, reference, column) for column in reference.columns}
    return max((column for column in shares if shares[column] >= _MOSTLY), key=shares.__getitem__, default=None)


def _share_known(cells: pa.Array, reference: Reference, column: str) -> float:
    return _in_common(_probed(cells), reference, column)


def _probed(cells: pa.Array) -> dict[str, float]:
    """Each label's share. Blanks, which a join leaves, are passed over."""
    counted = pc.value_counts(take(cells, spread(len(cells), _PROBED_ROWS)).cast(pa.string())).to_pylist()
    counts = {folded(row["values"]): row["counts"] for row in counted if row["values"]}
    total = sum(counts.values())
    return {label: rows / total for label, rows in counts.items()}


def _in_common(theirs: Mapping[str, float], reference: Reference, column: str) -> float:
    ours = zip(reference.labels[column], reference.counts[column] / reference.rows, strict=True)
    return float(sum(min(share, theirs.get(folded(label), 0)) for label, share in ours))
