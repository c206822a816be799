"""Carries alerts and heartbeats, in a child for each address: a library's timeout bounds each wait, not their sum."""

import logging
import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from typing import Any

from auditor.isolation import Child, ChildError

WEBHOOKS = ("http", "https")
_DEADLINES_IN_A_ROUND = 3  # a long queue to a slow service is worked off in parts, between scans

Message = tuple[str, str] | None  # a title and a text, or a heartbeat


def carry(errands: Sequence[tuple[str, Sequence[Message]]], seconds: float) -> list[int]:
    """For each address, how many of its messages, from the first on, were accepted within `seconds` each."""
    with ThreadPoolExecutor(len(errands) or 1) as pool:
        pending = [pool.submit(_carry_one, url, messages, seconds) for url, messages in errands]
    return [future.result() for future in pending]


def scheme_of(url: str) -> str:
    return url.partition("://")[0].lower()


def is_webhook(url: str) -> bool:
    import requests

    try:
        return scheme_of(url) in WEBHOOKS and bool(requests.Request("POST", url).prepare())
    except ValueError:
        return False


def notifier_for(url: str) -> Any:
    """Apprise's, if it knows the address. It knows some services by their own https addresses."""
    import apprise

    # Its log lines can hold an address, and so a password.
    logging.getLogger("apprise").disabled = True
    notifier = apprise.Apprise()
    if not notifier.add(url):
        return None
    for service in notifier:
        service.redirects = False  # following one drops the message, and a login page then answers 200
    return notifier


def _carry_one(url: str, messages: Sequence[Message], seconds: float) -> int:
    accepted, end = 0, math.inf
    with closing(Child(partial(_load, url, any(messages)))) as child, suppress(ChildError, OSError):
        for message in messages:
            if time.monotonic() > end or not child.run(partial(_send, url, message), seconds):
                break
            accepted, end = accepted + 1, min(end, time.monotonic() + (_DEADLINES_IN_A_ROUND - 1) * seconds)
    return accepted


def _load(url: str, has_alerts: bool) -> None:
    """The slow imports, which are no part of a message's time."""
    if not is_webhook(url) or has_alerts:
        notifier_for(url)


def _send(url: str, message: Message) -> bool:
    import requests

    if message is None:
        return 200 <= requests.get(url, allow_redirects=False, stream=True).status_code < 300
    if notifier := notifier_for(url):
        return bool(notifier.notify(title=message[0], body=message[1], body_format="text"))
    # What Apprise's json:// would send. It is not asked to, as it rewrites the query, which may be signed.
    body = {"version": "1.0", "title": message[0], "message": message[1], "attachments": [], "type": "info"}
    return 200 <= requests.post(url, json=body, allow_redirects=False).status_code < 300
