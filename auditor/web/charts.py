"""The geometry of the charts, in percent of their width and height. The templates draw them as SVG."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from auditor.jobs.scanning.verdicts import ORDER

_LEAST_SEEN = 3.0


@dataclass(frozen=True)
class Block:
    day: str
    verdict: str
    count: int
    x: float
    y: float
    width: float
    height: float


def busiest(days: Mapping[str, Counter[str]]) -> int:
    return max(counts.total() for counts in days.values())


def stacked(days: Mapping[str, Counter[str]]) -> list[Block]:
    """A bar for each day. One named buyer among thousands of tables still shows."""
    tallest, slot, blocks = busiest(days), 100 / len(days), []
    room = 100 - _LEAST_SEEN * len(ORDER)
    for place, (day, counts) in enumerate(days.items()):
        top = 100.0
        for verdict in (verdict for verdict in reversed(ORDER) if counts[verdict]):
            height = max(room * counts[verdict] / tallest, _LEAST_SEEN)
            top -= height
            sides = (place + 0.15) * slot, top, 0.7 * slot, height
            blocks.append(Block(day, verdict, counts[verdict], *(round(side, 2) for side in sides)))
    return blocks


def share(value: float | None, among: Sequence[float | None]) -> float:
    most = max(filter(None, among), default=0)
    return round(max(100 * value / most, 1), 1) if value and most else 0
