"""From a template and its facts to PDF/A-3. Whatever a user typed stays text."""

import unicodedata
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import jinja2
from markupsafe import Markup

from auditor.errors import AuditorError
from auditor.isolation import ChildError, run_in_child
from auditor.pdf import fonts, typeset, wording

T = TypeVar("T")
TIMEOUT_SECONDS = 600
_PRELOAD = ["auditor.pdf.typeset", "weasyprint"]
# Controls, direction overrides, stray bytes and private glyphs would hide or reorder what is around them.
_INVISIBLE_CATEGORIES = ("Cc", "Cf", "Cs", "Co", "Zl", "Zp")
_JOINERS = "\u200c\u200d"  # part of ordinary spelling in Persian and the Indic scripts


def render(template: str, facts: Mapping[str, Any], attachments: Mapping[str, bytes]) -> bytes:
    return _typeset(as_html(template, facts), attachments)


def as_html(template: str, facts: Mapping[str, Any]) -> str:
    return _environment().get_template(template).render(facts)


def without_a_font(text: str) -> set[str]:
    """The characters that a report would print as code points. Raises an error if no page can be rendered."""
    page = _environment().get_template("base.html").render(title="Check", reference="", organisation=text)
    return _run(partial(typeset.without_a_font, page, fonts.main_fonts()))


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
    return _run(partial(typeset.typeset, html, dict(attachments), fonts.main_fonts()))


def _run(work: Callable[[], T]) -> T:
    try:
        return run_in_child(work, TIMEOUT_SECONDS, preload=_PRELOAD)
    except ChildError as error:
        raise AuditorError(f"cannot write a PDF: the renderer {error}") from error
