"""Alerts wait in the vault until every target has taken them. They hold ids, and never a buyer's name."""

from dataclasses import dataclass
from urllib.parse import urlsplit

from auditor.errors import AuditorError
from auditor.jobs.courier import WEBHOOKS, Message, carry, is_webhook, notifier_for, scheme_of
from auditor.records.books import Books
from auditor.records.settings import AlertTargets
from auditor.records.watches import Alert
from vault.store import new_id

_TIMEOUT_SECONDS = 10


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
    errands = [(url, [_message("test", "This is a trial alert.")]) for url in targets.values()]
    return dict(zip(targets, map(bool, carry(errands, _TIMEOUT_SECONDS)), strict=True))


def add_target(books: Books, url: str) -> str:
    if not (is_webhook(url) or notifier_for(url)):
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
    if url is not None and not is_webhook(url):
        raise AuditorError("a heartbeat address must be an http:// or https:// URL")
    with books.transaction():
        books.alert_targets.set(AlertTargets(settings(books).targets, url))


def without_secrets(url: str) -> str:
    """Most services keep a token where a host would stand, so only a webhook's host is shown."""
    scheme = scheme_of(url)
    return f"{scheme}://{urlsplit(url).hostname}/..." if scheme in WEBHOOKS else f"{scheme}://..."


def enqueue(books: Books, kind: str, text: str) -> None:
    if targets := settings(books).targets:
        books.alerts.add(Alert(kind=kind, text=text, waiting=tuple(targets)))


def deliver(books: Books) -> int:
    """Try every waiting alert, and return how many still wait. A target that fails is left until next time."""
    targets, queue = settings(books).targets, books.alerts.all()
    owed = {target: [alert for alert in queue if target in alert.waiting] for target in targets}
    errands = [(url, [_message(alert.kind, alert.text) for alert in owed[target]]) for target, url in targets.items()]
    accepted = zip(targets, carry(errands, _TIMEOUT_SECONDS), strict=True)
    taken = {(target, alert.id) for target, count in accepted for alert in owed[target][:count]}
    with books.transaction(writes=bool(queue)):
        targets = settings(books).targets
        for alert in queue:
            waiting = tuple(t for t in alert.waiting if t in targets and (t, alert.id) not in taken)
            if not waiting:
                books.alerts.remove(alert.id, "deliver")
            elif waiting != alert.waiting:
                books.alerts.change(alert.id, "deliver", waiting=waiting)
        return books.alerts.count()


def beat(books: Books) -> bool:
    """Tell outside monitoring that scans still run. False if the address is set and did not accept that."""
    url = settings(books).heartbeat
    return url is None or carry([(url, [None])], _TIMEOUT_SECONDS) == [1]


def _message(kind: str, text: str) -> Message:
    return f"tabwitness: {kind}", text
