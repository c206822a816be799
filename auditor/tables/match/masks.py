"""Cells of which a preview shows only a part: masked, as in `jo***@ac**.com`, or clipped, as in `Manufac…`."""

import re
from collections.abc import Iterable, Sequence

MASKS = "*•●█"
HIDDEN = rf"[{MASKS}]+|…|\.\.\.+|\.\.$"
_HIDDEN, _MASKED = re.compile(f"({HIDDEN})"), re.compile(f"[{MASKS}]+")
_MOST_GAPS, _LONGEST = 8, 500


def is_masked(cell: str) -> bool:
    return len(cell) <= _LONGEST and bool(_HIDDEN.search(cell))


def keep_lengths(cells: Iterable[str]) -> bool:
    """Whether a mask has a sign for each hidden character. Some listings always write the same number of them."""
    return len({len(found[0]) for cell in cells if (found := _MASKED.search(cell))}) > 1


def fitting(cell: str, labels: Sequence[str], keeps_length: bool) -> list[int]:
    """The labels that a masked cell may stand for, however rare they are. It must show something of itself."""
    parts = _HIDDEN.split(cell.strip().lower())
    if len(parts) not in range(2, 2 * _MOST_GAPS + 2) or not any(parts[::2]):
        return []
    pattern = re.escape(parts[0])
    for at in range(1, len(parts), 2):
        gap, shown = parts[at : at + 2]
        if keeps_length and gap[0] in MASKS:
            pattern += f".{{{len(gap)}}}{re.escape(shown)}"
        else:  # An inner part is taken where it first fits, so that no text makes the search backtrack.
            pattern += f".*{re.escape(shown)}" if at + 2 == len(parts) else f"(?>.*?{re.escape(shown)})"
    fits = re.compile(pattern, re.DOTALL).fullmatch
    return [code for code, label in enumerate(labels) if fits(label.strip().lower())]
