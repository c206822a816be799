"""Data sets, buyers, marking and deliveries."""

from flask import Blueprint, flash, redirect, render_template, request, url_for
from werkzeug import Response

from auditor.jobs.console import lists, papers, selling
from auditor.jobs.console.backend import NotFound
from auditor.jobs.selling import importing
from auditor.jobs.selling.buyers import add_buyers
from auditor.jobs.selling.deliveries import acknowledge, void
from auditor.jobs.selling.sell import Extract, Order
from auditor.pdf.wording import count
from auditor.web import forms, tasks
from auditor.web.asking import (
    conditions,
    download,
    lines,
    names,
    own_table,
    page_number,
    required,
    search,
    start,
    text,
    upload,
    whole,
)
from auditor.web.context import backend
from auditor.web.rights import needs

pages = Blueprint("selling", __name__)


@pages.get("/datasets")
def datasets() -> str:
    return render_template("datasets.html", datasets=lists.datasets(backend()))


@pages.get("/datasets/<dataset_id>")
def dataset(dataset_id: str) -> str:
    shown, dealings = lists.dataset(backend(), dataset_id)
    return render_template("dataset.html", dataset=shown, dealings=dealings)


@pages.get("/buyers")
def buyers() -> str:
    return render_template("buyers.html", page=lists.buyers(backend(), page_number(), search()))


@pages.get("/buyers/new")
@needs("sell")
def buyers_form() -> str:
    return render_template("buyers_new.html")


@pages.post("/buyers/new")
@needs("sell")
def add() -> Response:
    required("names", "at least one name")
    with backend().changing() as records:
        added = add_buyers(records, lines("names"))
    flash(f"Added: {len(added.added):,}. Already known: {len(added.existing):,}.")
    return redirect(url_for(".buyers"), 303)


@pages.post("/buyers/import")
@needs("sell")
def import_() -> Response:
    table, column = own_table(), text("column")
    title, back = f"Import {table.file.name}", url_for(".buyers_form")
    return start("preview", title, back, lambda records, _: selling.preview_buyers(records, table, column))


@pages.post("/jobs/<task_id>/import")
@needs("sell")
def apply_import(task_id: str) -> Response:
    if not isinstance(shown := tasks.find(task_id).result, selling.Preview):
        raise NotFound("this job read no sheet")
    with backend().changing() as records:
        done = importing.apply(records, shown.work, shown.outcome)
    backend().tasks.forget(task_id)
    flash(f"Imported: {', '.join(f'{count(n, what)} {how}' for (what, how), n in done.counts.items()) or 'nothing'}.")
    return redirect(url_for(".buyers" if shown.of == "buyers" else "subscribing.listing"), 303)


@pages.get("/buyers/<buyer_id>")
def buyer(buyer_id: str) -> str:
    shown, keys, dealings = lists.buyer(backend(), buyer_id)
    return render_template("buyer.html", buyer=shown, keys=keys, dealings=dealings)


@pages.get("/sell")
@needs("sell")
def mark_form() -> str:
    of = request.args.get("of", "")
    return render_template("sell.html", choices=lists.choices(backend(), of), of=of)


@pages.post("/sell")
@needs("sell")
def mark() -> Response:
    order = Order(
        lists.dataset_name(backend(), required("dataset", "a data set")),
        contract=text("contract"),
        rows=whole("rows", "the rows for each buyer"),
        edition=text("edition"),
        cut=Extract(names("columns"), conditions("where"), names("keep")),
        shuffle=bool(text("shuffle")),
        sort=names("sort"),
    )
    table, suffix, to = own_table(), text("format"), text("to")
    title, back = f"Mark {table.file.name}", url_for(".mark_form")
    if to in ("all", "subscribers"):
        many = order, table, to == "subscribers", suffix
        return start("sold", title, back, lambda records, advance: selling.mark_for_many(records, *many, advance))
    one = order, table, required("buyer", "a buyer's name"), suffix, not text("ignore_subscription")
    return start("sold", title, back, lambda records, advance: selling.mark_for_one(records, *one, advance))


@pages.get("/deliveries")
def deliveries() -> str:
    shown = lists.deliveries(backend(), page_number(), search(), request.args.get("of", ""))
    return render_template("deliveries.html", shown=shown)


@pages.get("/deliveries/<delivery_id>")
def delivery(delivery_id: str) -> str:
    return render_template("delivery.html", row=lists.delivery(backend(), delivery_id))


@pages.post("/deliveries/<delivery_id>/acknowledge")
@needs("sell")
def acknowledged(delivery_id: str) -> Response:
    delivery, by = lists.delivery(backend(), delivery_id).delivery, required("by", "the name of who acknowledged it")
    back = url_for(".delivery", delivery_id=delivery_id)
    consequence = f"Reports will say that {by} acknowledged this copy for {delivery.buyer}. This cannot be undone."
    forms.confirm("Record the acknowledgement?", consequence, "Record it", back)
    with backend().changing() as records:
        acknowledge(records, delivery_id, by, text("note"), None)
    flash("The buyer's acknowledgement is recorded.")
    return redirect(back, 303)


@pages.post("/deliveries/<delivery_id>/void")
@needs("sell")
def voided(delivery_id: str) -> Response:
    delivery, reason = lists.delivery(backend(), delivery_id).delivery, required("reason", "a reason")
    back = url_for(".delivery", delivery_id=delivery_id)
    consequence = f"Its receipt and all reports will say that {delivery.buyer} never got it. This cannot be undone."
    forms.confirm("Void the delivery?", consequence, "Void the delivery", back)
    with backend().changing() as records:
        void(records, delivery_id, reason)
    flash("The delivery is void. Its key is still tested, and reports will say so.")
    return redirect(back, 303)


@pages.post("/deliveries/<delivery_id>/copy")
@needs("sell")
def copy(delivery_id: str) -> Response:
    file, back = upload(), url_for(".delivery", delivery_id=delivery_id)
    title = f"The copy for {lists.delivery(backend(), delivery_id).delivery.buyer}, again"
    return start("sold", title, back, lambda records, advance: selling.copy_again(records, delivery_id, file, advance))


@pages.post("/deliveries/<delivery_id>/changes")
@needs("disclose")
def changes(delivery_id: str) -> Response:
    back = url_for(".delivery", delivery_id=delivery_id)
    title = f"Changes in the copy for {lists.delivery(backend(), delivery_id).delivery.buyer}"
    return start("written", title, back, lambda records, _: papers.changes(records, delivery_id))


@pages.get("/deliveries/<delivery_id>/receipt.<any(pdf, p7m):form>")
def receipt(delivery_id: str, form: str) -> Response:
    return download(papers.receipt(backend().records, delivery_id, as_pdf=form == "pdf"))
