"""A picture as Tesseract reads best: level, dark letters of one size on white, without stripes or rules."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps
from scipy import ndimage

from auditor.tables.read.pictures.transcript import Box

Shades = NDArray[np.uint8]

_LARGEST_STROKES = ((13, 13), (1, 61))  # the thickest, and the longest that lies flat
_SURROUNDINGS, _THINNING = (5, 15), 5  # the median of so many pixels, of every fifth
_FAINTEST = 40  # of 255, for ink
_SMALLEST_LETTER, _LARGEST_LETTER, _FEWEST_LETTERS = 4, 120, 8
_LETTER, _MOST_ENLARGED = 27, 5  # the height that letters are given
_RULE, _GAP = 3.5, 2.5  # in letters' heights: a longer line is a rule, and a wider gap is narrowed to this
_TILTS = np.array(sorted(np.arange(-50, 51) / 10, key=abs))
_TILT_POINTS, _SURELY_TILTED = 30_000, 1.05
_STRIP_PIXELS, _LONGEST_SIDE = 16_000_000, 32_000  # Tesseract's coordinates have 16 bits
_MARGIN = 20


@dataclass(frozen=True, eq=False)
class Strip:
    """Some whole lines of a picture, enlarged, with their wide gaps narrowed."""

    image: Image.Image
    scale: float
    top: int
    columns: NDArray[np.intp]  # those of the picture that were kept

    def in_picture(self, box: Box) -> Box:
        left, top, right, bottom = (max(round((edge - _MARGIN) / self.scale), 0) for edge in box)
        left, right = self.columns.take([left, max(right - 1, left)], mode="clip").tolist()
        return left, self.top + top, right + 1, self.top + bottom


@dataclass(frozen=True, eq=False)
class Cleaned:
    ink: Shades
    letter: float  # the usual height
    tilt: float

    def strips(self) -> Iterator[Strip]:
        height, width = self.ink.shape
        scale = min(_LETTER / self.letter, _MOST_ENLARGED, _LONGEST_SIDE / width)
        most, top = max(int(min(_STRIP_PIXELS / (width * scale), _LONGEST_SIDE) / scale), 2), 0
        in_line = np.count_nonzero(self.ink > _FAINTEST, axis=1)
        while top < height:
            end = top + most
            if end < height:  # between two lines
                end -= int(in_line[end : end - most // 2 : -1].argmin())
            if in_line[top:end].any():
                yield self._strip(top, end, scale)
            top = end

    def _strip(self, top: int, end: int, scale: float) -> Strip:
        """Tesseract's time goes by a line's length, and it passes over a short word that stands far from others."""
        ink = self.ink[top:end]
        columns = np.flatnonzero(ndimage.maximum_filter1d(ink.max(axis=0) > _FAINTEST, int(_GAP * self.letter)))
        size = max(round(len(columns) * scale), 1), max(round(len(ink) * scale), 1)
        enlarged = Image.fromarray(255 - ink[:, columns]).resize(size, Image.Resampling.BICUBIC)
        return Strip(ImageOps.expand(enlarged, _MARGIN, 255), scale, top, columns)


def clean(picture: Image.Image) -> Cleaned | None:
    """None if it shows nothing of the size of letters."""
    ink = _ink(np.asarray(picture.convert("L")))
    if tilt := _tilt(ink):
        ink = np.asarray(turned(Image.fromarray(ink), tilt, "black"))
    if not (letter := _letter_height(ink)):
        return None
    length = int(_RULE * letter) | 1
    ink = ink - np.maximum(ndimage.grey_opening(ink, (1, length)), ndimage.grey_opening(ink, (length, 1)))
    if not (letter := _letter_height(ink)):
        return None
    strong = float(np.quantile(ink[ink > _FAINTEST], 0.9))
    return Cleaned(np.minimum(np.arange(256) * 255 / strong, 255).astype(np.uint8)[ink], letter, tilt)


def turned(picture: Image.Image, tilt: float, fill: str) -> Image.Image:
    return picture.rotate(tilt, Image.Resampling.BICUBIC, expand=True, fillcolor=fill)


def _ink(grey: Shades) -> Shades:
    """How far each pixel is from its background, be that lighter or darker.

    The background is the median around it. That would blur the edge of a stripe, so it is held between the picture
    without its light strokes and the picture without its dark ones.
    """
    median = Image.fromarray(ndimage.median_filter(grey[::_THINNING, ::_THINNING], _SURROUNDINGS))
    background = np.asarray(median.resize(grey.shape[::-1], Image.Resampling.BILINEAR))
    for stroke in _LARGEST_STROKES:
        background = np.clip(background, ndimage.grey_opening(grey, stroke), ndimage.grey_closing(grey, stroke))
    ink: Shades = np.maximum(grey, background) - np.minimum(grey, background)
    return ink


def _tilt(ink: Shades) -> float:
    """The turn that gathers the ink into the sharpest lines."""
    points = np.flatnonzero(ink > _FAINTEST)
    rows, columns = np.divmod(points[:: len(points) // _TILT_POINTS + 1], ink.shape[1])
    heights = ((rows + ink.shape[1] - columns * np.tan(np.radians(tilt))).round().astype(int) for tilt in _TILTS)
    sharpness = np.array([np.square(np.bincount(each)).sum() for each in heights])
    return float(_TILTS[sharpness.argmax()]) if sharpness.max() > _SURELY_TILTED * sharpness[0] else 0.0


def _letter_height(ink: Shades) -> float | None:
    blots = ndimage.find_objects(ndimage.label(ink > max(_FAINTEST, ink.max() // 3), np.ones((3, 3)))[0])
    heights = np.array([rows.stop - rows.start for rows, _ in blots])
    heights = heights[(heights >= _SMALLEST_LETTER) & (heights <= _LARGEST_LETTER)]
    return float(np.quantile(heights, 0.7)) if len(heights) >= _FEWEST_LETTERS else None
