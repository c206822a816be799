"""Running Tesseract. It gets plain pixels through a pipe: never the suspect's own bytes, and no file."""

import io
import os
import subprocess
from collections.abc import Iterator
from itertools import groupby, zip_longest

from PIL import Image

from auditor.tables.limits import Budget, TableError
from auditor.tables.read.pictures.cleaning import Strip, clean
from auditor.tables.read.pictures.transcript import Box, Transcript, Word

_MISSING = "a picture, which cannot be read without Tesseract; install tesseract-ocr (Debian, Ubuntu) or tesseract"
# One block of lines, so that a row stays together. The letters are already dark.
_OPTIONS = ["stdin", "stdout", "-l", "eng", "--psm", "6", "--dpi", "300"]
_SETTINGS = ["tessedit_create_tsv=1", "tessedit_do_invert=0"]
_SECONDS_TO_START = 60
_CELL_GAP = 1.3  # in letters' heights


def engine() -> str:
    return _run(["--version"], b"", _SECONDS_TO_START).partition("\n")[0].strip()


def recognise(picture: Image.Image, budget: Budget) -> Transcript:
    name, cleaned = engine(), clean(picture)
    if not cleaned:
        return Transcript(name, 0.0, ())
    words = []
    for line in (line for strip in cleaned.strips() for line in _lines(strip, budget)):
        for (text, box), following in zip_longest(line, line[1:]):
            is_apart = following and following[1][0] - box[2] > _CELL_GAP * cleaned.letter
            words.append(Word(text, box, "\t" if is_apart else " " if following else "\n"))
    return Transcript(name, cleaned.tilt, tuple(words))


def _lines(strip: Strip, budget: Budget) -> Iterator[list[tuple[str, Box]]]:
    pixels, settings = io.BytesIO(), [part for setting in _SETTINGS for part in ("-c", setting)]
    strip.image.save(pixels, "PPM")
    try:
        listing = _run([*_OPTIONS, *settings], pixels.getvalue(), budget.seconds_left)
    except subprocess.TimeoutExpired:
        raise budget.limits.passed("seconds", "seconds for one file") from None
    # The fields: level, page, block, paragraph, line, word, left, top, width, height, confidence and text.
    records = (record.split("\t") for record in listing.split("\n")[1:])
    for _, words in groupby((fields for fields in records if fields[-1].strip()), lambda fields: fields[1:5]):
        yield [(fields[11].strip(), strip.in_picture(_box(*map(int, fields[6:10])))) for fields in words]


def _box(left: int, top: int, width: int, height: int) -> Box:
    return left, top, left + width, top + height


def _run(arguments: list[str], given: bytes, seconds: float) -> str:
    # There are already as many readers as cores.
    environment = {**os.environ, "OMP_THREAD_LIMIT": "1"}
    try:
        done = subprocess.run(
            ["tesseract", *arguments], input=given, capture_output=True, timeout=seconds, env=environment, check=False
        )
    except FileNotFoundError:
        raise TableError(_MISSING) from None
    if b"Failed loading language" in done.stderr:
        raise TableError("a picture, which cannot be read without Tesseract's English data; install tesseract-ocr-eng")
    if done.returncode:
        raise TableError(f"Tesseract failed on this picture, with the exit code {done.returncode}")
    return done.stdout.decode(errors="replace")
