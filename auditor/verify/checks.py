"""The four answers about a signed file, kept apart: unchanged, wholly covered, signer trusted, time trusted."""

import json
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

from cryptography.x509 import load_der_x509_certificate

from auditor.signing import cms, trust
from auditor.signing.certificates import may_sign
from auditor.signing.pades import SignedPdf, read_signed

SIGNATURE_CHECKS = ("unchanged", "wholly_covered", "signer_trusted", "time_trusted")


@dataclass(frozen=True)
class Trust:
    """Two lists, so that a signer cannot vouch for its own clock, nor an authority for signers."""

    signers: trust.Roots
    clocks: trust.Roots | None = None


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool | None  # None: could not be judged
    detail: str
    required: bool = True


@dataclass(frozen=True)
class Verification:
    checks: tuple[Check, ...]
    document: dict[str, Any] = field(default_factory=dict)  # the signed JSON, if it is intact
    signer: str | None = None
    signed_at: datetime | None = None

    @property
    def ok(self) -> bool:
        return all(check.passed for check in self.checks if check.required)

    @property
    def problems(self) -> list[str]:
        return [check.detail for check in self.checks if check.required and check.passed is False]

    @property
    def kind(self) -> str | None:
        return self.document.get("kind")

    def passed(self, name: str) -> bool | None:
        return next(check.passed for check in self.checks if check.name == name)

    def including(self, *checks: Check) -> "Verification":
        """Add checks. One with the name of an earlier check takes its place."""
        return replace(self, checks=tuple({check.name: check for check in (*self.checks, *checks)}.values()))


def refused(reason: str) -> Verification:
    rest = (Check(name, None, "not judged") for name in SIGNATURE_CHECKS[1:])
    return Verification((Check("unchanged", False, reason), *rest))


def check_pdf(pdf: SignedPdf, trusted: Trust) -> Verification:
    try:
        message = pdf.message
    except ValueError:
        return refused("altered: its signature is damaged")
    try:
        signature, stamp = _intact(message, pdf.signed_bytes)
    except trust.Broken as error:
        return refused(f"altered: {error}")
    try:
        claimed_at, attachments = read_signed(pdf)
    except Exception:  # What a stranger signed may be anything, and a PDF parser fails in many ways.
        return refused("not readable: the signed bytes are not a well-formed PDF")
    document = attachments.get("evidence.json") or attachments.get("audit.json") or b""
    return _judge(replace(signature, claimed_at=claimed_at), stamp, pdf.appended, document, trusted)


def check_envelope(data: bytes, trusted: Trust) -> Verification:
    try:
        message, appended = cms.split(data)
    except ValueError:
        return refused("altered or not signed: this is no whole report, receipt or bundle")
    try:
        signature, stamp = _intact(message, None)
    except trust.Broken as error:
        return refused(f"altered: {error}")
    return _judge(signature, stamp, appended, cms.content(message), trusted)


def coverage(appended: bytes) -> Check:
    if not appended:
        return Check("wholly_covered", True, "the signature covers the whole file")
    if b"startxref" in appended and b"%%EOF" in appended:
        reason = "revised after signing: an unsigned PDF update was appended, and may change what is shown"
    else:
        reason = f"trailing bytes: {len(appended):,} unsigned bytes were appended after the signed end"
    return Check("wholly_covered", False, reason)


def _intact(message: bytes, detached: bytes | None) -> tuple[trust.Signature, trust.Timestamp | None]:
    signature, token = trust.check_signature(message, detached), cms.timestamp_of(message)
    return signature, trust.check_timestamp(token, cms.signature_digest(message)) if token else None


def _judge(
    signature: trust.Signature, stamp: trust.Timestamp | None, appended: bytes, content: bytes, trusted: Trust
) -> Verification:
    time = _time(stamp, trusted.clocks)
    vouched_at = stamp.at if stamp and time.passed else None
    checks = (
        Check("unchanged", True, "the signed bytes are as they were signed"),
        coverage(appended),
        _signer(signature, trusted.signers, vouched_at),
        time,
    )
    return Verification(checks, _parse(content), signature.name, vouched_at or signature.claimed_at)


def _time(stamp: trust.Timestamp | None, clocks: trust.Roots | None) -> Check:
    if stamp is None:
        reason = "no time-stamp: the time of signing rests on the signer's own clock"
    elif clocks is None:
        reason = f"stamped {_when(stamp.at)} by {stamp.signature.name}; give its root as --time-trust"
    elif distrust := stamp.distrust(clocks):
        reason = f"time-stamp not trusted: {distrust}"
    else:
        return Check("time_trusted", True, f"signed by {_when(stamp.at)}, says {stamp.signature.name}")
    # Whoever names the clocks they trust is asking for one of them to vouch.
    return Check("time_trusted", False, reason, required=clocks is not None)


def _signer(signature: trust.Signature, roots: trust.Roots, vouched_at: datetime | None) -> Check:
    """Judged at the time of signing, so that a document outlives its certificate.

    A late time-stamp shows only that the signature existed by then. If the certificate had lapsed by that
    time, or there is no trusted stamp, the signer's stated time is all there is, and the answer says so.
    """
    now, certificate = datetime.now(UTC), signature.certificate
    is_vouched = vouched_at is not None and vouched_at <= certificate.not_valid_after
    moment = (vouched_at if is_vouched else signature.claimed_at) or now
    if reason := signature.distrust(roots, moment):
        return Check("signer_trusted", False, f"signer not trusted: {reason}")
    if not may_sign(load_der_x509_certificate(certificate.dump())):
        return Check("signer_trusted", False, f"signer not trusted: {signature.name} may not sign documents")
    detail = signature.name
    if certificate.not_valid_after < now:
        clock = "the authority's clock" if is_vouched else "the signer's own clock alone"
        detail += f"; its certificate expired on {certificate.not_valid_after:%Y-%m-%d}"
        detail += f", and was valid at signing by {clock}"
    return Check("signer_trusted", True, detail)


def _parse(content: bytes) -> dict[str, Any]:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def _when(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
