"""The four questions about one signed PDF or envelope."""

import json
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from cryptography.x509 import load_der_x509_certificate

from auditor.signing import cms, trust
from auditor.signing.certificates import is_for_documents, may_sign, revocation_addresses
from auditor.signing.pades import SignedPdf, find_signature, read_signed
from auditor.signing.updates import adds_only_validation_data
from auditor.stored import Verbatim
from auditor.verify.answers import Check, Failed

_FACTS = ("evidence.json", "audit.json", "case.json", "lead.json")  # the attachment that holds what a PDF states


@dataclass(frozen=True)
class Trust:
    """Two lists, so that a signer cannot vouch for its own clock, nor an authority for signers."""

    signers: trust.Roots
    clocks: trust.Roots | None = None


@dataclass(frozen=True)
class Appended:
    """What follows the signed bytes."""

    data: bytes
    is_validation_data: bool = False


@dataclass(frozen=True)
class Intact:
    signature: trust.Signature
    stamp: trust.Timestamp | None
    document: Verbatim
    appended: Appended


def intact(data: bytes) -> Intact:
    try:
        if pdf := find_signature(data):
            return _intact_pdf(pdf)
        if b"%PDF-" in data[:1024]:
            raise Failed("unchanged", "altered or not signed: this PDF holds no whole signature")
        return _intact_envelope(data)
    except trust.Broken as error:
        raise Failed("unchanged", f"altered: {error}") from None


def _intact_pdf(pdf: SignedPdf) -> Intact:
    try:
        message = pdf.message
    except ValueError:
        raise trust.Broken("its signature is damaged") from None
    signature, stamp = trust.check_signature(message, pdf.signed_bytes), _stamp_of(message)
    try:
        claimed_at, attachments = read_signed(pdf)
    except Exception:  # What a stranger signed may be anything, and a PDF parser fails in many ways.
        raise Failed("unchanged", "not readable: the signed bytes are not a well-formed PDF") from None
    content = next((attachments[name] for name in _FACTS if name in attachments), b"")
    appended = Appended(pdf.appended, bool(pdf.appended) and adds_only_validation_data(pdf))
    return Intact(replace(signature, claimed_at=claimed_at), stamp, _parse(content), appended)


def _intact_envelope(data: bytes) -> Intact:
    try:
        message, rest = cms.split(data)
    except ValueError:
        raise Failed("unchanged", "altered or not signed: this is no whole report, receipt or bundle") from None
    return Intact(trust.check_signature(message), _stamp_of(message), _parse(cms.content(message)), Appended(rest))


def _stamp_of(message: bytes) -> trust.Timestamp | None:
    token = cms.timestamp_of(message)
    return trust.check_timestamp(token, cms.signature_digest(message)) if token else None


def wholly_covered(appended: Appended) -> Check:
    if not appended.data:
        return Check("wholly_covered", True, "the signature covers the whole file")
    if appended.is_validation_data:
        detail = "the signature covers all but validation data (DSS) that was added later, and changes nothing shown"
        return Check("wholly_covered", True, detail)
    if b"startxref" in appended.data and b"%%EOF" in appended.data:
        reason = "revised after signing: an unsigned PDF update was appended, and may change what is shown"
    else:
        reason = f"trailing bytes: {len(appended.data):,} unsigned bytes were appended after the signed end"
    return Check("wholly_covered", False, reason)


def time_trusted(stamp: trust.Timestamp | None, clocks: trust.Roots | None) -> Check:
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


def signer_trusted(signature: trust.Signature, roots: trust.Roots, vouched_at: datetime | None) -> Check:
    """Judged at the time of signing, so that a document outlives its certificate.

    A late time-stamp shows only that the signature existed by then. If the certificate had lapsed by that
    time, or there is no trusted stamp, the signer's stated time is all there is, and the answer says so.
    """
    now, certificate = datetime.now(UTC), signature.certificate
    is_vouched = vouched_at is not None and vouched_at <= certificate.not_valid_after
    moment = (vouched_at if is_vouched else signature.claimed_at) or now
    if reason := signature.distrust(roots, moment):
        return Check("signer_trusted", False, f"signer not trusted: {reason}")
    parsed = load_der_x509_certificate(certificate.dump())
    # An issuer vouches only for the purposes that it listed. Whoever trusts this very certificate needs no issuer.
    is_named = any(root.sha256 == certificate.sha256 for root in roots)
    if not (may_sign(parsed) and (is_for_documents(parsed) or is_named)):
        return Check("signer_trusted", False, f"signer not trusted: {signature.name} may not sign documents")
    detail = signature.name
    if not is_for_documents(parsed):
        detail += "; its certificate is trusted by name, and was not issued for signing documents"
    if certificate.not_valid_after < now:
        clock = "the authority's clock" if is_vouched else "the signer's own clock alone"
        detail += f"; its certificate expired on {certificate.not_valid_after:%Y-%m-%d}"
        detail += f", and was valid at signing by {clock}"
    if addresses := revocation_addresses(parsed):
        detail += f"; revocation was not checked at {' or '.join(addresses)}"
    return Check("signer_trusted", True, detail)


def _parse(content: bytes) -> Verbatim:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def _when(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
