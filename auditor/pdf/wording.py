"""Numbers and times in the words of a report. A bound is always rounded against the finding."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from markupsafe import Markup

from auditor.odds import KEY_BITS, is_capped, supported

_NAMED_POWERS = {3: "a thousand", 6: "a million", 9: "a billion", 12: "a trillion"}
LAWFUL_MAIL = (
    "The buyer's own lawful mail to the list looks the same, and so does that of a firm that sends it for them. "
    "A letter's sender and date are what it says of itself, and can be forged."
)


def when(moment: str | None) -> str:
    return f"{datetime.fromisoformat(moment).astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC" if moment else "none"


def sent_by(sender: str | None, date: str | None) -> str:
    return f"from {sender or 'no named sender'}, {f'dated {when(date)}' if date else 'with no date'}"


def count(number: int, noun: str = "", plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}" if noun else f"{number:,}"


def one_in(log10_p: float, keys: int = 1) -> str:
    """`1 in N`, where N is no larger than the bound allows, nor than so many keys support."""
    log10_p = supported(log10_p, keys)
    power = math.floor(-log10_p + 1e-9)
    if power < 6:
        return f"1 in {math.floor(10**-log10_p + 1e-9):,}"
    if power in _NAMED_POWERS:
        return f"1 in {_NAMED_POWERS[power]}"
    return f"1 in {10**power:,}" if power < 12 else f"1 in 10^{power}"


def odds(log10_p: float, keys: int) -> str:
    """With the reason, if they are capped."""
    reason = f" (the cap: a {KEY_BITS}-bit key could be guessed that often)" if is_capped(log10_p, keys) else ""
    return one_in(log10_p, keys) + reason


def stated_log(log10_p: float, keys: int = 1) -> str:
    return f"{math.ceil(supported(log10_p, keys) * 100 - 1e-7) / 100 + 0.0:.2f}"


def _one_in_print(log10_p: float, keys: int = 1) -> Markup:
    words, _, power = one_in(log10_p, keys).partition("^")
    return words + _raised(power) if power else Markup("{}").format(words)


def _raised(power: str) -> Markup:
    """With an unseen caret, or 10^48 would be copied out of the page as 1048."""
    return Markup('<span class="caret">^</span><sup>{}</sup>').format(power)


def bound(log10_p: float | None, keys: int = 1) -> Markup:
    if log10_p is None:
        return Markup("not tested")
    log10_p = supported(log10_p, keys)
    power = math.floor(log10_p)
    lead = math.ceil(10 ** (log10_p - power + 1) - 1e-9) / 10
    lead, power = (1.0, power + 1) if lead >= 10 else (lead, power)
    if power > -3:
        return Markup("{}").format(f"{lead * 10.0**power:.2g}")
    return Markup("{}&nbsp;×&nbsp;10{}").format(f"{lead:.1f}", _raised(f"−{-power}"))


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def basis(signed_in: bool) -> str:
    """What a person's name rests on."""
    return "signed in" if signed_in else "self-declared"


FILTERS: dict[str, Callable[..., Any]] = {
    "when": when,
    "basis": basis,
    "count": count,
    "sent_by": sent_by,
    "one_in": _one_in_print,
    "bound": bound,
    "stated_log": stated_log,
    "is_capped": is_capped,
    "percent": percent,
    "log10": math.log10,
}
