"""Findings and leads: lists, decisions, reports and disclosure."""

from flask import Blueprint, flash, redirect, render_template, request, url_for
from werkzeug import Response

from auditor.errors import AuditorError
from auditor.jobs.cases import case_reports as cases
from auditor.jobs.cases import findings, leads, reports
from auditor.jobs.console import dossier, lists, papers
from auditor.jobs.console.held import Held
from auditor.web import forms
from auditor.web.asking import download, page_number, required, search, start, text
from auditor.web.context import backend
from auditor.web.rights import needs

pages = Blueprint("triage", __name__)
_DECIDED = {"confirmed": "confirmed", "dismissed": "dismissed", "open": "open again"}


@pages.get("/findings", defaults={"kind": "findings"})
@pages.get("/leads", defaults={"kind": "leads"})
def listing(kind: str) -> str:
    status, of = request.args.get("status", ""), request.args.get("of", "")
    shown = lists.sighted(backend(), kind, page_number(), search(), status, of)
    return render_template("sighted.html", kind=kind, shown=shown, status=status)


@pages.get("/findings/<finding_id>")
def finding(finding_id: str) -> str:
    return render_template("finding.html", dossier=dossier.dossier(backend().records, finding_id))


@pages.get("/findings/<finding_id>/pictures/<buyer_id>/<int:place>")
def picture(finding_id: str, buyer_id: str, place: int) -> Response:
    return Response(dossier.picture(backend().records, finding_id, buyer_id, place), mimetype="image/jpeg")


@pages.post("/findings/<finding_id>/review")
@needs("review")
def review(finding_id: str) -> Response:
    status, reason = required("status", "a decision"), required("reason", "a reason for the decision")
    with backend().changing() as records:
        shown = findings.review(records, finding_id, status, reason, seen=request.form.get("seen", type=int))
    for warning in findings.adoption_warnings(shown):
        flash(warning, "warn")
    return _back_to(finding_id, f"The finding is {_DECIDED[status]}. New reports will say so.")


@pages.post("/findings/<finding_id>/hold")
@needs("review")
def hold(finding_id: str) -> Response:
    reason = required("reason", "a reason for the hold")
    with backend().changing() as records:
        findings.hold(records, finding_id, reason)
    return _back_to(finding_id, "The finding is on legal hold.")


@pages.post("/findings/<finding_id>/release")
@needs("review")
def release(finding_id: str) -> Response:
    number = request.form.get("hold", type=int)
    consequence = "Unless another hold is in force, the file and its buyers can then be erased."
    forms.confirm("Release the hold?", consequence, "Release the hold", url_for(".finding", finding_id=finding_id))
    with backend().changing() as records:
        shown = findings.release(records, finding_id, number)
    return _back_to(finding_id, "The legal hold is lifted." + " Another is still in force." * bool(shown.hold))


@pages.post("/findings/<finding_id>/report")
@needs("review")
def report(finding_id: str) -> Response:
    asked, back = (finding_id, text("buyer"), text("reason")), url_for(".finding", finding_id=finding_id)
    return start("written", "Evidence report", back, lambda records, _: papers.new_report(records, *asked))


@pages.get("/reports/<report_id>.pdf")
def stored_report(report_id: str) -> Response:
    return download(papers.stored_report(backend().records, report_id))


@pages.get("/reports/<report_id>/declaration")
def declaration(report_id: str) -> Response:
    return download(papers.stored_report(backend().records, report_id, as_declaration=True))


@pages.get("/findings/<finding_id>/disclose")
@needs("disclose")
def disclose_form(finding_id: str) -> str:
    records, buyer_id = backend().records, request.args.get("buyer")
    shown = dossier.dossier(records, finding_id)
    buyer_id = buyer_id or next(iter(shown.buyers), None)
    name = papers.buyer_name(records, buyer_id)
    member_only = bool(request.args.get("member_only"))
    warning = reports.disclosure_warning(records, finding_id, name, member_only=member_only)
    asked = {"buyer_id": buyer_id, "buyer": name, "member_only": member_only}
    return render_template("disclose.html", finding=shown.finding, warning=warning, **asked)


@pages.post("/findings/<finding_id>/disclose")
@needs("disclose")
def disclose(finding_id: str) -> Response:
    if not text("accepted"):
        raise AuditorError("nothing was disclosed; tick the box to accept the warning")
    asked, back = (finding_id, text("buyer"), bool(text("member_only"))), url_for(".finding", finding_id=finding_id)
    return start("written", "Disclosure bundle", back, lambda records, _: papers.bundle(records, *asked))


@pages.get("/findings/<finding_id>/notice/<any(buyer, marketplace):to>")
def notice(finding_id: str, to: str) -> Response | str:
    records = backend().records
    draft = cases.draft_notice(records, finding_id, to, papers.buyer_name(records, request.args.get("buyer")))
    return _notice(draft, finding_id, is_lead=False)


@pages.get("/buyers/<buyer_id>/case")
@needs("review")
def case_form(buyer_id: str) -> str:
    name, rows = lists.case_candidates(backend(), buyer_id)
    return render_template("case.html", buyer_id=buyer_id, buyer=name, rows=rows)


@pages.post("/buyers/<buyer_id>/case")
@needs("review")
def case(buyer_id: str) -> Response:
    if not (chosen := request.form.getlist("finding")):
        raise AuditorError("tick at least one finding")
    reference, back = text("case"), url_for("selling.buyer", buyer_id=buyer_id)
    return start("written", "Case report", back, lambda records, _: papers.case(records, buyer_id, chosen, reference))


@pages.get("/leads/<lead_id>")
def lead(lead_id: str) -> str:
    return render_template("lead.html", lead=dossier.lead(backend().records, lead_id))


@pages.post("/leads/<lead_id>/review")
@needs("review")
def review_lead(lead_id: str) -> Response:
    status, reason = required("status", "a decision"), required("reason", "a reason for the decision")
    with backend().changing() as records:
        leads.review_lead(records, lead_id, status, reason, seen=request.form.get("seen", type=int))
    flash(f"The lead is {_DECIDED[status]}.")
    return redirect(url_for(".lead", lead_id=lead_id), 303)


@pages.post("/leads/<lead_id>/report")
@needs("review")
def lead_report(lead_id: str) -> Response:
    back = url_for(".lead", lead_id=dossier.lead(backend().records, lead_id).id)
    return start("written", "Lead report", back, lambda records, _: papers.new_report(records, lead_id, None, None))


@pages.get("/leads/<lead_id>/notice")
def lead_notice(lead_id: str) -> Response | str:
    records = backend().records
    return _notice(cases.draft_notice(records, dossier.lead(records, lead_id).id, None), lead_id, is_lead=True)


def _notice(draft: cases.Notice, record_id: str, *, is_lead: bool) -> Response | str:
    if request.args.get("download"):
        return download(Held.of(f"notice-to-{draft.to}-{record_id}.txt", draft.text.encode()))
    return render_template("notice.html", record_id=record_id, is_lead=is_lead, draft=draft)


def _back_to(finding_id: str, message: str) -> Response:
    flash(message)
    return redirect(url_for(".finding", finding_id=finding_id), 303)
