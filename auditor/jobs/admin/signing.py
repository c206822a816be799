"""Choosing who signs and who time-stamps, and getting time-stamps."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlsplit

from auditor.documents.stamping import Stamper
from auditor.errors import AuditorError
from auditor.records.settings import AuthorityChoice
from auditor.records.vault import Records
from auditor.signing.certificates import SignerFacts, new_identity, read_firm_credential, revocation_addresses
from auditor.signing.timestamps import choose_authority


@dataclass(frozen=True)
class Signing:
    signer: SignerFacts
    root_sha256: str
    authority: str | None  # its host alone, since a path may hold a token
    revocation_not_checked_at: list[str]


@dataclass(frozen=True)
class Stamped:
    receipts: int
    reports: int
    head: str | None


def show_signing(records: Records) -> Signing:
    identity, authority = records.identity(), records.authority()
    host = urlsplit(authority.url).netloc if authority else None
    signer = identity.signer()
    return Signing(signer.describe(), identity.root_sha256, host, revocation_addresses(signer.certificate))


def renew_certificate(records: Records) -> Signing:
    with records.transaction():
        identity, now = records.signing.get(), datetime.now(UTC)
        records.signing.set(identity.renewed(now) if identity else new_identity("", now))
    return show_signing(records)


def use_certificate(records: Records, pkcs12: Path | None, password: bytes | None = None) -> Signing:
    """The firm's, or with no file the vault's own again. The vault keeps the key, not the password."""
    firm = read_firm_credential(pkcs12, password) if pkcs12 else None
    with records.transaction():
        records.signing.set(records.identity().with_firm(firm))
    return show_signing(records)


def use_authority(records: Records, url: str | None, roots: Path | None = None) -> Signing:
    chosen = None if url is None else choose_authority(url, roots)
    records.clock.set(AuthorityChoice(1, url, chosen.roots if chosen else None))
    return show_signing(records)


def stamp_all(records: Records) -> Stamped:
    """The log's head, and the receipts and reports that lack a stamp."""
    stamper = Stamper(records)
    stamper.require_authority()
    stamped = Stamped(*stamper.catch_up(), stamper.log_head())
    if stamper.failure:
        raise AuditorError(stamper.failure)
    return stamped


def stamp_file(records: Records, path: Path) -> bytes:
    stamper = Stamper(records)
    stamper.require_authority()
    return stamper.own_file(path)
