"""Whether a table's rows describe named people or firms, of whom an edited label would be a false statement."""

import re

import pyarrow as pa

from auditor.tables.table import Table

_HEADING = re.compile(r"(sur|first|last|full|user)?name|nom|nombre|e?mail|phone|telephone|domain|website|company|firm")
# An address for mail or the web, or several capitalised words.
_VALUE = re.compile(r"\S+@\S+\.\w+|(https?://)?[\w.-]+\.[a-z]{2,}/?|[^\W\d_a-z][^\W\d]+\.?,?( [^\W\d_a-z]\S*){1,4}")
_PROBED_ROWS, _PROBED_LETTERS = 1000, 100
_MOSTLY = 0.6


def naming_columns(table: Table) -> list[str]:
    found = []
    for name, cells in zip(table.names, table.head, strict=True):
        values = [value[:_PROBED_LETTERS] for value in cells[:_PROBED_ROWS].cast(pa.string()).to_pylist() if value]
        words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())
        is_personal = len(set(values)) > _MOSTLY * len(values) > 0
        if (
            is_personal
            and "id" not in words
            and (
                any(map(_HEADING.fullmatch, words))
                or sum(map(bool, map(_VALUE.fullmatch, values))) > _MOSTLY * len(values)
            )
        ):
            found.append(name)
    return found
