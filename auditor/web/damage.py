"""Damage reports: of a plan, with trial keys, and of a copy, with its own."""

from flask import Blueprint, url_for
from werkzeug import Response

from auditor.jobs.console import damage, lists
from auditor.jobs.console.backend import NotFound
from auditor.jobs.console.selling import Proposal
from auditor.web import tasks
from auditor.web.asking import start, upload
from auditor.web.context import backend
from auditor.web.rights import needs

pages = Blueprint("damage", __name__)


@pages.post("/jobs/<task_id>/damage")
@needs("sell")
def of_plan(task_id: str) -> Response:
    if not isinstance(proposal := tasks.find(task_id).result, Proposal):
        raise NotFound("this job made no plan")
    title, back = f"Damage report for {proposal.name}", url_for("tasks.show", task_id=task_id)
    return start("written", title, back, lambda *_: damage.of_plan(proposal))


@pages.post("/deliveries/<delivery_id>/damage")
@needs("disclose")
def of_delivery(delivery_id: str) -> Response:
    file, back = upload("table"), url_for("selling.delivery", delivery_id=delivery_id)
    title = f"Damage in the copy for {lists.delivery(backend(), delivery_id).delivery.buyer}"
    return start("written", title, back, lambda records, _: damage.of_delivery(records, delivery_id, file))
