"""Alerts wait in the vault until every target has taken them. They hold ids, and never a buyer's name."""

from dataclasses import dataclass
from urllib.parse import urlsplit

from auditor.errors import AuditorError
from auditor.jobs.scanning.courier import WEBHOOKS, Message, carry, is_webhook, notifier_for, scheme_of
from auditor.records.settings import AlertTargets
from auditor.records.vault import Records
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


def settings(records: Records) -> AlertTargets:
    return records.alert_targets.get() or AlertTargets({}, None)


def list_targets(records: Records) -> Alerting:
    stored = settings(records)
    targets = [Target(target_id, without_secrets(url)) for target_id, url in stored.targets.items()]
    return Alerting(targets, stored.heartbeat and without_secrets(stored.heartbeat), records.alerts.count())


def try_targets(records: Records) -> dict[str, bool]:
    """Whether each target took a trial alert."""
    targets = settings(records).targets
    if not targets:
        raise AuditorError("there are no targets; see `tabwitness alert add`")
    errands = [(url, [_message("test", "This is a trial alert.")]) for url in targets.values()]
    return dict(zip(targets, map(bool, carry(errands, _TIMEOUT_SECONDS)), strict=True))


def add_target(records: Records, url: str) -> str:
    if not (is_webhook(url) or notifier_for(url)):
        raise AuditorError("that is neither an http(s) webhook nor an Apprise address, such as mailtos://...")
    with records.transaction():
        stored = settings(records)
        target_id = next((i for i, known in stored.targets.items() if known == url), new_id())
        records.alert_targets.set(AlertTargets({**stored.targets, target_id: url}, stored.heartbeat))
    return target_id


def remove_target(records: Records, target_id: str) -> None:
    with records.transaction():
        stored = settings(records)
        if stored.targets.pop(target_id, None) is None:
            raise AuditorError(f"there is no alert target {target_id!r}; see `tabwitness alert list`")
        records.alert_targets.set(stored)


def set_heartbeat(records: Records, url: str | None) -> None:
    if url is not None and not is_webhook(url):
        raise AuditorError("a heartbeat address must be an http:// or https:// URL")
    with records.transaction():
        records.alert_targets.set(AlertTargets(settings(records).targets, url))


def without_secrets(url: str) -> str:
    """Most services keep a token where a host would stand, so only a webhook's host is shown."""
    scheme = scheme_of(url)
    return f"{scheme}://{urlsplit(url).hostname}/..." if scheme in WEBHOOKS else f"{scheme}://..."


def enqueue(records: Records, kind: str, text: str) -> None:
    if targets := settings(records).targets:
        records.alerts.add(Alert(kind=kind, text=text, waiting=tuple(targets)))


def deliver(records: Records) -> int:
    """Try every waiting alert, and return how many still wait. A target that fails is left until next time."""
    targets, queue = settings(records).targets, records.alerts.all()
    owed = {target: [alert for alert in queue if target in alert.waiting] for target in targets}
    errands = [(url, [_message(alert.kind, alert.text) for alert in owed[target]]) for target, url in targets.items()]
    accepted = zip(targets, carry(errands, _TIMEOUT_SECONDS), strict=True)
    taken = {(target, alert.id) for target, count in accepted for alert in owed[target][:count]}
    with records.transaction(writes=bool(queue)):
        targets = settings(records).targets
        for alert in queue:
            waiting = tuple(t for t in alert.waiting if t in targets and (t, alert.id) not in taken)
            if not waiting:
                records.alerts.remove(alert.id, "deliver")
            elif waiting != alert.waiting:
                records.alerts.change(alert.id, "deliver", waiting=waiting)
        return records.alerts.count()


def beat(records: Records) -> bool:
    """Tell outside monitoring that scans still run. False if the address is set and did not accept that."""
    url = settings(records).heartbeat
    return url is None or carry([(url, [None])], _TIMEOUT_SECONDS) == [1]


def _message(kind: str, text: str) -> Message:
    return f"tabwitness: {kind}", text
