"""Choosing who signs and who time-stamps, and getting time-stamps."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlsplit

from auditor.documents.stamping import Stamper
from auditor.errors import AuditorError
from auditor.records.books import Books
from auditor.records.settings import AuthorityChoice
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


def show_signing(books: Books) -> Signing:
    identity, authority = books.identity(), books.authority()
    host = urlsplit(authority.url).netloc if authority else None
    signer = identity.signer()
    return Signing(signer.describe(), identity.root_sha256, host, revocation_addresses(signer.certificate))


def renew_certificate(books: Books) -> Signing:
    with books.transaction():
        identity, now = books.signing.get(), datetime.now(UTC)
        books.signing.set(identity.renewed(now) if identity else new_identity("", now))
    return show_signing(books)


def use_certificate(books: Books, pkcs12: Path | None, password: bytes | None = None) -> Signing:
    """The firm's, or with no file the vault's own again. The vault keeps the key, not the password."""
    firm = read_firm_credential(pkcs12, password) if pkcs12 else None
    with books.transaction():
        books.signing.set(books.identity().with_firm(firm))
    return show_signing(books)


def use_authority(books: Books, url: str | None, roots: Path | None = None) -> Signing:
    chosen = None if url is None else choose_authority(url, roots)
    books.clock.set(AuthorityChoice(1, url, chosen.roots if chosen else None))
    return show_signing(books)


def stamp_all(books: Books) -> Stamped:
    """The log's head, and the receipts and reports that lack a stamp."""
    stamper = Stamper(books)
    stamper.require_authority()
    stamped = Stamped(*stamper.catch_up(), stamper.log_head())
    if stamper.failure:
        raise AuditorError(stamper.failure)
    return stamped


def stamp_file(books: Books, path: Path) -> bytes:
    stamper = Stamper(books)
    stamper.require_authority()
    return stamper.own_file(path)
