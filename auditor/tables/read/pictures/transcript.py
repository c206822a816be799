"""The words that were recognised in a picture, and where each one stands."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from itertools import accumulate
from typing import TypeVar

from auditor.stored import Stored

N = TypeVar("N", int, float)
Box = tuple[int, int, int, int]  # left, top, right and bottom, in pixels of the upright picture


class Word(Stored, frozen=True, array_like=True):
    text: str
    box: Box
    after: str  # a space within a cell, a tab between cells, or the end of the line


class Transcript(Stored, frozen=True):
    engine: str
    tilt: float  # degrees by which the picture was turned anticlockwise before it was read; boxes are of the result
    words: tuple[Word, ...]

    @property
    def text(self) -> str:
        return "".join(word.text + word.after for word in self.words)

    def boxes(self, spans: Iterable[tuple[int, int]]) -> list[Box]:
        """Around the words that each span of characters touches."""
        ends = list(accumulate(len(word.text + word.after) for word in self.words))
        touched = (self.words[bisect_right(ends, start) : bisect_left(ends, end) + 1] for start, end in spans)
        return [around(word.box for word in words) for words in touched if words]


class ReadPicture(Stored, frozen=True):
    """A picture of a suspect, with what was read in it."""

    id: str
    member: str | None
    transcript: Transcript
    file_sha256: str = ""  # of the suspect, if rows were found
    rows: tuple[Box, ...] = ()


Transcripts = Mapping[str, Transcript]  # by the picture's id


def around(boxes: Iterable[tuple[N, N, N, N]]) -> tuple[N, N, N, N]:
    lefts, tops, rights, bottoms = zip(*boxes, strict=True)
    return min(lefts), min(tops), max(rights), max(bottoms)
