"""Signing in and out, and one's own name or password."""

import secrets

from flask import Blueprint, current_app, flash, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from flask_login import current_user, login_user
from werkzeug import Response

from auditor.errors import AuditorError
from auditor.jobs.admin import users
from auditor.jobs.console.sessions import Session, TooManyAttempts, WrongPassword
from auditor.web.access import not_signed_in, outside
from auditor.web.asking import local_address, required
from auditor.web.context import Visitor, backend, visit
from auditor.web.rights import needs

pages = Blueprint("accounts", __name__)


@pages.get("/enter")
def enter() -> ResponseReturnValue:
    if backend().has_accounts:
        return _sign_in_page("This console has accounts, so the link signs nobody in.", 403)
    given = request.args.get("token", "").encode(errors="replace")
    if not secrets.compare_digest(given, current_app.config["ENTRY_TOKEN"].encode()):
        return not_signed_in()
    if not current_user.is_authenticated:
        _take_up(backend().sessions.begin(None))
    return redirect(url_for("running.overview"), 303)


@pages.get("/sign-in")
def sign_in_form() -> ResponseReturnValue:
    return _sign_in_page(None, 200) if backend().has_accounts else not_signed_in()


@pages.post("/sign-in")
def sign_in() -> ResponseReturnValue:
    if not backend().has_accounts:
        return not_signed_in()
    try:
        _take_up(_authenticated(request.form.get("username", "")))
    except (WrongPassword, TooManyAttempts) as error:
        return _sign_in_page(str(error), 429 if isinstance(error, TooManyAttempts) else 403)
    return redirect(local_address(request.args.get("next")) or url_for("running.overview"), 303)


@pages.post("/leave")
@needs("read")
def leave() -> ResponseReturnValue:
    _end_session()
    if backend().has_accounts:
        return redirect(url_for(".sign_in_form"), 303)
    return outside("Signed out", "To come back, open the link that `tabwitness serve` printed.", 200)


@pages.get("/account")
@needs("own_account")
def account() -> str:
    return render_template("account.html", shortest=users.SHORTEST_PASSWORD)


@pages.post("/reviewer")
@needs("own_account")
def set_reviewer() -> Response:
    """Any form may declare a name, so it is taken before the route."""
    if visit().user:
        raise AuditorError("your changes are logged under your account's name")
    required("reviewer", "your name")
    flash("Your changes are now logged under this name.")
    return redirect(url_for("running.overview"), 303)


@pages.post("/account/password")
@needs("own_account")
def set_password() -> Response:
    if (user := visit().user) is None:
        raise AuditorError("whoever came by the link has no password")
    new, address = request.form.get("new_password", ""), request.remote_addr or ""
    if new != request.form.get("new_password_again"):
        raise AuditorError("the two new passwords differ")
    backend().sessions.authenticate(backend().records, user.name, request.form.get("password", ""), address)
    with backend().changing() as records:
        users.set_password(records, user.name, new)
    _take_up(_authenticated(user.name, "new_password"))
    flash("Your password is changed, and your other sessions have ended.")
    return redirect(url_for("running.overview"), 303)


def _authenticated(name: str, field: str = "password") -> Session:
    sessions, password = backend().sessions, request.form.get(field, "")
    return sessions.begin(sessions.authenticate(backend().records, name, password, request.remote_addr or ""))


def _take_up(new: Session) -> None:
    _end_session()
    login_user(Visitor(new))


def _end_session() -> None:
    if current_user.is_authenticated:
        backend().sessions.end(visit())
    session.clear()


def _sign_in_page(advice: str | None, status: int) -> ResponseReturnValue:
    return outside("Sign in", advice, status, "sign_in.html")
