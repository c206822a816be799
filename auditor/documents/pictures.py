"""The pictures in which a finding's rows were recognised, as its report shows them."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial

from msgspec.structs import replace

from auditor.documents.redact import Redactor
from auditor.documents.statements import PictureFacts
from auditor.errors import AuditorError
from auditor.files import private_file
from auditor.isolation import ChildError
from auditor.records.holdings import pictures_of
from auditor.records.matches import match_of
from auditor.records.sales import Buyer
from auditor.records.vault import Records
from auditor.stored import from_json
from auditor.tables.limits import Limits, TableError
from auditor.tables.read.pictures.transcript import Box, ReadPicture, Transcript, Word
from auditor.tables.scan.workers import reader

_MOST_PICTURES, _MOST_ROWS = 3, 40


def picture_facts(pictures: Sequence[ReadPicture]) -> tuple[PictureFacts, ...]:
    return tuple(
        PictureFacts(
            member=picture.member,
            engine=picture.transcript.engine,
            text_sha256=hashlib.sha256(picture.transcript.text.encode()).hexdigest(),
            rows=len(picture.rows),
            shown=picture.rows[:_MOST_ROWS] if place < _MOST_PICTURES else (),
        )
        for place, picture in enumerate(pictures)
    )


def drawings(records: Records, finding_id: str, buyer: Buyer, facts: Sequence[PictureFacts]) -> list[str | None]:
    """For each of `facts`, a JPEG in base64 if it has rows to show."""
    if not facts:
        return []
    match = match_of(records, records.findings.get(finding_id), buyer)
    pictures, limits = pictures_of(records, finding_id, match.key_id), from_json(Limits, match.limits)
    return [
        _drawing(records, replace(picture, rows=stated.shown), limits, buyer) if stated.shown else None
        for picture, stated in zip(pictures, facts, strict=True)
    ]


def _drawing(records: Records, picture: ReadPicture, limits: Limits, buyer: Buyer) -> str:
    """As in a scan, the suspect is parsed by a process that has seen no key."""
    from auditor.tables.read.pictures.drawing import drawn  # it brings SciPy

    exhibit = records.vault.exhibits.first(lookup=picture.file_sha256)
    assert exhibit  # pictures are erased with it
    covered = list(_other_buyers(picture.transcript, Redactor.of(records), buyer))
    with private_file() as (stream, whole), closing(reader(limits)) as child:
        stream.writelines(records.vault.exhibits.read(exhibit))
        stream.flush()
        try:
            return base64.b64encode(child.run(partial(drawn, whole, limits, picture, covered), limits.seconds)).decode()
        except (TableError, ChildError) as error:
            cause = f"the reader {error}" if isinstance(error, ChildError) else error
            raise AuditorError(f"the exhibit's picture cannot be drawn: {cause}") from None


def _other_buyers(transcript: Transcript, redactor: Redactor, buyer: Buyer) -> Iterator[Box]:
    """The words that a report would withhold if they were text."""
    line: list[Word] = []
    for word in transcript.words:
        line.append(word)
        if word.after == "\n":
            shown = redactor.text(" ".join(each.text for each in line), buyer.name, about_data=True).split(" ")
            yield from (each.box for each in line if shown.count(each.text) < sum(w.text == each.text for w in line))
            line = []
