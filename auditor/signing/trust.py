"""Offline checks of one CMS signature: is it intact, and who made it. Revocation is not looked up."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from asn1crypto import cms, x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509 import load_der_x509_certificate, load_pem_x509_certificates
from pyhanko.sign.validation import generic_cms
from pyhanko_certvalidator import CertificateValidator, ValidationContext
from pyhanko_certvalidator.errors import PathBuildingError, PathValidationError, ValidationError

from auditor.errors import AuditorError
from auditor.signing.cms import is_canonical
from auditor.signing.coroutines import run

Roots = Sequence[x509.Certificate]

STRONG_DIGESTS = ("sha256", "sha384", "sha512")
MAX_ROOTS_BYTES = 4 << 20


class Broken(Exception):
    """The signature does not fit the bytes that it claims to cover, or cannot be read."""


@dataclass(frozen=True)
class Signature:
    """An intact signature, whose maker is not yet known to be trusted."""

    certificate: x509.Certificate
    others: Sequence[x509.Certificate]
    claimed_at: datetime | None

    @property
    def name(self) -> str:
        return common_name(self.certificate.subject)

    def distrust(self, roots: Roots, moment: datetime) -> str | None:
        """Why the certificate was not good at `moment`, or None if it was."""
        context = ValidationContext(trust_roots=list(roots), moment=moment, allow_fetching=False)
        try:
            run(CertificateValidator(self.certificate, self.others, context).async_validate_path())
        except PathBuildingError:
            return f"{self.name} is unknown: no trusted certificate vouches for it"
        except (PathValidationError, ValidationError, ValueError) as error:
            return f"the certificate of {self.name} is not accepted: {error}"
        # The library skips the dates of a certificate that is itself a trust root.
        if not self.certificate.not_valid_before <= moment <= self.certificate.not_valid_after:
            return f"the certificate of {self.name} was not valid on {moment:%Y-%m-%d}"
        return None


@dataclass(frozen=True)
class Timestamp:
    signature: Signature
    at: datetime

    def distrust(self, roots: Roots) -> str | None:
        usage = self.signature.certificate.extended_key_usage_value
        if usage is None or "time_stamping" not in usage.native:
            return f"the certificate of {self.signature.name} is not one for time-stamping"
        return self.signature.distrust(roots, self.at)


def common_name(name: x509.Name) -> str:
    parts = [name.native.get(part) for part in ("organization_name", "common_name")]
    return ", ".join(part for part in parts if isinstance(part, str)) or str(name.human_friendly)


def read_roots(path: Path) -> Roots:
    with path.open("rb") as stream:
        data = stream.read(MAX_ROOTS_BYTES)
    try:
        return parse_roots(data)
    except ValueError:
        raise AuditorError(f"{path}: holds no certificate in PEM or DER form") from None


def parse_roots(data: bytes) -> Roots:
    found = load_pem_x509_certificates(data) if b"-----BEGIN" in data else [load_der_x509_certificate(data)]
    return [x509.Certificate.load(certificate.public_bytes(Encoding.DER)) for certificate in found]


def check_signature(message: bytes, detached: bytes | None = None, holds: str = "data") -> Signature:
    """Check a message against `detached`, or against the content inside it."""
    try:
        parsed = cms.ContentInfo.load(message, strict=True)
        signed = parsed["content"]
        (signer,) = signed["signer_infos"]
        certificates = generic_cms.extract_certs_for_validation(signed)
        content = bytes(signed["encap_content_info"]["content"]) if detached is None else detached
        algorithm = signer["digest_algorithm"]["algorithm"].native
        digest = hashlib.new(algorithm, content).digest()
        intact, valid = generic_cms.validate_sig_integrity(signer, certificates.signer_cert, holds, digest)
        claimed_at = generic_cms.extract_self_reported_ts(signer)
        sound = algorithm in STRONG_DIGESTS and _frame_is_sound(message, holds)
    except Exception as error:  # Damaged ASN.1 fails in many ways, and each means the same.
        raise Broken("its signature is damaged") from error
    if not intact:
        raise Broken("its contents differ from what was signed")
    if not (valid and sound):
        raise Broken("its signature is damaged")
    return Signature(certificates.signer_cert, certificates.other_certs, claimed_at)


def check_timestamp(token: bytes, sha256: bytes) -> Timestamp:
    """Check that an RFC 3161 token is intact and was issued for this digest."""
    try:
        signature = check_signature(token, holds="tst_info")
        information = cms.ContentInfo.load(token)["content"]["encap_content_info"]["content"].parsed.native
        imprint = information["message_imprint"]
    except (Broken, ValueError, TypeError, KeyError) as error:
        raise Broken("its time-stamp is damaged") from error
    if (imprint["hash_algorithm"]["algorithm"], imprint["hashed_message"]) != ("sha256", sha256):
        raise Broken("its time-stamp was issued for something else")
    return Timestamp(signature, information["gen_time"])


def _frame_is_sound(encoded: bytes, holds: str) -> bool:
    """No signature covers the fields around it, so they are held to the values that they must have."""
    signed = cms.ContentInfo.load(encoded)["content"]
    signer = signed["signer_infos"][0]
    if holds != "data":
        return bool(signed["encap_content_info"]["content_type"].native == holds)
    # `native` parses a certificate to its end, and so fails here if it is damaged.
    issuers = [choice.chosen.issuer.dump() for choice in signed["certificates"] if choice.native]
    return bool(
        is_canonical(encoded)
        and signed["encap_content_info"]["content_type"].native == holds
        and signed["version"].native == signer["version"].native == "v1"
        and signed["digest_algorithms"].native == [signer["digest_algorithm"].native]
        and signer["sid"].chosen["issuer"].dump() in issuers
    )
