"""The reports' fonts. The main ones come with matplotlib, so that a machine with none of its own still writes a
report. Other scripts come from the system."""

import importlib.util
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
SYSTEM_PACKAGES = "fonts-noto-core and fonts-noto-cjk"
SAMPLES = {
    "Chinese": "汉",
    "Japanese": "あ",
    "Korean": "한",
    "Devanagari": "न",
    "Bengali": "ব",
    "Tamil": "த",
    "Thai": "ท",
}


def main_fonts() -> dict[str, str]:
    """matplotlib is not imported: only its files are wanted."""
    found = importlib.util.find_spec("matplotlib")
    if found is None or found.origin is None:
        raise AuditorError("the Python package matplotlib, whose fonts the reports use, is not installed")
    paths = {name: Path(found.origin).parent / "mpl-data/fonts/ttf" / name for name in _MAIN}
    if missing := [path for path in paths.values() if not path.is_file()]:
        raise AuditorError(f"{missing[0]}: this font is missing; install matplotlib from PyPI")
    return {name: str(path) for name, path in paths.items()}
