"""Tables in a PDF's text: ruled ones by their lines, others by the gaps between their words."""

import hashlib
import logging
import re
import zlib
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import BytesIO
from itertools import pairwise
from typing import Any

import pdfplumber
from pdfminer.pdftypes import resolve1
from pdfplumber.utils.clustering import cluster_objects
from pdfplumber.utils.text import extract_words

from auditor.tables.limits import MIB, Budget
from auditor.tables.read.content import Content
from auditor.tables.read.formats.previews import Rows, shown_tables
from auditor.tables.read.kinds import Entries
from auditor.tables.read.pictures.pages import PagePictures
from auditor.tables.table import Unreadable, leftover

_GAP = 0.45  # of the font's size; a space is about 0.3
_FEWEST_CELLS = 3
_FULL_LINE = 2 / 3  # of the columns

for _name in ("pdfminer", "pdfplumber"):
    logging.getLogger(_name).addHandler(logging.NullHandler())


def read(content: Content, budget: Budget) -> Entries:
    data = content.load(budget)
    for found in re.finditer(rb"stream\r?\n(?=[\x08-\x78])", data):
        _foresee(memoryview(data)[found.end() :], budget)
    by_width: dict[int, Rows] = defaultdict(list)  # a table goes on from page to page
    texts = [data[data.rfind(b"%%EOF") :].decode(errors="replace") if b"%%EOF" in data else ""]
    pictures = PagePictures(hashlib.sha256(data).hexdigest(), budget)
    with pdfplumber.open(BytesIO(data)) as document:
        budget.add_members(len(document.pages))
        for page in document.pages:
            for row in _rows(page, texts):
                by_width[len(row)].append(row)
            if picture := pictures.of(page):
                yield picture.table(f"page {page.page_number}")
            page.close()
        has_files = "EmbeddedFiles" in (resolve1(document.doc.catalog.get("Names")) or {})
    yield from shown_tables(by_width.values(), "pdf", texts, budget)
    if has_files:
        yield Unreadable("attachments", "files attached to a PDF are not read")
    yield leftover(texts, "pdf", budget.limits)


def _foresee(packed: memoryview, budget: Budget, depth: int = 3) -> None:
    """The parser inflates a stream whole, so its size is learnt first. Streams can be deflated several times."""
    stream, whole = zlib.decompressobj(), bytearray()
    with suppress(zlib.error):
        for start in range(0, len(packed), MIB // 64):
            piece = stream.decompress(packed[start : start + MIB // 64])
            budget.expand(len(piece))
            whole += piece
            budget.load(len(whole))
            if stream.eof:
                break
    if whole and depth:
        _foresee(memoryview(whole), budget, depth - 1)


def _rows(page: Any, texts: list[str]) -> Iterator[list[str]]:
    for table in page.find_tables():
        bands = zip(table.rows, table.extract(), strict=True)
        rows = [row for band, cells in bands for row in _between_rules(page, band, cells)]
        if len(rows) > 2 and len(rows[0]) > 1:
            yield from rows
            page = page.outside_bbox(table.bbox, strict=False)
    words = page.extract_words(keep_blank_chars=True, x_tolerance_ratio=_GAP, y_tolerance=1)
    lines = [sorted(line, key=lambda word: word["x0"]) for line in cluster_objects(words, "top", 1)]
    sizes = Counter(len(line) for line in lines if len(line) >= _FEWEST_CELLS)
    width = max(sizes, key=lambda size: size * sizes[size], default=0)
    model = [line for line in lines if len(line) == width]
    spans = [(min(w["x0"] for w in column), max(w["x1"] for w in column)) for column in zip(*model, strict=True)]
    for line in lines:
        cells = [word["text"].strip() for word in line]
        if 2 * len(line) > width > len(line):
            cells = _placed(line, spans)
        if len(cells) >= _FEWEST_CELLS:
            yield cells
        else:
            texts.append("\t".join(word["text"] for word in line))


def _between_rules(page: Any, band: Any, cells: Sequence[str | None]) -> Rows:
    """Lines that fill most columns are rows of their own. The other lines belong to cells that wrap."""
    filled = [cell for cell in cells if cell]
    if 2 * sum("\n" in cell for cell in filled) <= len(filled):
        return [[" ".join((cell or "").split()) for cell in cells]]
    chars = [char for char in page.chars if band.bbox[1] <= (char["top"] + char["bottom"]) / 2 < band.bbox[3]]
    words = [
        {**word, "column": column}
        for column, box in enumerate(band.cells)
        if box
        for word in extract_words([char for char in chars if box[0] <= (char["x0"] + char["x1"]) / 2 < box[2]])
    ]
    lines = cluster_objects(words, "top", 2)
    sizes = [len({word["column"] for word in line}) for line in lines]
    tops = [line[0]["top"] for line in lines]
    full = [place for place, size in enumerate(sizes) if size > _FULL_LINE * max(sizes)]
    # Rows part at the widest gap. Among equal gaps it is the last, since wrapped cells then hang from their row's line.
    starts = [
        max(range(lower, upper, -1), key=lambda i: round(tops[i] - tops[i - 1], 1)) for upper, lower in pairwise(full)
    ]
    rows = [[""] * len(cells) for _ in full]
    for place, line in enumerate(lines):
        row = rows[bisect_right(starts, place)]
        for word in sorted(line, key=lambda word: word["x0"]):
            row[word["column"]] = f"{row[word['column']]} {word['text']}".strip()
    return rows


def _placed(line: Sequence[Any], spans: Sequence[tuple[float, float]]) -> list[str]:
    """A row with empty cells: each phrase goes to the column that it overlaps most."""
    cells = [""] * len(spans)
    for word in line:
        overlaps = [min(word["x1"], right) - max(word["x0"], left) for left, right in spans]
        place = overlaps.index(max(overlaps))
        cells[place] = f"{cells[place]} {word['text']}".strip()
    return cells
