"""Reading a request, and the two answers that many routes give: a task's page, and a download."""

import csv
import math
import re
from collections.abc import Callable
from datetime import date
from typing import TYPE_CHECKING

from flask import abort, g, redirect, request, send_file, url_for
from werkzeug import Response

from auditor.errors import AuditorError
from auditor.jobs.console.held import Held
from auditor.jobs.console.selling import Uploaded, condition
from auditor.jobs.console.tasks import Advance, Submission, Task
from auditor.web import forms, rights
from auditor.web.context import backend, visit

if TYPE_CHECKING:
    from auditor.records.vault import Records

MOST_UPLOADED_BYTES = 1 << 30
_LONGEST_FILE_NAME, _LONGEST_SEARCH = 255, 200
_LOCAL = re.compile(r"/(?!/)[^\x00-\x20\x7f\\]*")


def local_address(address: str | None) -> str | None:
    """Only one that stays on this console."""
    return address if address and _LOCAL.fullmatch(address) else None


def text(field: str) -> str | None:
    return request.form.get(field, "").replace("\r\n", "\n").strip() or None


def required(field: str, what: str) -> str:
    if (value := text(field)) is None:
        raise AuditorError(f"give {what}")
    return value


def number(field: str, what: str) -> float | None:
    if (typed := text(field)) is None:
        return None
    try:
        if math.isfinite(value := float(typed)):
            return value
    except ValueError:
        pass
    raise AuditorError(f"{what} must be a number, and {typed!r} is none")


def whole(field: str, what: str) -> int | None:
    value = number(field, what)
    if value is not None and (value < 1 or not value.is_integer()):
        raise AuditorError(f"{what} must be a whole number above 0")
    return None if value is None else int(value)


def day(field: str, what: str) -> date:
    try:
        return date.fromisoformat(required(field, what))
    except ValueError:
        raise AuditorError(f"{what} must be a date, as YYYY-MM-DD") from None


def names(field: str) -> tuple[str, ...]:
    """Commas part the names. A name that holds one is quoted, as in CSV."""
    rows = csv.reader((text(field) or "").splitlines(), skipinitialspace=True)
    return tuple(name.strip() for row in rows for name in row if name.strip())


def lines(field: str) -> tuple[str, ...]:
    return tuple(line.strip() for line in (text(field) or "").split("\n") if line.strip())


def conditions(field: str) -> tuple[tuple[str, str], ...]:
    return tuple(map(condition, lines(field)))


def page_number() -> int:
    return request.args.get("page", 1, type=int)


def search() -> str:
    return request.args.get("q", "")[:_LONGEST_SEARCH]


def optional_upload(field: str) -> Held | None:
    return _uploads().get(field)


def _uploads() -> dict[str, Held]:
    """With those of the refused form that this one repeats, since no page can fill in a file."""
    if "uploads" not in g:
        earlier = forms.refused(request.path)
        g.uploads = dict(earlier.uploads) if earlier else {}
        for field, sent in request.files.items():
            if sent.filename:
                name = sent.filename.rpartition("/")[2][-_LONGEST_FILE_NAME:] or "upload"
                g.uploads[field] = Held(name, sent.stream)
    uploads: dict[str, Held] = g.uploads
    return uploads


def submission() -> Submission | None:
    """None unless the form says which page it is on."""
    if (page := local_address(request.form.get("page"))) is None:
        return None
    fields = {name: values for name, values in request.form.lists() if "password" not in name}
    return Submission(page, request.path, fields, _uploads())


def upload(field: str = "file") -> Held:
    if (held := optional_upload(field)) is None:
        raise AuditorError("choose a file first")
    if held.size > MOST_UPLOADED_BYTES:
        abort(413)
    return held


def own_table() -> Uploaded:
    return Uploaded(upload(), text("member"), text("encoding"))


def start(kind: str, title: str, back: str, job: Callable[["Records", Advance], object]) -> Response:
    """`kind` names the template that shows the job's result."""
    right = rights.needed(request.endpoint, request.method)
    task = backend().start(Task(kind, title, back, visit().owner, right, submission()), job)
    return redirect(url_for("tasks.show", task_id=task.id), 303)


def download(file: Held) -> Response:
    response = send_file(file.reader(), "application/octet-stream", as_attachment=True, download_name=file.name)
    response.content_length = file.size
    if file.name.endswith(".pdf"):
        response.content_type = "application/pdf"
    return response
