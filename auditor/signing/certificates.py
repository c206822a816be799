"""Who signs: the vault's own root and leaf certificates, or the firm's certificate in their place."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import pkcs12
from cryptography.x509.oid import AuthorityInformationAccessOID, ExtendedKeyUsageOID, NameOID
from msgspec.structs import replace

from auditor.errors import AuditorError
from auditor.stored import Stored

SigningKey = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey

ROOT_LIFE = timedelta(days=30 * 365)
LEAF_LIFE = timedelta(days=3 * 365)
# Certificates start early, so that a checker whose clock is behind still accepts them.
CLOCK_SKEW = timedelta(days=1)
MAX_NAME_BYTES = 64  # X.509's cap on a name's part
MAX_PKCS12_BYTES = 1 << 20
MIN_RSA_BITS = 2048
_DOCUMENT_PURPOSES = {
    ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE,
    ExtendedKeyUsageOID.EMAIL_PROTECTION,  # which is what most issuers give a person or a firm
    x509.ObjectIdentifier("1.3.6.1.5.5.7.3.36"),  # document signing (RFC 9336)
    x509.ObjectIdentifier("1.3.6.1.4.1.311.10.3.12"),  # Microsoft's
    x509.ObjectIdentifier("1.2.840.113583.1.1.5"),  # Adobe's
}
_NOT_FOR_DOCUMENTS = "is not for signing documents: its extended key usage names other purposes, as a web server's does"


class SignerFacts(Stored, frozen=True):
    subject: str
    issuer: str
    sha256: str
    expires_at: str
    self_made: bool


@dataclass(frozen=True)
class Signer:
    organisation: str
    key: SigningKey = field(repr=False)
    certificate: x509.Certificate
    intermediates: tuple[x509.Certificate, ...]
    is_firms: bool

    @property
    def expiry(self) -> datetime:
        return self.certificate.not_valid_after_utc

    def describe(self) -> SignerFacts:
        return SignerFacts(
            subject=self.certificate.subject.rfc4514_string(),
            issuer=self.certificate.issuer.rfc4514_string(),
            sha256=self.certificate.fingerprint(hashes.SHA256()).hex(),
            expires_at=self.expiry.isoformat(),
            self_made=not self.is_firms,
        )


class Credential(Stored, frozen=True):
    """A private key and its chain, as PEM."""

    key: str
    certificate: str
    intermediates: tuple[str, ...]

    def __repr__(self) -> str:
        return "Credential(...)"


class Identity(Stored, frozen=True):
    version: int
    organisation: str
    root: Credential
    leaf: Credential
    firm: Credential | None
    firms: tuple[str, ...]  # each certificate of the firm that was ever used

    @property
    def trust_list(self) -> bytes:
        """What a checker must trust, as PEM. It lists a firm's certificate, as its issuer may have other customers."""
        return "".join([self.root.certificate, *self.firms]).encode()

    @property
    def root_sha256(self) -> str:
        return _certificate(self.root.certificate).fingerprint(hashes.SHA256()).hex()

    def signer(self) -> Signer:
        chosen = self.firm or self.leaf
        return Signer(
            organisation=self.organisation,
            key=_key(chosen.key),
            certificate=_certificate(chosen.certificate),
            intermediates=tuple(map(_certificate, chosen.intermediates)),
            is_firms=self.firm is not None,
        )

    def valid_signer(self) -> Signer:
        """The signer, unless what it signed now would be refused."""
        signer = self.signer()
        if lapse := _lapse(signer.certificate):
            remedy = "signing certificate FILE.p12" if signer.is_firms else "signing renew"
            raise AuditorError(f"the signing certificate {lapse}; check the clock, or run `tabwitness {remedy}`")
        if not is_for_documents(signer.certificate):
            raise AuditorError(f"the signing certificate {_NOT_FOR_DOCUMENTS}; see `tabwitness signing certificate`")
        return signer

    def renewed(self, now: datetime) -> "Identity":
        """With a new leaf under the same root, which is why old documents still verify."""
        return replace(self, leaf=_new_leaf(self.organisation, self.root, now))

    def with_firm(self, firm: Credential | None) -> "Identity":
        firms = dict.fromkeys([*self.firms, *([firm.certificate] if firm else [])])
        return replace(self, firm=firm, firms=tuple(firms))


def new_identity(organisation: str, now: datetime) -> Identity:
    """A root and a leaf. A lone self-signed certificate would be accepted even when expired."""
    organisation = organisation.strip() or "tabwitness user"
    key = ec.generate_private_key(ec.SECP256R1())
    # Vaults of one organisation get different names, so that no checker confuses their roots.
    tag = x509.SubjectKeyIdentifier.from_public_key(key.public_key()).digest[:4].hex()
    name = _name(organisation, f"tabwitness root {tag}")
    certificate = (
        _draft(name, name, key, now, now + ROOT_LIFE)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_usage(issues=True), critical=True)
        .sign(key, hashes.SHA256())
    )
    root = _pack(key, certificate)
    return Identity(1, organisation, root, _new_leaf(organisation, root, now), None, ())


def read_firm_credential(path: Path, password: bytes | None) -> Credential:
    key, certificate, others = _read_pkcs12(path, password)
    if lapse := _lapse(certificate):
        raise AuditorError(f"{path}: the certificate {lapse}")
    if not may_sign(certificate):
        raise AuditorError(f"{path}: the certificate's key usage does not allow signing documents")
    if not is_for_documents(certificate):
        raise AuditorError(f"{path}: the certificate {_NOT_FOR_DOCUMENTS}")
    return _pack(key, certificate, *(other for other in others if other.subject != other.issuer))


def may_sign(certificate: x509.Certificate) -> bool:
    try:
        usage = certificate.extensions.get_extension_for_class(x509.KeyUsage).value
    except x509.ExtensionNotFound:
        return True
    return usage.digital_signature or usage.content_commitment


def is_for_documents(certificate: x509.Certificate) -> bool:
    """A certificate that lists purposes is good for those alone (RFC 5280, 4.2.1.12)."""
    lists = (e.value for e in certificate.extensions if isinstance(e.value, x509.ExtendedKeyUsage))
    return all(_DOCUMENT_PURPOSES.intersection(purposes) for purposes in lists)


def revocation_addresses(certificate: x509.Certificate) -> list[str]:
    """Where its issuer would say that it is revoked. We never ask: signing and verifying are offline."""
    names: list[x509.GeneralName] = []
    for value in (extension.value for extension in certificate.extensions):
        if isinstance(value, x509.CRLDistributionPoints):
            names += [name for point in value for name in point.full_name or ()]
        elif isinstance(value, x509.AuthorityInformationAccess):
            names += [way.access_location for way in value if way.access_method == AuthorityInformationAccessOID.OCSP]
    return [name.value for name in names if isinstance(name, x509.UniformResourceIdentifier)]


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


def _new_leaf(organisation: str, issuer: Credential, now: datetime) -> Credential:
    root, root_key = _certificate(issuer.certificate), _key(issuer.key)
    if now >= root.not_valid_after_utc:
        raise AuditorError(f"the root certificate expired on {root.not_valid_after_utc:%Y-%m-%d}")
    key = ec.generate_private_key(ec.SECP256R1())
    name = _name(organisation, "tabwitness evidence signer")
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


def _pack(key: SigningKey, *chain: x509.Certificate) -> Credential:
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    certificate, *intermediates = (link.public_bytes(pem).decode() for link in chain)
    return Credential(secret.decode(), certificate, tuple(intermediates))


def _key(pem: str) -> SigningKey:
    key = serialization.load_pem_private_key(pem.encode(), None)
    assert isinstance(key, SigningKey)
    return key


def _certificate(pem: str) -> x509.Certificate:
    return x509.load_pem_x509_certificate(pem.encode())
