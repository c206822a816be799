"""Saved mail (.eml and mbox), and pages saved as MHTML."""

import email
import re
from email import policy

import webencodings  # type: ignore[import-untyped]

from auditor.tables.limits import Budget
from auditor.tables.read.content import Content, Part
from auditor.tables.read.kinds import Entries
from auditor.tables.table import Unreadable, leftover

_LOAD_FACTOR = 4
_PAGE_FURNITURE = ("image/", "font/", "text/css", "application/pgp-signature", "application/pkcs7-signature")


def read(content: Content, budget: Budget) -> Entries:
    data, texts, number = content.load(budget), [], 0
    budget.load(_LOAD_FACTOR * len(data))
    for letter in re.split(rb"\n(?=From )", data) if data.startswith(b"From ") else [data]:
        for part in email.message_from_bytes(letter, policy=policy.compat32).walk():
            budget.add_members(1)
            texts += [part.preamble or "", part.epilogue or "", *map(str, part.values())]
            body, is_attached = part.get_payload(decode=True), part.get_content_disposition() == "attachment"
            if not isinstance(body, bytes) or not body.strip():
                continue
            number += 1
            if part.get_content_type() == "text/plain" and not part.get_filename():
                try:
                    texts.append(_text(body, charset := part.get_content_charset("utf-8")))
                except LookupError:
                    yield Unreadable(f"part {number}", f"text in the charset {charset!r}, which is not known")
            elif is_attached or not part.get_content_type().startswith(_PAGE_FURNITURE):
                yield Part.of(f"part {number}" + (f"/{name}" if (name := part.get_filename()) else ""), body)
    yield leftover(texts, "mail", budget.limits)


def _text(body: bytes, charset: str) -> str:
    """Mail programs also use the web's names for charsets, such as windows-874, which Python lacks."""
    try:
        return body.decode(charset, "replace")
    except LookupError:
        if known := webencodings.lookup(charset):
            return str(known.codec_info.decode(body, "replace")[0])
        raise
