"""Progress, results and downloads of long jobs."""

from flask import Blueprint, redirect, render_template, url_for
from flask.typing import ResponseReturnValue
from werkzeug import Response

from auditor.jobs.console.backend import NotFound
from auditor.jobs.console.tasks import Task
from auditor.web import forms
from auditor.web.asking import download
from auditor.web.context import backend, visit
from auditor.web.rights import can, needs

pages = Blueprint("tasks", __name__)


def find(task_id: str) -> Task:
    if (task := backend().tasks.get(task_id)) is None or not _is_own(task):
        raise NotFound("this result is no longer kept; whatever the job recorded is in the vault")
    return task


@pages.get("/jobs")
def listing() -> str:
    return render_template("tasks/list.html", tasks=list(filter(_is_own, backend().tasks.latest())))


@pages.get("/jobs/<task_id>")
def show(task_id: str) -> ResponseReturnValue:
    task = find(task_id)
    state = task.state
    if state == "done" and task.kind == "registered":
        return redirect(url_for("selling.dataset", dataset_id=getattr(task.result, "id", "")), 303)
    if state == "failed" and task.submission and task.error:
        return forms.back_to_the_form(task.submission, task.error, task.offers)
    page = task.kind if state == "done" else "failed" if state == "failed" else "progress"
    return render_template(f"tasks/{page}.html", task=task, result=task.result)


@pages.get("/jobs/<task_id>/progress")
def progress(task_id: str) -> dict[str, object]:
    task = find(task_id)
    return {"state": task.state, "done": task.done, "total": task.total}


@pages.get("/jobs/<task_id>/files/<int:place>")
def file(task_id: str, place: int) -> Response:
    files = getattr(find(task_id).result, "files", [])
    if place >= len(files):
        raise NotFound("this job has no such file")
    return download(files[place])


@pages.post("/jobs/<task_id>/discard")
@needs("read")
def discard(task_id: str) -> Response:
    task = find(task_id)
    if task.is_finished:
        backend().tasks.forget(task_id)
    return redirect(task.back, 303)


def _is_own(task: Task) -> bool:
    return task.owner == visit().owner and can(task.right)
