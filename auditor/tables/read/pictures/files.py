"""Picture files, on their own and inside documents."""

import base64
import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from io import BytesIO
from urllib.parse import unquote

import numpy as np
from PIL import Image, ImageOps

from auditor.tables.limits import Budget, Limits, TableError
from auditor.tables.read.content import Content, Part
from auditor.tables.read.kinds import Entries
from auditor.tables.read.pictures.picture import Picture, check_size, is_icon

_FORMATS = ("PNG", "JPEG", "WEBP", "TIFF", "GIF", "BMP")
_INLINE = re.compile(
    r"data:image/(?!svg)[\w.+-]+;base64,((?:[A-Za-z0-9+/]++|%[0-9A-Fa-f]{2}|[\r\n]\s*+)++)(?:=|%3[Dd])*+"
)
_MIDDLE_GREY = 128

Image.MAX_IMAGE_PIXELS = None  # `check_size` is the limit, and the user can raise it


def read(content: Content, budget: Budget) -> Entries:
    """Each page of a TIFF, and the first frame of an animation."""
    data = content.load(budget)
    image, digest = _opened(data), hashlib.sha256(data).hexdigest()
    pages = getattr(image, "n_frames", 1) if image.format == "TIFF" else 1
    budget.add_members(pages - 1)
    for page in range(pages):
        picture = Picture(f"{digest}/{page + 1}", partial(_upright, image, page, budget.limits), budget)
        yield picture.table(f"page {page + 1}" if pages > 1 else None)


def inline_pictures(texts: list[str], budget: Budget) -> Iterator[Part]:
    """Those that are written as `data:` addresses. They are taken out of `texts`."""
    found: dict[str, None] = {}
    for place, text in enumerate(texts):
        if "data:image/" in text:
            pieces = _INLINE.split(text)
            texts[place] = "\n".join(pieces[::2])
            found.update(dict.fromkeys(pieces[1::2]))
    for number, encoded in enumerate(found, 1):
        digits = re.sub(r"[^A-Za-z0-9+/]", "", unquote(encoded))
        data = base64.b64decode(digits[: len(digits) - (len(digits) % 4 == 1)] + "==")
        if not is_furniture(data):
            budget.add_members(1)
            yield Part.of(f"picture {number}", data)


def is_furniture(data: bytes) -> bool:
    """Whether a document's picture is an icon, a spacer or a tracking pixel."""
    with suppress(TableError, OSError, ValueError):
        return is_icon(*Image.open(BytesIO(data), formats=(*_FORMATS, "ICO", "AVIF")).size)
    return False


def _opened(data: bytes) -> Image.Image:
    try:
        return Image.open(BytesIO(data), formats=_FORMATS)
    except OSError:
        raise TableError("a picture that is damaged or cut short") from None


def _upright(image: Image.Image, page: int, limits: Limits) -> Image.Image:
    image.seek(page)
    check_size(*image.size, limits)
    try:
        image = ImageOps.exif_transpose(image)
    except (OSError, SyntaxError) as error:
        raise TableError(f"a picture that is damaged or cut short ({error})") from None
    if image.mode.startswith(("I", "F")):  # Pillow would clip 16 bits to 8, and leave the page white
        shades = np.asarray(image, dtype=np.float32)
        image = Image.fromarray((shades * (255 / max(float(shades.max()), 1))).astype(np.uint8))
    if not image.has_transparency_data:
        return image.convert("RGB")
    # What it was shown on is not known, so light letters get a dark ground.
    image = image.convert("RGBA")
    opaque = image.convert("L").histogram(image.getchannel("A").point(lambda alpha: 255 * (alpha > _MIDDLE_GREY)))
    ground = "black" if sum(opaque[_MIDDLE_GREY:]) > 9 * sum(opaque[:_MIDDLE_GREY]) else "white"
    return Image.alpha_composite(Image.new("RGBA", image.size, ground), image).convert("RGB")
