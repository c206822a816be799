"""The child process that turns HTML into PDF/A-3. Pango can crash outright, and must not take a scan with it.

It reads a JSON job on standard input, and writes the PDF to standard output or one line to standard error.
For a probe it writes, in place of the PDF, the list of characters that no font has.
"""

import base64
import contextlib
import gc
import io
import json
import logging
import re
import sys
from pathlib import Path
from typing import Any

REFUSED = 3
FONT_SCHEME = "font:"
# Debian's and Ubuntu's package for each library that WeasyPrint loads, most specific name first.
PACKAGES = {
    "gobject": "libglib2.0-0",
    "pangoft2": "libpangoft2-1.0-0",
    "pango": "libpango-1.0-0",
    "harfbuzz": "libharfbuzz0b",
    "fontconfig": "libfontconfig1",
}


class Refusal(Exception):
    pass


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


def typeset(job: dict[str, Any]) -> bytes:
    weasyprint = _import_weasyprint()
    missing = MissingGlyphs()
    logging.getLogger("weasyprint").addHandler(missing)
    html = job["html"]
    # A mark can lose its font when its base letter is spelled out, so one more pass may be needed.
    for _ in range(3):
        pdf = _write(weasyprint, html, job)
        if job["probe"] and not any(character.isascii() for character in missing.characters):
            return json.dumps(sorted(missing.characters)).encode()
        if not missing.characters:
            return pdf
        html = html.translate({ord(c): code_point(c) for c in missing.characters if not c.isascii()})
        missing.characters.clear()
    raise Refusal("no font could be loaded; install fontconfig's configuration (fontconfig-config)")


def _import_weasyprint() -> Any:
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints a banner there when a library is missing
            import weasyprint
    except ModuleNotFoundError as error:
        raise Refusal(f"the Python package {error.name} is not installed") from error
    except OSError as error:
        library = next((name for name in PACKAGES if name in str(error).lower()), "pango")
        raise Refusal(
            f"the system library lib{library} is missing; install {PACKAGES[library]} "
            "(Debian, Ubuntu) or pango (Fedora, Homebrew)"
        ) from error
    return weasyprint


def _write(weasyprint: Any, html: str, job: dict[str, Any]) -> bytes:
    from weasyprint.text.fonts import FontConfiguration
    from weasyprint.urls import URLFetcher, URLFetcherResponse

    class FontsOnly(URLFetcher):  # type: ignore[misc]
        def fetch(self, url: str, headers: object = None) -> Any:
            return URLFetcherResponse(url, Path(job["fonts"][url.removeprefix(FONT_SCHEME)]).read_bytes())

    attachments = [
        weasyprint.Attachment(file_obj=io.BytesIO(base64.b64decode(data)), name=name, relationship="Data")
        for name, data in job["attachments"].items()
    ]
    document = weasyprint.HTML(string=html, url_fetcher=FontsOnly(allowed_protocols=(), fail_on_errors=True))
    pdf: bytes = document.write_pdf(pdf_variant="pdf/a-3b", attachments=attachments, font_config=FontConfiguration())
    return pdf


def main() -> int:
    try:
        sys.stdout.buffer.write(typeset(json.load(sys.stdin.buffer)))
    except Refusal as refusal:
        sys.stderr.write(f"\n{refusal}\n")
        return REFUSED
    return 0


if __name__ == "__main__":
    # The pages' boxes live to the end, so searching them for cycles finds nothing.
    gc.set_threshold(50_000)
    status = main()
    gc.freeze()
    sys.exit(status)
