"""The steps that every PDF goes through: render, sign, stamp."""

from collections.abc import Mapping
from typing import Any

from auditor.documents.stamping import Stamper
from auditor.pdf.render import render
from auditor.signing.certificates import valid_signer
from auditor.signing.pades import sign_pdf
from vault import Vault


def signed_document(
    vault: Vault, template: str, facts: Mapping[str, Any], attachments: Mapping[str, bytes], stamper: Stamper
) -> tuple[bytes, dict[str, Any] | None]:
    """The PDF, and its time-stamp if one was had."""
    signed = sign_pdf(valid_signer(vault), render(template, facts, attachments))
    return stamper.signed(signed.with_message(signed.message))
