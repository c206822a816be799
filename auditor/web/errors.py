"""Whatever goes wrong ends in a page that says what, and never in a traceback."""

import os
import traceback

from flask import Flask, render_template, request
from flask.typing import ResponseReturnValue
from flask_login import current_user
from flask_wtf.csrf import CSRFError
from werkzeug.exceptions import HTTPException

from auditor.jobs.console.backend import REFUSALS, NotFound
from auditor.jobs.failures import explain
from auditor.web import access, forms
from auditor.web.asking import MOST_UPLOADED_BYTES, submission
from auditor.web.context import backend

_TITLES = {403: "Not allowed", 404: "Not found", 413: "Too large", 500: "Something went wrong"}
_CAUSES = {
    404: "There is no page at this address.",
    413: f"An upload may hold {MOST_UPLOADED_BYTES >> 30} GiB, and a form 500,000 bytes of text. "
    "The command line has neither limit.",
}


def install(app: Flask) -> None:
    app.register_error_handler(Exception, _page)
    app.after_request(forms.settle)


def _page(error: Exception) -> ResponseReturnValue:
    status, cause = _explained(error)
    title = _TITLES.get(status, "That did not work")
    if not current_user.is_authenticated:
        is_signing_in = request.endpoint == "accounts.sign_in" and isinstance(error, CSRFError)
        if is_signing_in and backend().has_accounts:
            return access.outside("Sign in", "That page was too old. Sign in once more.", status, "sign_in.html")
        return access.not_signed_in() if is_signing_in else access.outside(title, cause, status)
    if status == 400 and isinstance(error, REFUSALS) and (sent := submission()):
        return forms.back_to_the_form(sent, cause)
    return render_template("error.html", title=title, cause=cause), status


def _explained(error: Exception) -> tuple[int, str]:
    if isinstance(error, CSRFError):
        return 403, "This form is not from your present session. Load its page again, and send it once more."
    if isinstance(error, HTTPException):
        status = error.code or 500
        return status, _CAUSES.get(status) or error.description or error.name
    if isinstance(error, REFUSALS):
        return 404 if isinstance(error, NotFound) else 400, explain(error)
    if os.environ.get("TABWITNESS_TRACEBACK"):
        traceback.print_exception(error)
    return 500, explain(error)
