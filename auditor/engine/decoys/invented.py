"""The cells of a decoy that come from no real row. Each is written in the manner of a real cell of its column."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from auditor.engine.decoys.roles import WEB, Role
from auditor.watermark.marks.decoys.addresses import Spelled

_COUNTER = re.compile(r"(\D*)(\d{1,18})(\D*)")
_DENSE = 0.01  # of the numbers between the lowest id and the highest, those in use
_LEAST_SPAN, _TRIES = 5000, 100
_LEGAL_FORM = 0.02  # a last word that so many firms share


def invented(role: Role, spelled: Spelled, domain: str, like: str, column: Sequence[str]) -> str:
    """`like` is one of the `column`'s cells."""
    given, surname = spelled.given.title(), spelled.surname.title()
    if role is Role.MAIL:
        text = f"{spelled.joined()}@{domain}"
    elif role in (Role.HOST, Role.DOMAIN):
        host, found = f"{spelled.joined('-')}.{domain}" if role is Role.HOST else domain, WEB.fullmatch(like)
        text = found[1] + host + "/" * (found[3] == "/") if found else host
    elif role is Role.FIRM:
        form, shared = like.rpartition(" ")[2], Counter(name.rpartition(" ")[2] for name in set(column) if " " in name)
        text = f"{surname} {form}" if shared[form] >= max(_LEGAL_FORM * shared.total(), 2) else surname
    elif role is Role.PERSON:
        text = f"{surname}, {given}" if ", " in like else f"{given} {surname}"
    else:
        text = given if role is Role.GIVEN else surname
    return text.upper() if like.isupper() else text.lower() if like.islower() else text


def ids(column: Sequence[str], highest: str, rows: int, random: np.random.Generator) -> Iterator[str]:
    """Some to try in turn. A gap in a counter was probably a real row's once, so those go well past its end."""
    counters, top = [_COUNTER.fullmatch(cell) for cell in column], _COUNTER.fullmatch(highest)
    if top and all(found and (found[1], found[3]) == (top[1], top[3]) for found in counters):
        digits = [found[2] for found in counters if found]
        low, high = min(map(int, digits)), int(top[2])
        width = len(top[2]) if len(set(map(len, digits))) == 1 else 1
        span = max(high - low, _LEAST_SPAN if rows > _DENSE * (high - low) else 1)
        start = high + 1 + (high - low) // 2 if rows > _DENSE * (high - low) else low
        for step in random.integers(span, size=_TRIES).tolist():
            yield f"{top[1]}{start + step:0{width}d}{top[3]}"
        return
    for _ in range(_TRIES):
        length = len(column[int(random.integers(len(column)))])
        alike = [cell for cell in column if len(cell) == length]
        yield "".join(alike[row][place] for place, row in enumerate(random.integers(len(alike), size=length).tolist()))
