"""What to tell a vendor about shuffling a table."""

from collections.abc import Sequence

from auditor.watermark.marks.order.reach import order_reach
from auditor.watermark.stock import Stock

_A_PREVIEW = 10  # rows. A sort is recommended only as far as it leaves this reach


def recommendation(stock: Stock, sorted_by: Sequence[str], log10_needed: float) -> str:
    """For a plan that does not shuffle. `sorted_by` are the columns that the table seems to be sorted by."""
    if not (rows := order_reach(stock, (), log10_needed)):
        return f"{_seems(sorted_by)} --shuffle would not help: its rows are too few, or too much alike."
    said = f"{_seems(sorted_by)} With --shuffle, about {rows} rows in a row would name the buyer, and no cell changes."
    return said + _keeping(stock, sorted_by, log10_needed)


def cautions(stock: Stock, sort: Sequence[str], sorted_by: Sequence[str], log10_needed: float) -> tuple[str, ...]:
    """For a plan that does."""
    if not order_reach(stock, sort, log10_needed):
        is_the_sort = sort and order_reach(stock, (), log10_needed)
        why = "--sort leaves too few rows that tie" if is_the_sort else "the rows are too few, or too much alike"
        return (f"The order of the rows could not be traced: {why}.",)
    if sorted_by and not sort:
        return (f"{_seems(sorted_by)} Its copies will not be.{_keeping(stock, sorted_by, log10_needed)}",)
    return ()


def _seems(sorted_by: Sequence[str]) -> str:
    if not sorted_by:
        return "The table shows no order."
    return f"The table seems to be sorted by {', '.join(sorted_by)}."


def _keeping(stock: Stock, sorted_by: Sequence[str], log10_needed: float) -> str:
    for sort in (sorted_by[:count] for count in range(len(sorted_by), 0, -1)):
        if (rows := order_reach(stock, sort, log10_needed)) and rows <= _A_PREVIEW:
            return f" --sort {','.join(sort)} keeps the copies sorted by that, and needs about {rows} rows."
    return ""
