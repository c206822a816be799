"""Subscriptions."""

from flask import Blueprint, flash, redirect, render_template, request, url_for
from werkzeug import Response

from auditor.jobs.console import lists, selling
from auditor.jobs.selling import subscriptions
from auditor.web import forms
from auditor.web.asking import conditions, names, own_table, page_number, required, search, start, text
from auditor.web.context import backend
from auditor.web.rights import needs

pages = Blueprint("subscribing", __name__)


@pages.get("/subscriptions")
def listing() -> str:
    shown = lists.subscriptions(backend(), page_number(), search(), request.args.get("of", ""))
    return render_template("subscriptions.html", shown=shown)


@pages.get("/subscriptions/new")
@needs("sell")
def form() -> str:
    of = request.args.get("of", "")
    return render_template("subscribe.html", choices=lists.choices(backend(), of), of=of)


@pages.post("/subscriptions/new")
@needs("sell")
def add() -> Response:
    terms = subscriptions.Terms(
        names("columns"), conditions("where"), text("format"), text("contract"), names("senders")
    )
    with backend().changing() as records:
        added = subscriptions.subscribe(records, _dataset(), required("buyer", "a buyer's name"), terms)
    flash(f"{added.buyer} gets each edition of {added.dataset} that you mark for its subscribers.")
    return redirect(url_for(".listing"), 303)


@pages.post("/subscriptions/import")
@needs("sell")
def import_() -> Response:
    dataset, table, column = _dataset(), own_table(), text("column")
    title, back = f"Import {table.file.name}", url_for(".form")
    return start(
        "subscribed", title, back, lambda records, _: selling.import_subscriptions(records, dataset, table, column)
    )


@pages.post("/subscriptions/<subscription_id>/end")
@needs("sell")
def end(subscription_id: str) -> Response:
    row = lists.subscription(backend(), subscription_id)
    consequence = f"{row.buyer} will get no further edition of {row.dataset} on these terms. This cannot be undone."
    forms.confirm("End the subscription?", consequence, "End the subscription", url_for(".listing"))
    with backend().changing() as records:
        (ended,) = subscriptions.end_subscriptions(records, subscription_id)
    flash(f"The subscription of {ended.buyer} has ended. Their copies are still traced.")
    return redirect(url_for(".listing"), 303)


def _dataset() -> str:
    return lists.dataset_name(backend(), required("dataset", "a data set"))
