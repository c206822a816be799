"""Putting outside time-stamps on signatures and on the log's head, at once or later."""

from pathlib import Path
from typing import TypeVar

from auditor.errors import AuditorError
from auditor.records.findings import Report
from auditor.records.sales import Delivery
from auditor.records.store import RecordStore
from auditor.records.vault import Records, StampedHead
from auditor.signing import cms
from auditor.signing.pades import find_signature
from auditor.signing.timestamps import AuthorityError, Stamp, Token

_Signed = TypeVar("_Signed", Delivery, Report)


class Stamper:
    """After one failure it asks no more, so that a dead authority costs one wait. `failure` says why."""

    def __init__(self, records: Records) -> None:
        self._records, self._authority = records, records.authority()
        self.failure: str | None = None

    def require_authority(self) -> None:
        if self._authority is None:
            raise AuditorError("no time-stamp authority is set; see `tabwitness signing authority`")

    def signed(self, data: bytes) -> tuple[bytes, Stamp | None]:
        """A signed PDF or envelope with a stamp inside its signature, or as it was if none could be had."""
        pdf = find_signature(data) if data.startswith(b"%PDF-") else None
        message = pdf.message if pdf else data
        token = self._stamp(cms.signature_digest(message))
        if token is None:
            return data, None
        message = cms.with_timestamp(message, token.der)
        return pdf.with_message(message) if pdf else message, token.stamp

    def own_file(self, path: Path) -> bytes:
        """Stamp a PDF or receipt that this vault signed without a stamp."""
        from auditor.signing.trust import parse_roots
        from auditor.verify.signature import Trust
        from auditor.verify.steps import read_document, verify_signed

        data = read_document(path)
        result = verify_signed(data, Trust(parse_roots(self._records.identity().trust_list)))
        if not result.ok:
            raise AuditorError(f"{path}: {result.problems[0]}")
        if result.stamped_at:
            raise AuditorError(f"{path}: already has a time-stamp")
        stamped, stamp = self.signed(data)
        if stamp is None:
            raise AuditorError(self.failure)
        return stamped

    def log_head(self) -> str | None:
        """The head's hash covers every earlier entry, the commitments to all keys among them."""
        head = self._records.log.head()
        stamp = self._stamp(bytes.fromhex(head.hash))
        if stamp is None:
            return None
        self._records.stamps.add(StampedHead(seq=head.seq, head=str(head), stamp=stamp))
        return str(head)

    def catch_up(self) -> tuple[int, int]:
        """Stamp the stored receipts and reports that lack a stamp, and count each kind."""
        return self._catch_up(self._records.deliveries), self._catch_up(self._records.reports)

    def _catch_up(self, store: RecordStore[_Signed]) -> int:
        done = 0
        for entry in store.all() if self._authority else ():
            if entry.blob_sha256 and not entry.stamp and not self.failure:
                data, stamp = self.signed(store.blob(entry))
                if stamp:
                    store.change(entry.id, "stamp", blob=data, stamp=stamp)
                    done += 1
        return done

    def _stamp(self, sha256: bytes) -> Token | None:
        if self._authority is None or self.failure:
            return None
        try:
            return self._authority.stamp(sha256)
        except AuthorityError as error:
            self.failure = str(error)
            return None
