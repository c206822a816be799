"""The checks before every route: the host, the session, the role and CSRF. And the headers of every answer."""

import re
import secrets
from contextlib import ExitStack

from flask import Flask, current_app, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_login import LoginManager, current_user
from flask_wtf.csrf import CSRFProtect
from werkzeug import Response

from auditor.jobs.console.backend import acting_as, reviewer_name
from auditor.web import rights
from auditor.web.context import Visitor, backend, visit

_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")
_PORT = re.compile(r":\d{1,5}\Z")  # any, because a tunnel or a proxy may listen on another
_FOR_STRANGERS = ("accounts.enter", "accounts.sign_in_form", "accounts.sign_in")
_STRANGERS_BYTES = 1 << 15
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


def install(app: Flask) -> None:
    """The checks run in this order, so a stranger's upload is never parsed."""
    LoginManager(app).user_loader(_visitor)
    app.before_request(_admit)
    CSRFProtect(app)
    app.before_request(_name_the_actor)
    app.after_request(_with_headers)
    app.teardown_request(lambda _: g.pop("acting", ExitStack()).close())


def outside(title: str, advice: str | None, status: int, template: str = "outside.html") -> tuple[str, int]:
    """A page that needs no other route, and says nothing of the vault."""
    g.nonce = secrets.token_urlsafe(16)
    return render_template(template, title=title, advice=advice), status


def not_signed_in() -> ResponseReturnValue:
    if not backend().has_accounts:
        advice = "Open the link that `tabwitness serve` printed. Each start of the server makes a new one."
        return outside("You are not signed in", advice, 403)
    if request.method == "POST":
        return outside("Sign in", "You are not signed in, so nothing was changed.", 403, "sign_in.html")
    wanted = request.full_path.removesuffix("?")
    return redirect(url_for("accounts.sign_in_form", next=None if wanted == "/" else wanted), 303)


def _visitor(session_id: str) -> Visitor | None:
    session = backend().sessions.find(backend().records, session_id)
    return Visitor(session) if session else None


def _admit() -> ResponseReturnValue | None:
    host = _PORT.sub("", request.environ.get("HTTP_HOST", "").lower())
    if host not in (*_LOOPBACK, current_app.config["PUBLIC_HOST"]):
        advice = "This console answers only at 127.0.0.1 and localhost, or where `tabwitness serve --public-url` says."
        return outside("Wrong address", advice, 400)
    if request.endpoint in _FOR_STRANGERS:
        request.max_content_length = _STRANGERS_BYTES
        return None
    if not current_user.is_authenticated:
        return not_signed_in()
    rights.require()
    return None


def _name_the_actor() -> None:
    if request.endpoint in _FOR_STRANGERS:
        return
    if visit().user is None and request.form.get("reviewer"):
        visit().declared_name = reviewer_name(request.form["reviewer"])
    g.acting = ExitStack()
    g.acting.enter_context(acting_as(backend().actor(visit())))


def _with_headers(response: Response) -> Response:
    style = f"'nonce-{g.nonce}'" if "nonce" in g else "'self'"
    response.headers.update({**_HEADERS, "Content-Security-Policy": _POLICY.format(style=style)})
    if current_app.config["PUBLIC_HOST"]:
        response.headers["Strict-Transport-Security"] = "max-age=31536000"
    return response
