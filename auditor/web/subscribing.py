"""Subscriptions."""

from typing import Any

from flask import Blueprint, flash, redirect, render_template, request, url_for
from werkzeug import Response

from auditor.errors import AuditorError
from auditor.jobs.console import lists, selling
from auditor.jobs.selling import subscriptions
from auditor.jobs.selling.subscriptions import Terms
from auditor.web import forms
from auditor.web.asking import conditions, names, own_table, page_number, required, search, start, text
from auditor.web.context import backend
from auditor.web.rights import needs

pages = Blueprint("subscribing", __name__)
_MOST_WARNINGS, _LONGEST_WARNING = 4, 400  # they travel in the cookie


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
    with backend().changing() as records:
        added = subscriptions.subscribe(records, _dataset(), required("buyer", "a buyer's name"), Terms(**_terms()))
    return _to_the_list(added, f"{added.buyer} gets each edition of {added.dataset} that you mark for its subscribers.")


@pages.post("/subscriptions/import")
@needs("sell")
def import_() -> Response:
    dataset, table, column = _dataset(), own_table(), text("column")
    title, back = f"Import {table.file.name}", url_for(".form")
    return start(
        "preview", title, back, lambda records, _: selling.preview_subscriptions(records, dataset, table, column)
    )


@pages.get("/subscriptions/<subscription_id>")
@needs("sell")
def edit_form(subscription_id: str) -> str:
    return render_template("subscription.html", row=lists.subscription(backend(), subscription_id))


@pages.post("/subscriptions/<subscription_id>")
@needs("sell")
def edit(subscription_id: str) -> Response:
    shown = lists.subscription(backend(), subscription_id)
    if required("version", "the terms that you were shown") != shown.version:
        raise AuditorError("nothing was saved, because someone has changed these terms since you opened the page")
    with backend().changing() as records:
        edited = subscriptions.edit_subscription(records, subscription_id, **_terms())
    return _to_the_list(edited, f"{edited.buyer} gets the next edition of {edited.dataset} on the new terms.")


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


def _terms() -> dict[str, Any]:
    extract = {"columns": names("columns"), "where": conditions("where")}
    return {**extract, "format": text("format"), "contract": text("contract"), "senders": names("senders")}


def _to_the_list(saved: subscriptions.SubscriptionView, message: str) -> Response:
    flash(message)
    for warning in subscriptions.filter_warnings(backend().records, saved.dataset, saved.where)[:_MOST_WARNINGS]:
        flash(warning[:_LONGEST_WARNING], "warn")
    return redirect(url_for(".listing"), 303)
