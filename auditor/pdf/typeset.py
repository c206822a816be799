"""From HTML to PDF/A-3. It is run in a child, since Pango can crash outright and must not take a scan with it."""

import base64
import io
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from auditor.errors import AuditorError

_NO_FONT = "cannot write a PDF: no font could be loaded; install fontconfig's configuration (fontconfig-config)"
FONT_SCHEME = "font:"
_PICTURE = "data:image/jpeg;base64,"
# Debian's and Ubuntu's package for each library that WeasyPrint loads, most specific name first.
PACKAGES = {
    "gobject": "libglib2.0-0",
    "pangoft2": "libpangoft2-1.0-0",
    "pango": "libpango-1.0-0",
    "harfbuzz": "libharfbuzz0b",
    "fontconfig": "libfontconfig1",
}


class MissingGlyphs(logging.Handler):
    """WeasyPrint only logs a character that no font has. The PDF would show a box and fail PDF/A."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.characters: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if found := re.fullmatch(r"\.notdef .*\(U\+([0-9A-F]+)\)", record.getMessage(), re.DOTALL):
            self.characters.add(chr(int(found[1], 16)))


def code_point(character: str) -> str:
    return f"[U+{ord(character):04X}]"


def typeset(html: str, attachments: Mapping[str, bytes], fonts: Mapping[str, str]) -> bytes:
    # A mark can lose its font when its base letter is spelled out, so one more pass may be needed.
    for _ in range(3):
        pdf, missing = _write(html, attachments, fonts)
        if not missing:
            return pdf
        html = html.translate({ord(c): code_point(c) for c in missing if not c.isascii()})
    raise AuditorError(_NO_FONT)


def without_a_font(html: str, fonts: Mapping[str, str]) -> set[str]:
    _, missing = _write(html, {}, fonts)
    if any(character.isascii() for character in missing):
        raise AuditorError(_NO_FONT)
    return missing


def _import_weasyprint() -> Any:
    try:
        import weasyprint
    except ModuleNotFoundError as error:
        raise AuditorError(f"cannot write a PDF: the Python package {error.name} is not installed") from error
    except OSError as error:
        library = next((name for name in PACKAGES if name in str(error).lower()), "pango")
        raise AuditorError(
            f"cannot write a PDF: the system library lib{library} is missing; install {PACKAGES[library]} "
            "(Debian, Ubuntu) or pango (Fedora, Homebrew)"
        ) from error
    return weasyprint


def _write(html: str, attachments: Mapping[str, bytes], fonts: Mapping[str, str]) -> tuple[bytes, set[str]]:
    """The PDF, and the characters that no font has."""
    weasyprint, missing = _import_weasyprint(), MissingGlyphs()
    logging.getLogger("weasyprint").addHandler(missing)
    from weasyprint.text.fonts import FontConfiguration
    from weasyprint.urls import URLFetcher, URLFetcherResponse

    class OwnFilesOnly(URLFetcher):  # type: ignore[misc]
        def fetch(self, url: str, headers: object = None) -> Any:
            if url.startswith(_PICTURE):
                return URLFetcherResponse(url, base64.b64decode(url.removeprefix(_PICTURE)))
            return URLFetcherResponse(url, Path(fonts[url.removeprefix(FONT_SCHEME)]).read_bytes())

    files = [
        weasyprint.Attachment(file_obj=io.BytesIO(data), name=name, relationship="Data")
        for name, data in attachments.items()
    ]
    document = weasyprint.HTML(string=html, url_fetcher=OwnFilesOnly(allowed_protocols=(), fail_on_errors=True))
    pdf: bytes = document.write_pdf(pdf_variant="pdf/a-3b", attachments=files, font_config=FontConfiguration())
    return pdf, missing.characters
