"""Whatever goes wrong ends in a page that says what, and never in a traceback."""

import os
import traceback

from flask import Flask, render_template
from flask_wtf.csrf import CSRFError
from werkzeug.exceptions import HTTPException

from auditor.jobs.console.backend import REFUSALS, NotFound
from auditor.jobs.failures import explain
from auditor.web.asking import MOST_UPLOADED_BYTES

_TITLES = {403: "Not allowed", 404: "Not found", 413: "Too large", 500: "Something went wrong"}
_CAUSES = {
    404: "There is no page at this address.",
    413: f"An upload may hold {MOST_UPLOADED_BYTES >> 30} GiB, and a form 500,000 bytes of text. "
    "The command line has neither limit.",
}


def install(app: Flask) -> None:
    app.register_error_handler(Exception, _page)


def _page(error: Exception) -> tuple[str, int]:
    if isinstance(error, CSRFError):
        status, cause = 403, "This form is not from your present session. Load its page again, and send it once more."
    elif isinstance(error, HTTPException):
        status = error.code or 500
        cause = _CAUSES.get(status) or error.description or error.name
    else:
        status, cause = (
            404 if isinstance(error, NotFound) else 400 if isinstance(error, REFUSALS) else 500,
            explain(error),
        )
        if status == 500 and os.environ.get("TABWITNESS_TRACEBACK"):
            traceback.print_exception(error)
    return render_template("error.html", title=_TITLES.get(status, "That did not work"), cause=cause), status
