"""A refused form comes back as it was filled in, and what cannot be undone is asked about first."""

from collections.abc import Sequence
from itertools import pairwise
from urllib.parse import parse_qsl, urlencode, urlsplit

from flask import abort, g, make_response, redirect, render_template, request
from flask_login import current_user
from werkzeug import Response

from auditor.jobs.console.tasks import Refusal, Submission
from auditor.jobs.selling.choices import Choice
from auditor.web.context import visit


def back_to_the_form(submission: Submission, cause: str, offers: Sequence[Choice] = ()) -> Response:
    visit().refusal = refusal = Refusal(submission, cause, offers)
    page = urlsplit(submission.page)
    query = urlencode({**dict(parse_qsl(page.query)), "refused": refusal.id})
    return redirect(f"{page.path}?{query}", 303)


def refusal() -> Refusal | None:
    """The one that this page is to show, or that this form is sent again after."""
    last = visit().refusal if current_user.is_authenticated else None
    asked = request.form if g.get("acting") and request.method == "POST" else request.args
    return last if last and last.id == asked.get("refused") else None


def refused(action: str | None = None) -> Submission | None:
    """What was sent to `action`, or by the form that is being drawn, if that was refused."""
    last = refusal()
    return last.submission if last and last.submission.action == (action or g.get("form")) else None


def drawing(action: str | None) -> str:
    g.form = action
    return ""


def typed(name: str, default: object = None) -> object:
    sent = refused()
    return next(iter(sent.fields.get(name, ())), default) if sent else default


def ticked(name: str, value: str, default: object = False) -> bool:
    sent = refused()
    return value in sent.fields.get(name, ()) if sent else bool(default)


def fields_of(offer: Choice) -> dict[str, str]:
    """Its options on the command line, as the fields of the form for a plan."""
    fields: dict[str, str] = {}
    for flag, value in pairwise([*offer.options, "--"]):
        if flag.startswith("--"):
            name = "strength" if flag == "--p-w" else flag[2:].replace("-", "_")
            value = "yes" if value.startswith("--") else value
            value = f"{100 * float(value):g}" if name in ("strength", "withhold") else value
            fields[name] = f"{fields[name]}\n{value}" if name in fields else value
    return fields


def confirm(question: str, consequence: str, button: str, back: str) -> None:
    """Returns only if the visitor has said yes, on a page that sends the same form again."""
    if not request.form.get("sure"):
        fields = [(name, value) for name, value in request.form.items(multi=True) if name != "csrf_token"]
        asked = {"title": question, "consequence": consequence, "button": button, "back": back, "fields": fields}
        abort(make_response(render_template("confirm.html", **asked)))


def settle(response: Response) -> Response:
    """A page that shows a refusal has its status. Once the form goes through, its upload is let go."""
    if g.get("acting") and refusal():
        if request.method == "POST" and response.status_code == 303:
            visit().refusal = None
        elif request.method == "GET" and response.status_code == 200:
            response.status_code = 400
    return response
