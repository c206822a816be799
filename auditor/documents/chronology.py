"""Dates that cannot all be right. A wrong clock or a wrong record must show on page one."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from email.utils import parsedate_to_datetime

from auditor.documents.statements import DeliveryFacts, Observed
from auditor.pdf.wording import when

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_FURTHEST_EAST, _FURTHEST_WEST = 14 * _HOUR, 12 * _HOUR
_SKEW = 5 * _MINUTE  # between two honest machines
_MOST_LISTED = 3


@dataclass(frozen=True)
class Event:
    """It happened at some time from `earliest` to `latest`, in seconds."""

    name: str
    written: str
    earliest: float
    latest: float

    def __str__(self) -> str:
        return f"{self.name} ({self.written})"


def remarks(facts: Observed, reported_at: str) -> tuple[str, ...]:
    """Each is a headline, a colon and the particulars."""
    sidecars = [file.custody.sidecar for file in facts.exhibit.files] or [facts.exhibit.sidecar]
    noted = dict.fromkeys(filter(None, ((sidecar or {}).get("fetched_at") for sidecar in sidecars)))
    fetches = [_fetch(text.strip()) for text in noted]
    conflicts = [
        f"{event} lies before {' and '.join(map(str, later[:2]))}"
        for event, causes in _order(facts, filter(None, fetches), _own("this report", reported_at))
        if (later := [cause for cause in causes if event.latest < cause.earliest])
    ]
    found = []
    if conflicts:
        more = f"; and {len(conflicts) - _MOST_LISTED} more" if len(conflicts) > _MOST_LISTED else ""
        listed = "; ".join(conflicts[:_MOST_LISTED]) + more
        found.append(f"These dates are in an impossible order: {listed}. A clock, a record or the match is wrong.")
    if None in fetches:
        found.append("The crawler's time of fetching was not checked: it could not be read as a date.")
    return tuple(found)


def _order(facts: Observed, fetches: Iterable[Event], report: Event) -> Iterator[tuple[Event, Sequence[Event]]]:
    """Each event with those that must come before it, the weightiest first."""
    key = _own("the key's issue", facts.key.issued_at)
    copy = [_own("the making of the copy", min(d.at for d in _sources(facts)))] if facts.deliveries else []
    intake = _own("the intake", facts.exhibit.taken_in_at)
    reviews = [_own("a review", review.at) for review in facts.finding.reviews]
    yield _own("the file's first scan", facts.exhibit.first_seen_at), [key, *copy]
    for fetch in fetches:
        yield fetch, [key, *copy]
        yield intake, [fetch]
    yield key, [_own("the data set's registration", facts.dataset.registered_at)]
    past = [intake, key, *reviews]
    for delivery in facts.deliveries:
        yield _own("the making of a copy", delivery.at), [key]
        past.append(made := _own("the making of its copy", delivery.at))
        if delivery.acknowledged:
            past.append(_own("an acknowledgement", delivery.acknowledged.at))
            yield past[-1], [made]
        if delivery.void:
            past.append(_own("a voiding", delivery.void.at))
            yield past[-1], [made]
        if delivery.stamp:
            past.append(_own("a receipt's time-stamp", delivery.stamp.at, _SKEW))
            yield past[-1], [made]
    if facts.key.vouched and facts.key.vouched.kind == "log":
        yield _own("the log's time-stamp", facts.key.vouched.at, _SKEW), [key]
    for name, at in (("the key's retirement", facts.key.retired_at), ("the key's disclosure", facts.key.disclosed_at)):
        if at:
            past.append(_own(name, at))
            yield past[-1], [key]
    for i, review in enumerate(reviews):
        yield review, [intake, *reviews[:i]]
    if facts.replaces:
        past.append(_own("the report that it replaces", facts.replaces.at))
    yield report, past


def _sources(facts: Observed) -> Sequence[DeliveryFacts]:
    """The deliveries that the exhibit could have come from."""
    return [d for d in facts.deliveries if d.sha256 == facts.exhibit.sha256] or facts.deliveries


def _own(name: str, at: str, skew: int = 0) -> Event:
    seconds = datetime.fromisoformat(at).timestamp()
    return Event(name, when(at), seconds - skew, seconds + skew)


def _fetch(text: str) -> Event | None:
    """A time without a zone may be in any, and one that ends in zeros may have been cut short."""
    moment = _parse(text)
    if moment is None:
        return None
    if not isinstance(moment, datetime):
        written, length, moment = moment.isoformat(), _DAY, datetime(moment.year, moment.month, moment.day)  # noqa: DTZ001
    else:
        written, length = moment.isoformat(" ", "seconds"), 1 if moment.second else _MINUTE
    east, west = (_SKEW, 0) if moment.tzinfo else (_FURTHEST_EAST, _FURTHEST_WEST)
    seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return Event("the crawler's fetch", written, seconds - east, seconds + length + west)


def _parse(text: str) -> date | None:
    """ISO 8601, an HTTP header's form, or Unix time. Whether 03/04 is in March cannot be known."""
    if re.fullmatch(r"[0-9]{9,10}(\.[0-9]+)?|[0-9]{12,13}", text):
        return datetime.fromtimestamp(float(text) / (1000 if float(text) > 1e11 else 1), UTC)
    for parse in (date.fromisoformat, datetime.fromisoformat, parsedate_to_datetime):
        with suppress(ValueError, OverflowError):
            return parse(re.sub(" (UTC|Z)$", "+00:00", text) if text[4:5] == "-" else text)
    return None
