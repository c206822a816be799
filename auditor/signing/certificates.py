"""Who signs: the vault's own root and leaf certificates, or the firm's certificate in their place."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import pkcs12
from cryptography.x509.oid import NameOID

from auditor.errors import AuditorError

if TYPE_CHECKING:
    from vault import Vault

SigningKey = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey

SETTING = "signing_identity"
ROOT_LIFE = timedelta(days=30 * 365)
LEAF_LIFE = timedelta(days=3 * 365)
# Certificates start early, so that a checker whose clock is behind still accepts them.
CLOCK_SKEW = timedelta(days=1)
MAX_NAME_BYTES = 64  # X.509's cap on a name's part
MAX_PKCS12_BYTES = 1 << 20
MIN_RSA_BITS = 2048


@dataclass(frozen=True)
class Signer:
    organisation: str
    key: SigningKey = field(repr=False)
    certificate: x509.Certificate
    intermediates: tuple[x509.Certificate, ...]
    is_firms: bool

    def describe(self) -> dict[str, Any]:
        return {
            "subject": self.certificate.subject.rfc4514_string(),
            "issuer": self.certificate.issuer.rfc4514_string(),
            "sha256": self.certificate.fingerprint(hashes.SHA256()).hex(),
            "expires_at": self.certificate.not_valid_after_utc.isoformat(),
            "self_made": not self.is_firms,
        }


def create_identity(vault: Vault, organisation: str, now: datetime | None = None) -> None:
    """Make a root and a leaf. A lone self-signed certificate would be accepted even when expired."""
    if vault.settings.get(SETTING) is not None:
        raise AuditorError("this vault already has a signing identity")
    now = now or datetime.now(UTC)
    organisation = organisation.strip() or "tabwitness user"
    key = ec.generate_private_key(ec.SECP256R1())
    # Vaults of one organisation get different names, so that no checker confuses their roots.
    tag = x509.SubjectKeyIdentifier.from_public_key(key.public_key()).digest[:4].hex()
    name = _name(organisation, f"tabwitness root {tag}")
    root = (
        _draft(name, name, key, now, now + ROOT_LIFE)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_usage(issues=True), critical=True)
        .sign(key, hashes.SHA256())
    )
    stored = {"version": 1, "organisation": organisation, "root": _pack(key, root), "firm": None, "firms": []}
    vault.settings.set(SETTING, {**stored, "leaf": _new_leaf(stored, now)})


def renew_certificate(vault: Vault, now: datetime | None = None) -> None:
    """Issue a new leaf under the same root, which is why old documents still verify."""
    with vault.transaction():
        stored = _stored(vault)
        vault.settings.set(SETTING, {**stored, "leaf": _new_leaf(stored, now or datetime.now(UTC))})


def root_certificate(vault: Vault) -> bytes:
    """What a checker must trust, as PEM: our root, then each certificate of the firm ever used.

    The firm's own certificate is listed and not its issuer, which may have other customers.
    """
    stored = _stored(vault)
    return "".join([stored["root"]["certificate"], *stored["firms"]]).encode()


def root_fingerprint(vault: Vault) -> str:
    return _certificate(_stored(vault)["root"]["certificate"]).fingerprint(hashes.SHA256()).hex()


def certificate_expiry(vault: Vault) -> datetime:
    return current_signer(vault).certificate.not_valid_after_utc


def current_signer(vault: Vault) -> Signer:
    stored = _stored(vault)
    chosen = stored["firm"] or stored["leaf"]
    return Signer(
        organisation=stored["organisation"],
        key=_key(chosen["key"]),
        certificate=_certificate(chosen["certificate"]),
        intermediates=tuple(map(_certificate, chosen["intermediates"])),
        is_firms=stored["firm"] is not None,
    )


def valid_signer(vault: Vault) -> Signer:
    """The signer, unless what it signed now would be refused for its dates."""
    signer = current_signer(vault)
    if lapse := _lapse(signer.certificate):
        remedy = "signing certificate FILE.p12" if signer.is_firms else "signing renew"
        raise AuditorError(f"the signing certificate {lapse}; check the clock, or run `tabwitness {remedy}`")
    return signer


def use_firm_certificate(vault: Vault, path: Path, password: bytes | None) -> None:
    """Sign from now on with the key in a PKCS#12 file. The vault keeps the key, not the password."""
    key, certificate, others = _read_pkcs12(path, password)
    if lapse := _lapse(certificate):
        raise AuditorError(f"{path}: the certificate {lapse}")
    if not may_sign(certificate):
        raise AuditorError(f"{path}: the certificate's key usage does not allow signing documents")
    firm = _pack(key, certificate, *(other for other in others if other.subject != other.issuer))
    with vault.transaction():
        stored = _stored(vault)
        firms = list(dict.fromkeys([*stored["firms"], firm["certificate"]]))
        vault.settings.set(SETTING, {**stored, "firm": firm, "firms": firms})


def use_own_certificate(vault: Vault) -> None:
    with vault.transaction():
        vault.settings.set(SETTING, {**_stored(vault), "firm": None})


def may_sign(certificate: x509.Certificate) -> bool:
    try:
        usage = certificate.extensions.get_extension_for_class(x509.KeyUsage).value
    except x509.ExtensionNotFound:
        return True
    return usage.digital_signature or usage.content_commitment


def _read_pkcs12(path: Path, password: bytes | None) -> tuple[SigningKey, x509.Certificate, list[x509.Certificate]]:
    with path.open("rb") as stream:
        data = stream.read(MAX_PKCS12_BYTES)
    try:
        key, certificate, others = pkcs12.load_key_and_certificates(data, password or None)
    except (ValueError, UnsupportedAlgorithm):
        raise AuditorError(f"{path}: wrong password, or not a PKCS#12 file") from None
    if key is None or certificate is None:
        raise AuditorError(f"{path}: must hold a private key and its certificate")
    if not isinstance(key, SigningKey) or (isinstance(key, rsa.RSAPrivateKey) and key.key_size < MIN_RSA_BITS):
        raise AuditorError(f"{path}: the key must be ECDSA, or RSA of at least {MIN_RSA_BITS} bits")
    return key, certificate, others


def _lapse(certificate: x509.Certificate) -> str | None:
    now = datetime.now(UTC)
    if now > certificate.not_valid_after_utc:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    if now < certificate.not_valid_before_utc:
        return f"is not valid before {certificate.not_valid_before_utc:%Y-%m-%d}"
    return None


def _stored(vault: Vault) -> dict[str, Any]:
    stored = vault.settings.get(SETTING)
    if stored is None:
        raise AuditorError("this vault has no signing identity; run `tabwitness signing renew` to make one")
    return stored


def _new_leaf(stored: dict[str, Any], now: datetime) -> dict[str, Any]:
    root, root_key = _certificate(stored["root"]["certificate"]), _key(stored["root"]["key"])
    if now >= root.not_valid_after_utc:
        raise AuditorError(f"the root certificate expired on {root.not_valid_after_utc:%Y-%m-%d}")
    key = ec.generate_private_key(ec.SECP256R1())
    name = _name(stored["organisation"], "tabwitness evidence signer")
    leaf = (
        _draft(name, root.subject, key, now, min(now + LEAF_LIFE, root.not_valid_after_utc))
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(_usage(issues=False), critical=True)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(root_key.public_key()), False)
        .sign(root_key, hashes.SHA256())
    )
    return _pack(key, leaf)


def _draft(
    subject: x509.Name, issuer: x509.Name, key: SigningKey, now: datetime, end: datetime
) -> x509.CertificateBuilder:
    return x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), now - CLOCK_SKEW, end
    ).add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)


def _name(organisation: str, common_name: str) -> x509.Name:
    short = organisation.encode(errors="replace")[:MAX_NAME_BYTES].decode(errors="ignore")
    parts = [(NameOID.ORGANIZATION_NAME, short), (NameOID.COMMON_NAME, common_name)]
    return x509.Name([x509.NameAttribute(oid, value) for oid, value in parts])


def _usage(*, issues: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not issues,
        content_commitment=not issues,
        key_cert_sign=issues,
        crl_sign=issues,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )


def _pack(key: SigningKey, *chain: x509.Certificate) -> dict[str, Any]:
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    certificate, *intermediates = (link.public_bytes(pem).decode() for link in chain)
    return {"key": secret.decode(), "certificate": certificate, "intermediates": intermediates}


def _key(pem: str) -> SigningKey:
    key = serialization.load_pem_private_key(pem.encode(), None)
    assert isinstance(key, SigningKey)
    return key


def _certificate(pem: str) -> x509.Certificate:
    return x509.load_pem_x509_certificate(pem.encode())
