"""Checking a copy against its table's rules, from the very text that is about to be written."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from auditor.errors import AuditorError
from auditor.tables.cells import text_array
from auditor.tables.match import Matching
from auditor.tables.numbers import number_values
from auditor.tables.write.change import Change
from auditor.watermark.plan import Plan
from auditor.watermark.rules.breaking import cells_of, concerning
from auditor.watermark.rules.cells import Cells
from auditor.watermark.rules.kinds import TableRule
from auditor.watermark.stock import Stock, widened


class RuleCheck:
    """`stock` has the columns that the buyer gets, and `places` says where the table has them."""

    def __init__(self, plan: Plan, stock: Stock, matching: Matching, places: Mapping[str, int]) -> None:
        self._rules, self._stock, self._matching = plan.rules or (), stock, matching
        self._columns = {place: column for column, place in places.items() if column in stock.columns}

    def broken(self, change: Change, first: int) -> Counter[TableRule]:
        """The rows that newly break each waived rule. Any other stops the copy. `first` rows came before the chunk."""
        changed = {self._columns[place]: new for place, new in change.labels.items() if place in self._columns}
        rules, counts = concerning(self._rules, changed), Counter[TableRule]()
        read = {column for rule in rules for column in rule.columns}
        changed = {column: new for column, new in changed.items() if column in read}
        if not changed:
            return counts
        is_changed = np.zeros(len(change.kept), dtype=bool)
        for rows, _ in changed.values():
            is_changed[rows] = True
        which, place_of_row = np.flatnonzero(is_changed), np.cumsum(is_changed) - 1
        before = cells_of(self._stock, first + which, read)
        after = dict(before.columns)
        for column, (rows, labels) in changed.items():
            is_label, texts = column in before.labels, text_array(labels)
            after[column] = (after[column] if is_label else widened(after[column])).copy()
            if len(rows):
                after[column][place_of_row[rows]] = (
                    self._matching.encode(column, texts) if is_label else number_values(texts)
                )
        for rule in rules:
            broken = which[rule.breaks(before, Cells(after, before.labels)) & change.kept[which]]
            if len(broken) and not rule.waived:
                raise AuditorError(
                    f"no copy was written, since its row {first + broken[0] + 1:,} would break the rule: {rule}"
                )
            counts[rule] += len(broken)
        return +counts
