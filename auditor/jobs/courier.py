"""Carries alerts and heartbeats to one address, in a process of its own.

A library's timeout bounds each wait and not their sum, and a thread cannot be stopped. A process can, so this file
runs as a program, and imports nothing of ours. The address comes on standard input, as it may hold a password.
"""

import json
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

WEBHOOKS = ("http", "https")
_SECONDS_TO_START = 30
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
    if not messages:
        return 0
    try:
        receipts = subprocess.run(
            [sys.executable, "-P", __file__],
            input=json.dumps([url, messages, seconds]).encode(),
            env={name: value for name, value in os.environ.items() if not name.startswith("TABWITNESS_")},
            capture_output=True,
            timeout=_SECONDS_TO_START + (_DEADLINES_IN_A_ROUND + 1) * seconds,
        ).stdout
    except subprocess.TimeoutExpired as late:
        receipts = late.stdout or b""
    return receipts.count(b"\0")


def _sender(url: str, message: Message) -> Callable[[], object]:
    import requests

    if message is None:
        return lambda: 200 <= requests.get(url, allow_redirects=False, stream=True).status_code < 300
    if notifier := notifier_for(url):
        return partial(notifier.notify, title=message[0], body=message[1], body_format="text")
    # What Apprise's json:// would send. It is not asked to, as it rewrites the query, which may be signed.
    body = {"version": "1.0", "title": message[0], "message": message[1], "attachments": [], "type": "info"}
    return lambda: 200 <= requests.post(url, json=body, allow_redirects=False).status_code < 300


def _main() -> None:
    url, messages, seconds = json.load(sys.stdin)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)  # which ends the process, whatever it is waiting for
    end = time.monotonic() + _DEADLINES_IN_A_ROUND * seconds
    for message in messages:
        send = _sender(url, message)
        signal.setitimer(signal.ITIMER_REAL, seconds)
        if not send():
            return
        os.write(sys.stdout.fileno(), b"\0")
        if time.monotonic() > end:
            return


if __name__ == "__main__":
    _main()
