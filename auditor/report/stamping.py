"""Putting outside time-stamps on signatures and on the log's head, at once or later."""

from typing import Any

from auditor.errors import AuditorError
from auditor.report import cms
from auditor.report.signed_pdf import find_signature
from auditor.report.timestamps import AuthorityError, configured_authority, without_token, token_bytes
from vault import Vault


class Stamper:
    """After one failure it asks no more, so that a dead authority costs one wait. `failure` says why."""

    def __init__(self, vault: Vault) -> None:
        self._vault, self._authority = vault, configured_authority(vault)
        self.failure: str | None = None

    def require_authority(self) -> None:
        if self._authority is None:
            raise AuditorError("no time-stamp authority is set; see `tabwitness signing authority`")

    def signed(self, data: bytes) -> tuple[bytes, dict[str, Any] | None]:
        """A signed PDF or envelope with a stamp inside its signature, or as it was if none could be had."""
        pdf = find_signature(data) if data.startswith(b"%PDF-") else None
        message = pdf.message if pdf else data
        stamp = self._stamp(cms.signature_digest(message))
        if stamp is None:
            return data, None
        message = cms.with_timestamp(message, token_bytes(stamp))
        return pdf.with_message(message) if pdf else message, without_token(stamp)

    def log_head(self) -> str | None:
        """The head's hash covers every earlier entry, the commitments to all keys among them."""
        head = self._vault.log.head()
        stamp = self._stamp(bytes.fromhex(head.hash))
        if stamp is None:
            return None
        self._vault.stamps.add({"seq": head.seq, "head": str(head), "stamp": stamp})
        return str(head)

    def catch_up(self) -> dict[str, int]:
        """Stamp the stored receipts and reports that lack a stamp."""
        done = {"receipts": 0, "reports": 0}
        for name, store in (("receipts", self._vault.deliveries), ("reports", self._vault.reports)):
            for record in store.all() if self._authority else ():
                if record.get("blob_sha256") and not record.get("stamp") and not self.failure:
                    data, stamp = self.signed(store.blob(record))
                    if stamp:
                        store.set_blob(record.id, "stamp", data, stamp=stamp)
                        done[name] += 1
        return done

    def _stamp(self, sha256: bytes) -> dict[str, Any] | None:
        if self._authority is None or self.failure:
            return None
        try:
            return self._authority.stamp(sha256)
        except AuthorityError as error:
            self.failure = str(error)
            return None
