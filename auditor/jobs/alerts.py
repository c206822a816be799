"""Alerts wait in the vault until every target has taken them. They hold ids, and never a buyer's name."""

import logging
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from auditor.errors import AuditorError
from auditor.records.books import Books
from auditor.records.settings import AlertTargets
from auditor.records.watches import Alert
from vault.store import new_id

_TIMEOUT_SECONDS = 10
_WEBHOOKS = {"http": "json", "https": "jsons"}


@dataclass(frozen=True)
class Target:
    id: str
    address: str  # without its secrets


@dataclass(frozen=True)
class Alerting:
    targets: list[Target]
    heartbeat: str | None
    waiting: int


def settings(books: Books) -> AlertTargets:
    return books.alert_targets.get() or AlertTargets({}, None)


def list_targets(books: Books) -> Alerting:
    stored = settings(books)
    targets = [Target(target_id, without_secrets(url)) for target_id, url in stored.targets.items()]
    return Alerting(targets, stored.heartbeat and without_secrets(stored.heartbeat), books.alerts.count())


def try_targets(books: Books) -> dict[str, bool]:
    """Whether each target took a trial alert."""
    targets = settings(books).targets
    if not targets:
        raise AuditorError("there are no targets; see `tabwitness alert add`")
    return {target: send(url, "test", "This is a trial alert.") for target, url in targets.items()}


def add_target(books: Books, url: str) -> str:
    if _notifier(url) is None:
        raise AuditorError("that is neither an http(s) webhook nor an Apprise address, such as mailtos://...")
    with books.transaction():
        stored = settings(books)
        target_id = next((i for i, known in stored.targets.items() if known == url), new_id())
        books.alert_targets.set(AlertTargets({**stored.targets, target_id: url}, stored.heartbeat))
    return target_id


def remove_target(books: Books, target_id: str) -> None:
    with books.transaction():
        stored = settings(books)
        if stored.targets.pop(target_id, None) is None:
            raise AuditorError(f"there is no alert target {target_id!r}; see `tabwitness alert list`")
        books.alert_targets.set(stored)


def set_heartbeat(books: Books, url: str | None) -> None:
    if url is not None and (_scheme(url) not in _WEBHOOKS or _notifier(url) is None):
        raise AuditorError("a heartbeat address must be an http:// or https:// URL")
    with books.transaction():
        books.alert_targets.set(AlertTargets(settings(books).targets, url))


def without_secrets(url: str) -> str:
    """Most services keep a token where a host would stand, so only a webhook's host is shown."""
    scheme = _scheme(url)
    return f"{scheme}://{urlsplit(url).hostname}/..." if scheme in _WEBHOOKS else f"{scheme}://..."


def enqueue(books: Books, kind: str, text: str) -> None:
    if targets := settings(books).targets:
        books.alerts.add(Alert(kind=kind, text=text, waiting=tuple(targets)))


def deliver(books: Books) -> int:
    """Try every waiting alert, and return how many still wait. A target that fails is left until next time."""
    targets, down = settings(books).targets, set()
    for alert in books.alerts.all():
        waiting = []
        for target in (target for target in alert.waiting if target in targets):
            if target in down or not send(targets[target], alert.kind, alert.text):
                down.add(target)
                waiting.append(target)
        if not waiting:
            books.alerts.remove(alert.id, "deliver")
        elif tuple(waiting) != alert.waiting:
            books.alerts.change(alert.id, "deliver", waiting=waiting)
    return books.alerts.count()


def send(url: str, kind: str, text: str) -> bool:
    notifier = _notifier(url)
    return bool(notifier and notifier.notify(body=text, title=f"tabwitness: {kind}", body_format="text"))


def beat(books: Books) -> bool:
    """Tell outside monitoring that scans still run. False if the address is set and did not answer."""
    url = settings(books).heartbeat
    if url is None:
        return True
    import requests

    try:
        with requests.get(url, timeout=_TIMEOUT_SECONDS, allow_redirects=False, stream=True) as response:
            return response.ok
    except requests.RequestException:
        return False


def _scheme(url: str) -> str:
    return url.partition("://")[0].lower()


def _notifier(url: str) -> Any:
    import apprise

    # Its log lines can hold an address, and so a password.
    logging.getLogger("apprise").disabled = True
    scheme, notifier = _scheme(url), apprise.Apprise()
    if scheme in _WEBHOOKS:
        # Apprise knows some services by their own https addresses. Any other is a plain webhook.
        return notifier if notifier.add(url) or notifier.add(_as_webhook(url)) else None
    return notifier if notifier.add(url) else None


def _as_webhook(url: str) -> str:
    """Apprise reads a query as its own settings, and passes on only the names that start with a dash."""
    address, _, query = url.partition("://")[2].partition("?")
    passed_on = "&".join(f"-{pair}" for pair in query.split("&") if pair)
    return f"{_WEBHOOKS[_scheme(url)]}://{address}{'?' if query else ''}{passed_on}"
