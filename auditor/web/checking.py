"""Checking a suspect file, and verifying a signed one."""

from flask import Blueprint, render_template, url_for
from werkzeug import Response

from auditor.jobs.console import checking, lists
from auditor.jobs.console.backend import operator
from auditor.web.access import leaves_the_vault_alone
from auditor.web.asking import backend, download, optional_upload, start, text, upload

pages = Blueprint("checking", __name__)


@pages.get("/check")
def check_form() -> str:
    return render_template("check.html", has_datasets=bool(lists.choices(backend()).datasets))


@pages.post("/check")
def check() -> Response:
    file, notes = upload(), (text("source"), text("case"), operator(), text("encoding"))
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
@leaves_the_vault_alone
def verify() -> Response:
    file, others = upload(), (optional_upload("trust"), optional_upload("time_trust"), optional_upload("exhibit"))
    title, back = f"Verify {file.name}", url_for(".verify_form")
    return start("verified", title, back, lambda records, _: checking.verify_upload(records, file, *others))


@pages.get("/certificate")
def certificate() -> Response:
    return download(checking.certificate(backend().records))
