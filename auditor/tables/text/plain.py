"""Text without its escapes, bare tags and runs of spaces, and the way back to where each byte stood."""

import html
import json
import re
from functools import lru_cache
from urllib.parse import unquote

import numpy as np

from auditor.watermark.reference import Ints

_GONE = b"\xff"  # is in no UTF-8, and keeps the place of what was taken out
# Each may bring the next to light.
_LAYERS = [
    re.compile(pattern)
    for pattern in (
        rb"%[0-9A-F]{2}(?:%[89AB][0-9A-F]){0,3}",
        rb"\\\\*+(?:u[dD][89abAB][0-9a-fA-F]{2}\\+u[0-9a-fA-F]{4}|u[0-9a-fA-F]{4}|x[0-9a-fA-F]{2}|[ntr])?",
        rb"&(?:amp;)*(?:#x?[0-9a-fA-F]{1,6}|[a-zA-Z]{2,8});",
        rb"<\xff*/?[a-zA-Z][a-zA-Z0-9]{0,12}\xff*>",
        rb"\xc2\xa0|\xe2\x80[\x80-\x8b\xaf]",
    )
]
_GROUPS = re.compile(rb"(?<![\d.,])\d{1,3}(?:(?:\xc2\xa0|\xe2\x80[\x89\xaf])\d{3}){1,6}")
_WIDE_SPACE = re.compile(rb"[\x80-\xfe]")


def plain(text: bytes) -> tuple[bytes, Ints]:
    """Spaces between two words become one space, or one line break if they were more than that."""
    for layer in _LAYERS:
        if layer is _LAYERS[-1] and not text.isascii():  # such spaces may group a number's digits
            text = _GROUPS.sub(lambda found: _WIDE_SPACE.sub(_GONE, found[0]), text)
        text = layer.sub(lambda found: _undone(found[0]), text)
    data = np.frombuffer(text, np.uint8)
    places = np.flatnonzero(data != _GONE[0])
    data = data[places]
    is_space = data <= ord(" ")
    is_repeat = is_space & np.append(False, is_space[:-1])
    data[is_space & ((data != ord(" ")) | np.append(is_repeat[1:], False))] = ord("\n")
    return data[~is_repeat].tobytes(), places[~is_repeat]


@lru_cache(4096)
def _undone(escape: bytes) -> bytes:
    text = escape.replace(_GONE, b"").decode()
    if text[0] == "%":
        text = unquote(text)
    elif text[0] == "&":
        text = html.unescape(re.sub("^&(amp;)+(?=.)", "&", text))
    elif text[0] == "\\":
        text = json.loads('"' + re.sub(r"\\+", r"\\", text.rstrip("\\")).replace("\\x", "\\u00") + '"')
    else:
        text = "\n" if text[0] == "<" else " "
    return text.encode(errors="replace")[: len(escape)].rjust(len(escape), _GONE)
