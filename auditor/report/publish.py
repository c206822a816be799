"""The steps that every PDF goes through: render, sign, stamp."""

from collections.abc import Mapping
from typing import Any

from auditor.report.identity import valid_signer
from auditor.report.render import render
from auditor.report.signed_pdf import sign_pdf
from auditor.report.stamping import Stamper
from vault import Vault


def signed_document(
    vault: Vault, template: str, facts: Mapping[str, Any], attachments: Mapping[str, bytes], stamper: Stamper
) -> tuple[bytes, dict[str, Any] | None]:
    """The PDF, and its time-stamp if one was had."""
    signed = sign_pdf(valid_signer(vault), render(template, facts, attachments))
    return stamper.signed(signed.with_message(signed.message))
