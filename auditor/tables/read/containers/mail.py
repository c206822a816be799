"""Saved mail (.eml and mbox), and pages saved as MHTML."""

import email
import re
from dataclasses import replace
from datetime import UTC
from email import policy
from email.message import Message
from email.utils import getaddresses, parsedate_to_datetime

import webencodings  # type: ignore[import-untyped]

from auditor.tables.letters import Envelope, Letter
from auditor.tables.limits import Budget
from auditor.tables.read.content import Content, Part
from auditor.tables.read.kinds import Entries
from auditor.tables.read.pictures.files import is_furniture
from auditor.tables.table import Unreadable, leftover

_LOAD_FACTOR = 4
_LONGEST_SENDER = 254
_RECIPIENTS = (
    "to",
    "cc",
    "bcc",
    "resent-to",
    "delivered-to",
    "x-original-to",
    "envelope-to",
    "x-envelope-to",
    "received",
)
_IDENTITY = ("message-id", "from", "date", "subject", "to")
_PAGE_FURNITURE = ("font/", "text/css", "application/pgp-signature", "application/pkcs7-signature")


def read(content: Content, budget: Budget) -> Entries:
    """Each letter's own text comes before its parts, to be searched for addresses. The text of them all comes last."""
    data, texts, number = content.load(budget), list[str](), 0
    budget.load(_LOAD_FACTOR * len(data))
    for place, letter in enumerate(re.split(rb"\n(?=From )", data) if data.startswith(b"From ") else [data], 1):
        message, first = email.message_from_bytes(letter, policy=policy.compat32), len(texts)
        envelope, parts = _envelope(message), list[Part | Unreadable]()
        for part in message.walk():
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
                    parts.append(Unreadable(f"part {number}", f"text in the charset {charset!r}, which is not known"))
            elif is_attached or not (part.get_content_type().startswith(_PAGE_FURNITURE) or is_furniture(body)):
                name = f"/{name}" if (name := part.get_filename()) else ""
                parts.append(Part.of(f"part {number}{name}", body, replace(envelope, identity=None)))
        yield replace(leftover(texts[first:], "mail", budget.limits), member=f"letter {place}", envelope=envelope)
        yield from parts
    yield leftover(texts, "mail", budget.limits)


def _envelope(message: Message) -> Envelope:
    def fields(*names: str) -> list[str]:
        return [str(value) for name in names for value in message.get_all(name, ())]

    senders = [address for _, address in getaddresses(fields("from")) if "@" in address]
    letter = Letter(
        sender=", ".join(senders).lower()[:_LONGEST_SENDER] or None,
        date=next(map(_moment, fields("date")), None),
        arrived_at=next((_moment(field.rpartition(";")[2]) for field in fields("received")), None),
    )
    return Envelope(letter, "\n".join(fields(*_RECIPIENTS)), " ".join("\0".join(fields(*_IDENTITY)).split()))


def _moment(text: str) -> str | None:
    try:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC).isoformat()
    except (ValueError, OverflowError):
        return None


def _text(body: bytes, charset: str) -> str:
    """Mail programs also use the web's names for charsets, such as windows-874, which Python lacks."""
    try:
        return body.decode(charset, "replace")
    except LookupError:
        if known := webencodings.lookup(charset):
            return str(known.codec_info.decode(body, "replace")[0])
        raise
