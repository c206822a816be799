"""Finding the columns and rows that an extract asks for. Case and surrounding spaces do not count."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

import numpy as np

from auditor.tables.limits import TableError
from auditor.tables.match.profile import split_dictionary
from auditor.tables.read.source import reading
from auditor.tables.table import Table, in_threads
from auditor.watermark.reference import Flags


def condition(text: str) -> tuple[str, str]:
    column, equals, label = text.partition("=")
    if not (equals and column.strip()):
        raise TableError(f"{text!r} is no condition like COLUMN=LABEL")
    return column.strip(), label.strip()


def place_of(names: Sequence[str], wanted: str) -> int:
    places = [i for i, name in enumerate(names) if name == wanted]
    places = places or [i for i, name in enumerate(names) if _plain(name) == _plain(wanted)]
    if len(places) != 1:
        raise TableError(f"has {'several columns' if places else 'no column'} {wanted!r}; it has {', '.join(names)}")
    return places[0]


def rows_where(table: Table, conditions: Sequence[tuple[str, str]]) -> tuple[Flags, list[str]]:
    """Of the labels given for one column a row needs any, and it needs that in every column given.

    Also gives the conditions that no row meets.
    """
    wanted: dict[int, set[str]] = defaultdict(set)
    for column, label in conditions:
        wanted[place_of(table.names, column)].add(_plain(label))
    parts, unseen = [], {(place, label) for place, labels in wanted.items() for label in labels}
    with reading():
        rest = in_threads(lambda chunk: table.labels(chunk, list(wanted)), table.rest())
        for arrays in chain([[table.head[place] for place in wanted]], rest):
            passes = np.ones(len(arrays[0]), dtype=bool)
            for (place, labels), array in zip(wanted.items(), arrays, strict=True):
                dictionary, positions = split_dictionary(array)
                held = list(map(_plain, dictionary.to_pylist()))
                passes &= np.array([label in labels for label in held], dtype=bool)[positions]
                unseen -= {(place, label) for label in labels.intersection(held)}
            parts.append(passes)
    rows = np.concatenate(parts)
    absent = [f"{c}={label}" for c, label in conditions if (place_of(table.names, c), _plain(label)) in unseen]
    if not rows.any():
        raise TableError(f"no row has {' or '.join(absent) or 'all of the labels that --where asks for'}")
    return rows, absent


def _plain(text: str) -> str:
    return text.strip().casefold()
