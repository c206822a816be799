"""Alerts wait in the vault until every target has taken them. They hold ids, and never a buyer's name."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from auditor.errors import AuditorError
from vault.store import new_id

if TYPE_CHECKING:
    from vault import Vault

_SETTING = "alerts"
_TIMEOUT_SECONDS = 10
_WEBHOOKS = {"http": "json", "https": "jsons"}


def settings(vault: Vault) -> dict[str, Any]:
    return vault.settings.get(_SETTING) or {"targets": {}, "heartbeat": None}


def add_target(vault: Vault, url: str) -> str:
    if _notifier(url) is None:
        raise AuditorError("that is neither an http(s) webhook nor an Apprise address, such as mailtos://...")
    with vault.transaction():
        stored = settings(vault)
        target_id = next((i for i, known in stored["targets"].items() if known == url), new_id())
        vault.settings.set(_SETTING, {**stored, "targets": {**stored["targets"], target_id: url}})
    return target_id


def remove_target(vault: Vault, target_id: str) -> None:
    with vault.transaction():
        stored = settings(vault)
        if stored["targets"].pop(target_id, None) is None:
            raise AuditorError(f"there is no alert target {target_id!r}; see `tabwitness alert list`")
        vault.settings.set(_SETTING, stored)


def set_heartbeat(vault: Vault, url: str | None) -> None:
    if url is not None and (_scheme(url) not in _WEBHOOKS or _notifier(url) is None):
        raise AuditorError("a heartbeat address must be an http:// or https:// URL")
    with vault.transaction():
        vault.settings.set(_SETTING, {**settings(vault), "heartbeat": url})


def without_secrets(url: str) -> str:
    """Most services keep a token where a host would stand, so only a webhook's host is shown."""
    scheme = _scheme(url)
    return f"{scheme}://{urlsplit(url).hostname}/..." if scheme in _WEBHOOKS else f"{scheme}://..."


def enqueue(vault: Vault, kind: str, text: str) -> None:
    if targets := settings(vault)["targets"]:
        vault.alerts.add({"kind": kind, "text": text, "waiting": list(targets)})


def deliver(vault: Vault) -> int:
    """Try every waiting alert, and return how many still wait. A target that fails is left until next time."""
    targets, down = settings(vault)["targets"], set()
    for alert in vault.alerts.all():
        waiting = []
        for target in (target for target in alert["waiting"] if target in targets):
            if target in down or not send(targets[target], alert["kind"], alert["text"]):
                down.add(target)
                waiting.append(target)
        if not waiting:
            vault.alerts.remove(alert.id, "deliver")
        elif waiting != alert["waiting"]:
            vault.alerts.change(alert.id, "deliver", waiting=waiting)
    return vault.alerts.count()


def send(url: str, kind: str, text: str) -> bool:
    notifier = _notifier(url)
    return bool(notifier and notifier.notify(body=text, title=f"tabwitness: {kind}", body_format="text"))


def beat(vault: Vault) -> bool:
    """Tell outside monitoring that scans still run. False if the address is set and did not answer."""
    url = settings(vault)["heartbeat"]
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
