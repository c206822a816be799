"""What verifying answers. Each question is kept apart: there is never just one yes or no."""

from dataclasses import dataclass, field, replace
from datetime import datetime

from auditor.stored import Verbatim

SIGNATURE_CHECKS = ("unchanged", "wholly_covered", "signer_trusted", "time_trusted")
_NAMES = {
    "evidence": "evidence report",
    "bundle": "bundle with evidence report",
    "case": "case report",
    "lead": "lead report",
    "audit": "audit",
    "receipt": "receipt",
}


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool | None  # None: could not be judged
    detail: str
    required: bool = True


class Failed(Exception):
    """A step failed, and the later ones would mean nothing."""

    def __init__(self, name: str, detail: str) -> None:
        super().__init__(detail)
        self.check = Check(name, False, detail)


@dataclass(frozen=True)
class Verification:
    checks: tuple[Check, ...]
    document: Verbatim = field(default_factory=dict)  # the signed JSON, if it is intact
    signer: str | None = None
    signed_at: datetime | None = None
    stamped_at: datetime | None = None  # by any authority, trusted or not

    @property
    def ok(self) -> bool:
        return all(check.passed for check in self.checks if check.required)

    @property
    def problems(self) -> list[str]:
        return [check.detail for check in self.checks if check.required and check.passed is False]

    @property
    def kind(self) -> str | None:
        return self.document.get("kind")

    @property
    def subject(self) -> str | None:
        """Which document this is, in its own words."""
        facts = self.document if self.ok else {}
        if (name := _NAMES.get(str(facts.get("kind")))) is None:
            return None
        clauses = {
            " of {:.10}": facts.get("created_at") or facts.get("delivered_at"),
            ", about {}": facts.get("buyer"),
            "; void since {:.10}": facts.get("voided_at"),
        }
        return f"{name} {facts.get('id')}" + "".join(text.format(str(said)) for text, said in clauses.items() if said)

    def passed(self, name: str) -> bool | None:
        return next(check.passed for check in self.checks if check.name == name)

    def including(self, *checks: Check) -> "Verification":
        """Add checks. One with the name of an earlier check takes its place."""
        return replace(self, checks=tuple({check.name: check for check in (*self.checks, *checks)}.values()))


def refused(reason: str) -> Verification:
    rest = (Check(name, None, "not judged") for name in SIGNATURE_CHECKS[1:])
    return Verification((Check("unchanged", False, reason), *rest))
