"""CMS SignedData (RFC 5652): the signature inside our PDFs, and the envelope of receipts and manifests."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

# tsp adds its object identifiers to cms's tables, which are frozen at first use.
from asn1crypto import cms, core, parser, tsp, x509  # noqa: F401
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.serialization import pkcs7

from auditor.signing.certificates import Signer

TIMESTAMP_ATTRIBUTE = "signature_time_stamp_token"
_SEQUENCE, _SET, _UNSIGNED = (0, 1, 16), (0, 1, 17), (2, 1, 1)  # class, method and tag
_SIGNER_DEPTH = 4  # the signer is the last field of the last field, and so on, of a message


def _as_issued(value: core.Sequence, force: bool = False) -> bytes:
    return bytes(parser.emit(value.class_, value.method, value.tag, value.contents))


# asn1crypto encodes a value anew when asked for DER, and unasked whenever the last byte of its length is 0x80. It then
# tidies addresses and names (`ldap:///` becomes `ldap:/`), and the issuer's signature no longer fits them.
# pyHanko makes that call itself when it checks a chain, so no call of ours can take the place of this patch.
x509.TbsCertificate.dump = x509.RDNSequence.dump = _as_issued


def json_bytes(document: Mapping[str, Any]) -> bytes:
    """UTF-8 JSON. A file name that is not valid Unicode keeps its odd bytes as JSON escapes."""
    text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False)
    return f"{text}\n".encode(errors="backslashreplace")


def sign_json(signer: Signer, document: Mapping[str, Any]) -> bytes:
    """A DER message that holds the document and its signature."""
    builder = pkcs7.PKCS7SignatureBuilder().set_data(json_bytes(document))
    builder = builder.add_signer(signer.certificate, signer.key, hashes.SHA256())
    for certificate in signer.intermediates:
        builder = builder.add_certificate(certificate)
    options = [pkcs7.PKCS7Options.Binary, pkcs7.PKCS7Options.NoCapabilities]
    return builder.sign(serialization.Encoding.DER, options)


def split(data: bytes) -> tuple[bytes, bytes]:
    """The message that `data` starts with, and whatever follows it. Raises ValueError if there is none."""
    size = parser.peek(data)
    cms.ContentInfo.load(data[:size])
    return data[:size], data[size:]


def is_canonical(message: bytes) -> bool:
    """Whether a message is in DER, its time-stamp aside: authorities do not all sort their certificates."""
    token, parsed = timestamp_of(message), cms.ContentInfo.load(message)
    _signer_info(parsed)["unsigned_attrs"] = None
    bare = bytes(parsed.dump(force=True))
    return message == (with_timestamp(bare, token) if token else bare)


def content(message: bytes) -> bytes:
    return bytes(cms.ContentInfo.load(message)["content"]["encap_content_info"]["content"])


def signature_digest(message: bytes) -> bytes:
    """What a signature time-stamp is taken over (RFC 3161, appendix A)."""
    return hashlib.sha256(_signer_info(cms.ContentInfo.load(message))["signature"].native).digest()


def timestamp_of(message: bytes) -> bytes | None:
    attributes = _signer_info(cms.ContentInfo.load(message))["unsigned_attrs"]
    if not attributes:
        return None
    (attribute,) = attributes
    if attribute["type"].native != TIMESTAMP_ATTRIBUTE:
        raise ValueError("an unsigned attribute that is not a time-stamp")
    token = bytes(attribute["values"].contents)
    if parser.peek(token) != len(token):
        raise ValueError("more than one time-stamp")
    return token


def with_timestamp(message: bytes, token: bytes) -> bytes:
    """Add a token as an unsigned attribute. No signed byte changes, so this can be done at any later time.

    The bytes are spliced in: asn1crypto's time to encode multiplies with each level, and is a minute at this depth.
    """
    attribute = cms.CMSAttributeType(TIMESTAMP_ATTRIBUTE).dump() + parser.emit(*_SET, token)
    return _with_unsigned(message, _SIGNER_DEPTH, parser.emit(*_UNSIGNED, parser.emit(*_SEQUENCE, attribute)))


def _with_unsigned(value: bytes, depth: int, attributes: bytes) -> bytes:
    class_, method, tag, _, rest, _ = parser.parse(value)
    fields = []
    while rest:
        size = parser.peek(rest)
        fields.append(rest[:size])
        rest = rest[size:]
    if depth:
        fields[-1] = _with_unsigned(fields[-1], depth - 1, attributes)
    else:
        fields = [*(field for field in fields if parser.parse(field)[:3] != _UNSIGNED), attributes]
    return bytes(parser.emit(class_, method, tag, b"".join(fields)))


def _signer_info(message: cms.ContentInfo) -> cms.SignerInfo:
    (signer_info,) = message["content"]["signer_infos"]
    return signer_info
