"""Who may ask what: the host, the session, CSRF, read-only mode, and the headers of every answer."""

import re
import secrets
from collections.abc import Callable
from contextlib import ExitStack
from typing import TypeVar

from flask import Blueprint, Flask, abort, current_app, flash, g, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from flask_wtf.csrf import CSRFProtect
from werkzeug import Response

from auditor.jobs.console.backend import acting_as, reviewer_name
from auditor.web.asking import backend

pages = Blueprint("access", __name__)
View = TypeVar("View", bound=Callable[..., object])

# Any port, because a tunnel may end on another.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src {style}; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_HARMLESS: set[object] = set()


def leaves_the_vault_alone(view: View) -> View:
    """Marks a POST that a read-only console accepts."""
    _HARMLESS.add(view)
    return view


def install(app: Flask, token: str) -> None:
    """The checks run in this order, so a stranger's form is never parsed."""
    app.config["ENTRY_TOKEN"] = token
    app.before_request(_admit)
    CSRFProtect(app)
    app.before_request(_name_the_reviewer)
    app.after_request(_with_headers)
    app.teardown_request(lambda _: g.pop("acting", ExitStack()).close())


@pages.get("/enter")
def enter() -> ResponseReturnValue:
    given = request.args.get("token", "").encode(errors="replace")
    if not secrets.compare_digest(given, current_app.config["ENTRY_TOKEN"].encode()):
        return _not_signed_in()
    session["signed_in"] = True
    return redirect(url_for("running.overview"), 303)


@pages.get("/reviewer")
def reviewer() -> str:
    return render_template("reviewer.html")


@pages.post("/reviewer")
def set_reviewer() -> Response:
    session["reviewer"] = reviewer_name(request.form.get("reviewer", ""))
    flash("Your changes are now logged under this name.")
    return redirect(url_for("running.overview"), 303)


@pages.post("/leave")
@leaves_the_vault_alone
def leave() -> ResponseReturnValue:
    session.clear()
    return _outside("Signed out", "To come back, open the link that `tabwitness serve` printed.", 200)


def _admit() -> ResponseReturnValue | None:
    if not _OWN_HOST.fullmatch(request.environ.get("HTTP_HOST", "")):
        return _outside("Wrong address", "This console answers only at 127.0.0.1 and localhost.", 400)
    if request.endpoint != "access.enter" and not session.get("signed_in"):
        return _not_signed_in()
    is_change = request.method == "POST" and current_app.view_functions.get(request.endpoint or "") not in _HARMLESS
    if is_change and backend().read_only:
        abort(403, "This console is read-only, so nothing was changed.")
    return None


def _name_the_reviewer() -> None:
    if request.method == "POST" and "reviewer" in request.form:
        session["reviewer"] = reviewer_name(request.form["reviewer"])
    g.acting = ExitStack()
    g.acting.enter_context(acting_as(session.get("reviewer") or backend().operator))


def _not_signed_in() -> ResponseReturnValue:
    advice = "Open the link that `tabwitness serve` printed. Each start of the server makes a new one."
    return _outside("You are not signed in", advice, 403)


def _outside(title: str, advice: str, status: int) -> ResponseReturnValue:
    """A page that needs no other route, and says nothing of the vault."""
    g.nonce = secrets.token_urlsafe(16)
    return render_template("outside.html", title=title, advice=advice), status


def _with_headers(response: Response) -> Response:
    style = f"'nonce-{g.nonce}'" if "nonce" in g else "'self'"
    response.headers.update({**_HEADERS, "Content-Security-Policy": _POLICY.format(style=style)})
    return response
