"""What a PDF's page shows and its text does not hold: scans, pasted screenshots, and letters that are mere shapes."""

from functools import partial
from typing import Any

from PIL import Image

from auditor.tables.limits import Budget, Limits
from auditor.tables.read.pictures.picture import Picture, check_size, is_icon
from auditor.tables.read.pictures.transcript import around

_POINTS_PER_INCH = 72
_USUAL_DPI, _LEAST_DPI, _MOST_DPI = 200, 72, 400
_FEWEST_SHAPES = 50  # on a page without text, for them to be letters

Area = tuple[float, float, float, float]


class PagePictures:
    def __init__(self, digest: str, budget: Budget) -> None:
        self._digest, self._budget, self._seen = digest, budget, set[object]()

    def of(self, page: Any) -> Picture | None:
        """One for the page, since a scan may come in strips. A letterhead is read on its first page alone."""
        letters = [char["text"] for char in page.chars]
        placed = {(image["stream"].objid or id(image), _area(image)): image for image in page.images}
        images = [image for key, image in placed.items() if key not in self._seen and image["width"] > 0]
        images = [image for image in images if not (letters and is_icon(*image["srcsize"]))]
        self._seen.update(key for key, image in placed.items() if image["stream"].objid)
        is_drawn = not letters and len(page.curves) >= _FEWEST_SHAPES
        if is_drawn or 2 * sum(letter.startswith("(cid:") for letter in letters) > len(letters):
            area, dpi = page.bbox, _USUAL_DPI
        elif images:
            largest = max(images, key=lambda image: image["width"] * image["height"])
            area = around(map(_area, images)) if letters else page.bbox
            dpi = _POINTS_PER_INCH * max(largest["srcsize"]) / max(largest["width"], largest["height"])
        else:
            return None
        sizes = [image["srcsize"] for image in placed.values()]
        load = partial(_rendered, page, area, min(max(dpi, _LEAST_DPI), _MOST_DPI), sizes, self._budget.limits)
        return Picture(f"{self._digest}/{page.page_number}", load, self._budget)


def _area(image: Any) -> Area:
    return image["x0"], image["top"], image["x1"], image["bottom"]


def _rendered(page: Any, area: Area, dpi: float, sizes: list[tuple[int, int]], limits: Limits) -> Image.Image:
    for size in (*sizes, (page.width * dpi / _POINTS_PER_INCH, page.height * dpi / _POINTS_PER_INCH)):
        check_size(*size, limits)
    left, top, right, bottom = page.cropbox
    area = max(area[0], left), max(area[1], top), min(area[2], right), min(area[3], bottom)
    shown = page.crop(area, strict=False) if area[0] < area[2] and area[1] < area[3] else page
    picture: Image.Image = shown.to_image(resolution=dpi, antialias=True).original
    return picture
