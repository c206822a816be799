"""Labels in a file's path. A table that is split into folders leaves some of its columns there."""

import re
from collections.abc import Collection
from urllib.parse import unquote

from auditor.tables.match.forms import is_word
from auditor.tables.scan.leftovers.lexicon import ENOUGH_COLUMNS
from auditor.watermark.reference import Reference


class PathLabels:
    def __init__(self, reference: Reference, planned: Collection[str]) -> None:
        self._planned = planned
        self._columns = {
            label: column for column, labels in reference.labels.items() for label in labels if is_word(label)
        }

    def reason(self, path: str, matched: Collection[str]) -> str | None:
        """`matched` are the columns that the table itself has."""
        parts = {unquote(part).rpartition("=")[2] for part in path.split("/")} | set(path.split("/"))
        parts |= {re.sub(r"(\.\w{1,7}){1,2}$", "", part) for part in parts}
        found = {self._columns[part] for part in parts if part in self._columns} - set(matched)
        if len(found) >= ENOUGH_COLUMNS or (matched and found & set(self._planned)):
            return f"its path holds the data set's labels of {', '.join(sorted(found))}, but not as column=label"
        return None
