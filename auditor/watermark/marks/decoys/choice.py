"""The decoys' part of a plan."""

import re
from dataclasses import dataclass

from auditor.watermark.errors import WatermarkError

MOST_DECOYS = 1000
_DOMAIN = re.compile(r"(?=.{4,200}$)(?:[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?\.)+[a-z][a-z0-9-]{1,62}")
_PUBLIC = re.compile(
    r"(gmail|googlemail|outlook|hotmail|live|msn|yahoo|ymail|aol|icloud|me|proton|protonmail|gmx|web|mail|yandex|qq|163)"
    r"\.(com?\.)?[a-z]{2,3}"
)


@dataclass(frozen=True)
class DecoyPlan:
    count: int  # in each copy
    domain: str
    columns: tuple[str, ...] = ()  # the reference's columns that hold a decoy's address
    blank: tuple[str, ...] = ()  # and those that it leaves empty, lest they reach a real person

    @classmethod
    def asked(cls, count: int | None, domain: str | None) -> "DecoyPlan | None":
        if not count and not domain:
            return None
        if count is None or not domain:
            raise WatermarkError("give both --decoys and --decoy-domain, or neither")
        if not isinstance(count, int) or not 1 <= count <= MOST_DECOYS:
            raise WatermarkError(f"--decoys must be from 1 to {MOST_DECOYS:,}")
        name = domain.strip().lower().removeprefix("@").removesuffix(".")
        if not _DOMAIN.fullmatch(name):
            raise WatermarkError(f"--decoy-domain {domain!r} is no domain like post.example.com, written in ASCII")
        if _PUBLIC.fullmatch(name):
            raise WatermarkError(f"anyone can have an address at {name}; --decoy-domain must be a domain that you own")
        return cls(count, name)
