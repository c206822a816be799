"""What every request has at hand."""

from flask import current_app
from flask_login import UserMixin, current_user

from auditor.jobs.console.backend import Backend
from auditor.jobs.console.sessions import Session


class Visitor(UserMixin):  # type: ignore[misc]
    """Flask-Login knows a visitor by their session's id, and not by their account's."""

    def __init__(self, session: Session) -> None:
        self.id, self.session = session.id, session


def backend() -> Backend:
    shared: Backend = current_app.extensions["backend"]
    return shared


def visit() -> Session:
    session: Session = current_user.session
    return session
