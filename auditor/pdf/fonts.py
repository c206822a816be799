"""The reports' fonts. They come from Python packages, so that a machine with none of its own prints any name."""

import importlib.util
import unicodedata
from pathlib import Path

from auditor.errors import AuditorError

# Named in style.css. They cover Latin, Greek, Cyrillic, Armenian, Georgian, Hebrew and Arabic.
_MAIN = (
    "STIXGeneral.ttf",
    "STIXGeneralBol.ttf",
    "STIXGeneralItalic.ttf",
    "DejaVuSans.ttf",
    "DejaVuSans-Bold.ttf",
    "DejaVuSansMono.ttf",
)
# Scripts go by the first word of a character's Unicode name.
_EAST_ASIAN = {"Cjk", "Hiragana", "Katakana", "Hangul", "Bopomofo", "Ideographic", "Fullwidth", "Halfwidth"}
_WITH_A_FONT_EACH = {"Bengali", "Devanagari", "Ethiopic", "Gujarati", "Gurmukhi", "Kannada", "Khmer", "Malayalam"}
_WITH_A_FONT_EACH |= {"Myanmar", "Oriya", "Sinhala", "Tamil", "Telugu", "Thai"}


def main_fonts() -> dict[str, str]:
    return {name: _find("matplotlib", f"mpl-data/fonts/ttf/{name}") for name in _MAIN}


def fallback_fonts(text: str) -> dict[str, str]:
    """Only those that `text` needs: loading the East Asian one takes seconds."""
    scripts = {unicodedata.name(character, "").partition(" ")[0].title() for character in set(text)}
    fonts = {script: _find("manimgx_fonts", f"NotoSans{script}[wght].ttf") for script in scripts & _WITH_A_FONT_EACH}
    if scripts & _EAST_ASIAN:
        fonts["EastAsian"] = _find("noto_cjk_sans_jp_regular", "NotoSansCJKjp-Regular.otf")
    return dict(sorted(fonts.items()))


def _find(package: str, name: str) -> str:
    """The package is not imported: only its files are wanted."""
    found = importlib.util.find_spec(package)
    if found is None or found.origin is None:
        raise AuditorError(f"the Python package {package}, whose fonts the reports use, is not installed")
    path = Path(found.origin).parent / name
    if not path.is_file():
        raise AuditorError(f"{path}: this font is missing; install {package} from PyPI")
    return str(path)
