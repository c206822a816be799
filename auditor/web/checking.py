"""Checking a suspect file, and verifying a signed one."""

from flask import Blueprint, render_template, url_for
from werkzeug import Response

from auditor.jobs.console import checking, lists
from auditor.web.asking import download, optional_upload, start, text, upload
from auditor.web.context import backend, visit
from auditor.web.rights import needs

pages = Blueprint("checking", __name__)


@pages.get("/check")
@needs("review")
def check_form() -> str:
    return render_template("check.html", has_datasets=bool(lists.choices(backend()).datasets))


@pages.post("/check")
@needs("review")
def check() -> Response:
    file, notes = upload(), (text("source"), text("case"), backend().own_name(visit()), text("encoding"))
    return start(
        "checked",
        f"Check {file.name}",
        url_for(".check_form"),
        lambda records, _: checking.check(records, file, *notes),
    )


@pages.get("/verify")
def verify_form() -> str:
    return render_template("verify.html")


@pages.post("/verify")
@needs("read")
def verify() -> Response:
    file, others = upload(), (optional_upload("trust"), optional_upload("time_trust"), optional_upload("exhibit"))
    title, back = f"Verify {file.name}", url_for(".verify_form")
    return start("verified", title, back, lambda records, _: checking.verify_upload(records, file, *others))


@pages.get("/certificate")
def certificate() -> Response:
    return download(checking.certificate(backend().records))
