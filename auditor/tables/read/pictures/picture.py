"""A picture as a scan sees it: a text that is recognised only once someone reads it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from PIL import Image

from auditor.tables.limits import Budget, Limits, TableError
from auditor.tables.read.pictures.transcript import Transcript
from auditor.tables.table import Chunk, Table, leftover

_ICON = (200, 40)  # what is narrower or lower than this has no room for two rows


@dataclass(frozen=True)
class Picture:
    id: str  # the SHA-256 of its file, and its page there
    load: Callable[[], Image.Image]  # upright and in RGB; only until the file's next table is asked for
    budget: Budget

    @property
    def transcript(self) -> Transcript:
        from auditor.tables.read.pictures.tesseract import recognise

        if self.id not in self.budget.transcripts:
            self.budget.transcripts[self.id] = recognise(self.load(), self.budget)
        return self.budget.transcripts[self.id]

    def table(self, member: str | None) -> Table:
        def chunks() -> Iterator[Chunk]:
            yield from leftover([self.transcript.text], "picture", self.budget.limits).source

        return replace(leftover((), "picture", self.budget.limits), source=chunks(), member=member, picture=self)


def check_size(width: float, height: float, limits: Limits) -> None:
    """It costs this picture alone, and not the rest of its file."""
    if width * height > limits.megapixels * 1_000_000:
        raise TableError(str(limits.passed("megapixels", "megapixels in a picture")))


def is_icon(width: float, height: float) -> bool:
    return width < _ICON[0] or height < _ICON[1]
