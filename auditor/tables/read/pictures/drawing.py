"""A picture as a report shows it: cut to its rows, each in a numbered frame."""

from collections.abc import Sequence
from contextlib import closing
from io import BytesIO
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from auditor.tables.limits import Limits, TableError
from auditor.tables.read.pictures.cleaning import turned
from auditor.tables.read.pictures.transcript import Box, ReadPicture, around
from auditor.tables.read.source import Source, reading
from auditor.tables.table import Table

_WIDTH = 2100  # 300 dpi across a page
_FRAME = "#d7191c"
_LINES_ABOVE = 4  # for the headings


def drawn(exhibit: Path, limits: Limits, picture: ReadPicture, covered: Sequence[Box]) -> bytes:
    """As JPEG, with the `covered` words blacked out. It parses a suspect, so it is for a guarded child."""
    with reading(), Source(exhibit, limits, follow=True) as source, closing(source.tables(is_suspect=True)) as entries:
        for entry in entries:
            if isinstance(entry, Table) and entry.picture and entry.picture.id == picture.id:
                return _framed(turned(entry.picture.load(), picture.transcript.tilt, "white"), picture.rows, covered)
    raise TableError("the picture is no longer found in it")


def _framed(image: Image.Image, rows: Sequence[Box], covered: Sequence[Box]) -> bytes:
    for left, top, right, bottom in covered:
        image.paste("black", (left - 2, top - 2, right + 2, bottom + 2))
    _, top, _, bottom = around(rows)
    line = min(row[3] - row[1] for row in rows) + 1
    top, bottom = max(top - _LINES_ABOVE * line, 0), min(bottom + line, image.height)
    scale = min(_WIDTH / image.width, 2 * _WIDTH / (bottom - top))
    size, margin = (round(image.width * scale), round((bottom - top) * scale)), round(2.5 * line * scale)
    sheet = Image.new("RGB", (margin + size[0], size[1]), "white")
    sheet.paste(image.resize(size, Image.Resampling.LANCZOS, (0, top, image.width, bottom)), (margin, 0))
    pen, font, room = ImageDraw.Draw(sheet), ImageFont.load_default(max(line * scale, 8)), line * scale / 4
    for number, row in enumerate(rows, 1):
        start, end = margin + row[0] * scale - room, margin + row[2] * scale + room
        upper, lower = (row[1] - top) * scale - room, (row[3] - top) * scale + room
        pen.rectangle((start, upper, end, lower), outline=_FRAME, width=2)
        pen.text((margin - room, (upper + lower) / 2), str(number), _FRAME, font, anchor="rm")
    sheet.save(stream := BytesIO(), "JPEG", quality=88, subsampling=0)
    return stream.getvalue()
