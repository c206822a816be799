"""From a template and its facts to PDF/A-3. Whatever a user typed stays text."""

import base64
import json
import os
import subprocess
import sys
import unicodedata
from collections.abc import Mapping
from typing import Any

import jinja2
from markupsafe import Markup

from auditor.errors import AuditorError
from auditor.pdf import fonts, typeset, wording

TIMEOUT_SECONDS = 600
# Controls, direction overrides, stray bytes and private glyphs would hide or reorder what is around them.
_INVISIBLE_CATEGORIES = ("Cc", "Cf", "Cs", "Co", "Zl", "Zp")
_JOINERS = "\u200c\u200d"  # part of ordinary spelling in Persian and the Indic scripts


def render(template: str, facts: Mapping[str, Any], attachments: Mapping[str, bytes]) -> bytes:
    return _typeset(_environment().get_template(template).render(facts), attachments)


def without_a_font(text: str) -> set[str]:
    """The characters that a report would print as code points. Raises an error if no page can be rendered."""
    page = _environment().get_template("base.html").render(title="Check", reference="", organisation=text)
    return set(json.loads(_run({"html": page, "attachments": {}, "probe": True})))


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reports_templates", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else _visible(value),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(wording.FILTERS, typed=_typed)
    return environment


def _typed(value: object) -> Markup:
    """A user's words: set apart, so that right-to-left text cannot reorder the sentence around it."""
    if value is None or value == "":
        return Markup('<span class="quiet">not recorded</span>')
    text = _visible(value)
    if any(unicodedata.bidirectional(character) in ("R", "AL") for character in text):
        return Markup("<bdi>{}</bdi>&lrm;").format(text)
    return Markup("<bdi>{}</bdi>").format(text)


def _visible(value: object) -> str:
    return "".join(
        typeset.code_point(c) if unicodedata.category(c) in _INVISIBLE_CATEGORIES and c not in _JOINERS else c
        for c in str(value)
    )


def _typeset(html: str, attachments: Mapping[str, bytes]) -> bytes:
    encoded = {name: base64.b64encode(data).decode() for name, data in attachments.items()}
    return _run({"html": html, "attachments": encoded, "probe": False})


def _run(task: Mapping[str, object]) -> bytes:
    job = json.dumps({**task, "fonts": fonts.main_fonts()}).encode()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("TABWITNESS_")}
    # By path and with -P, so that nothing is imported from the folder that the user happens to be in.
    command = [sys.executable, "-P", typeset.__file__]
    try:
        done = subprocess.run(command, input=job, capture_output=True, env=environment, timeout=TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        raise AuditorError(f"cannot write a PDF: the renderer took over {TIMEOUT_SECONDS} s") from None
    if done.returncode == typeset.REFUSED:
        raise AuditorError(f"cannot write a PDF: {done.stderr.decode(errors='replace').splitlines()[-1]}")
    if done.returncode != 0 or not done.stdout.startswith(b"[" if task["probe"] else b"%PDF-"):
        raise AuditorError(f"cannot write a PDF: the renderer stopped with status {done.returncode}")
    return done.stdout
