"""Putting outside time-stamps on signatures and on the log's head, at once or later."""

from pathlib import Path
from typing import Any

from auditor.errors import AuditorError
from auditor.signing import cms
from auditor.signing.certificates import root_certificate
from auditor.signing.pades import find_signature
from auditor.signing.timestamps import AuthorityError, configured_authority, token_bytes, without_token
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

    def own_file(self, path: Path, data: bytes) -> bytes:
        """Stamp a PDF or receipt that this vault signed without a stamp."""
        from auditor.signing.trust import parse_roots
        from auditor.verify.checks import Trust, check_envelope, check_pdf

        pdf = find_signature(data) if data.startswith(b"%PDF-") else None
        ours = Trust(parse_roots(root_certificate(self._vault)))
        result = check_pdf(pdf, ours) if pdf else check_envelope(data, ours)
        if not result.ok:
            raise AuditorError(f"{path}: {result.problems[0]}")
        if cms.timestamp_of(pdf.message if pdf else data):
            raise AuditorError(f"{path}: already has a time-stamp")
        stamped, stamp = self.signed(data)
        if stamp is None:
            raise AuditorError(self.failure)
        return stamped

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
