"""Planning a data set's mark, and registering the plan that was shown."""

from typing import TYPE_CHECKING

from flask import Blueprint, flash, render_template, request, url_for
from werkzeug import Response

from auditor.jobs.console import selling
from auditor.jobs.console.backend import NotFound
from auditor.jobs.console.selling import PlanRequest
from auditor.web import tasks
from auditor.web.asking import lines, names, number, own_table, required, start, text, whole
from auditor.web.context import backend
from auditor.web.rights import needs

if TYPE_CHECKING:
    from auditor.records.vault import Records

pages = Blueprint("planning", __name__)


@pages.get("/datasets/new")
@needs("sell")
def form() -> str:
    return render_template("plan.html", asked=PlanRequest())


@pages.post("/datasets/new")
@needs("sell")
def plan() -> Response:
    return _propose(own_table(), is_first=True)


@pages.post("/jobs/<task_id>/plan")
@needs("sell")
def plan_again(task_id: str) -> Response:
    """The plan's page has one form, so Register sends the options too. It never registers a plan that was not shown."""
    proposal = _proposal(task_id)
    if request.form.get("register"):
        if (text("name"), _asked()) == (proposal.name, proposal.request):
            return _register(proposal)
        flash("nothing is registered yet, because you changed the options; here is the plan for them", "warn")
    _forget_plans(proposal.table, but=task_id)
    return _propose(proposal.table)


def _asked() -> PlanRequest:
    strength = number("strength", "the strength")
    return PlanRequest(
        p_w=PlanRequest.p_w if strength is None else round(strength / 100, 9),
        withhold=round((number("withhold", "the share withheld") or 0) / 100, 9),
        keep=names("keep"),
        edit=names("edit"),
        id=names("id") or None,
        rule=lines("rule"),
        resist=text("resist"),
        tolerance=lines("tolerance"),
        colluders=whole("colluders", "the number of colluders"),
        trace_rows=whole("trace_rows", "the smallest leak"),
        shuffle=bool(text("shuffle")),
        sort=names("sort"),
        decoys=whole("decoys", "the number of decoys"),
        decoy_domain=text("decoy_domain"),
    )


def _propose(table: selling.Uploaded, is_first: bool = False) -> Response:
    name, asked = required("name", "the data set a name"), _asked()
    title, back = f"Plan for {name}", url_for(".form")
    return start(
        "proposal",
        title,
        back,
        lambda records, advance: selling.propose(records, name, table, asked, advance, is_first),
    )


def _register(proposal: selling.Proposal) -> Response:
    def register(records: "Records", _: object) -> object:
        registered = selling.register(records, proposal)
        for old in plans:
            running.forget(old)
        return registered

    running, plans = backend().tasks, _plans_of(proposal.table)
    return start("registered", f"Register {proposal.name}", url_for(".form"), register)


def _forget_plans(table: selling.Uploaded, but: str) -> None:
    for task_id in _plans_of(table) - {but}:
        backend().tasks.forget(task_id)


def _plans_of(table: selling.Uploaded) -> set[str]:
    """Each holds the upload, and its rows in memory."""
    latest = backend().tasks.latest()
    return {task.id for task in latest if isinstance(task.result, selling.Proposal) and task.result.table is table}


def _proposal(task_id: str) -> selling.Proposal:
    proposal = tasks.find(task_id).result
    if not isinstance(proposal, selling.Proposal):
        raise NotFound("this job made no plan")
    return proposal
