"""The overview, watches, the log and audits."""

from datetime import UTC, datetime, timedelta

from flask import Blueprint, render_template, request, url_for
from werkzeug import Response

from auditor.jobs.console import overview as state
from auditor.jobs.console import papers
from auditor.jobs.console.logbook import LogFilter, kind_in_words
from auditor.web.asking import day, page_number, search, start
from auditor.web.context import backend
from auditor.web.rights import needs

pages = Blueprint("running", __name__)
_SUGGESTED_PERIOD = timedelta(days=90)


@pages.get("/")
def overview() -> str:
    return render_template("overview.html", shown=state.overview(backend()))


@pages.get("/watches")
def watches() -> str:
    return render_template("watches.html", watching=state.watching(backend().records))


@pages.get("/watches/<watch_id>")
def watch(watch_id: str) -> str:
    shown, runs = state.history(backend().records, watch_id, page_number())
    return render_template("watch.html", shown=shown, runs=runs)


@pages.get("/log")
def log() -> str:
    asked = LogFilter(search(), *(request.args.get(name, "").strip() for name in ("by", "kind", "day")))
    shown = backend().log(page_number(), None if request.args.get("all") else asked)
    return render_template("log.html", shown=shown, asked=asked, kind_in_words=kind_in_words)


@pages.get("/audit")
def audit_form() -> str:
    today = datetime.now(UTC).date()
    return render_template("audit.html", first=today - _SUGGESTED_PERIOD, last=today, exceptions=backend().exceptions())


@pages.post("/audit")
@needs("review")
def audit() -> Response:
    first, last = day("first", "the first day"), day("last", "the last day")
    title = f"Audit of {first} to {last}"
    return start("written", title, url_for(".audit_form"), lambda records, _: papers.audit(records, first, last))
