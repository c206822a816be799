"""The steps that every PDF goes through: render, sign, stamp."""

from collections.abc import Mapping
from typing import Any

from auditor.documents.stamping import Stamper
from auditor.pdf.render import render
from auditor.records.vault import Records
from auditor.signing.pades import sign_pdf
from auditor.signing.timestamps import Stamp


def signed_document(
    records: Records, template: str, facts: Mapping[str, Any], attachments: Mapping[str, bytes], stamper: Stamper
) -> tuple[bytes, Stamp | None]:
    """The PDF, and its time-stamp if one was had."""
    signed = sign_pdf(records.identity().valid_signer(), render(template, facts, attachments))
    return stamper.signed(signed.with_message(signed.message))
