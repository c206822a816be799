"""PAdES signatures: making one, and finding it again in a file that may have been changed."""

import io
import re
from dataclasses import dataclass
from datetime import datetime

from cryptography.hazmat.primitives import serialization

from auditor.errors import AuditorError
from auditor.signing import cms
from auditor.signing.certificates import Signer
from auditor.signing.coroutines import run

# Room for a certificate chain and a time-stamp token, which may be added long after signing.
SIGNATURE_HEX_DIGITS = 64_000
_BYTE_RANGE = re.compile(rb"/ByteRange\s*\[\s*0\s+(\d{1,12})\s+(\d{1,12})\s+(\d{1,12})\s*\]")
_HEX_STRING = re.compile(rb"<(?:[0-9A-F]{2})+>")


@dataclass(frozen=True)
class SignedPdf:
    """A file cut at its signature's byte range. Nothing here relies on the PDF being well formed."""

    before: bytes
    slot: bytes  # the signature and its padding: the only part of a signed revision that is not signed
    after: bytes
    appended: bytes

    @property
    def signed_bytes(self) -> bytes:
        return self.before + self.after

    @property
    def message(self) -> bytes:
        message, padding = cms.split(self.slot)
        if any(padding):
            raise ValueError("the signature's padding is not blank")
        return message

    def with_message(self, message: bytes) -> bytes:
        if len(message) > len(self.slot):
            raise AuditorError("the time-stamp is too large for the room left in the signature")
        slot = message.ljust(len(self.slot), b"\0").hex().upper().encode()
        return b"".join([self.before, b"<", slot, b">", self.after])


def find_signature(data: bytes) -> SignedPdf | None:
    """The first signature whose byte range leaves out one hex string and nothing else."""
    for found in _BYTE_RANGE.finditer(data):
        start, end, length = map(int, found.groups())
        if _HEX_STRING.fullmatch(data, start, end):
            slot = bytes.fromhex(data[start + 1 : end - 1].decode())
            return SignedPdf(data[:start], slot, data[end : end + length], data[end + length :])
    return None


def sign_pdf(signer: Signer, pdf: bytes) -> SignedPdf:
    from asn1crypto import keys, x509
    from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
    from pyhanko.sign import PdfSignatureMetadata, PdfSigner, SimpleSigner
    from pyhanko.sign.fields import SigSeedSubFilter
    from pyhanko_certvalidator.registry import SimpleCertificateStore

    der = serialization.Encoding.DER
    secret = signer.key.private_bytes(der, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    certificate, *intermediates = (
        x509.Certificate.load(link.public_bytes(der)) for link in (signer.certificate, *signer.intermediates)
    )
    chain = SimpleCertificateStore.from_certs(intermediates)
    metadata = PdfSignatureMetadata("Signature", md_algorithm="sha256", subfilter=SigSeedSubFilter.PADES)
    pdf_signer = PdfSigner(metadata, SimpleSigner(certificate, keys.PrivateKeyInfo.load(secret), chain))
    writer, out = IncrementalPdfFileWriter(io.BytesIO(pdf)), io.BytesIO()
    run(pdf_signer.async_sign_pdf(writer, bytes_reserved=SIGNATURE_HEX_DIGITS, output=out))
    signed = find_signature(out.getvalue())
    assert signed is not None
    return signed


def read_signed(pdf: SignedPdf) -> tuple[datetime | None, dict[str, bytes]]:
    """The signer's stated time and the attachments, from the signed revision alone."""
    from pyhanko.pdf_utils.reader import PdfFileReader

    reader = PdfFileReader(io.BytesIO(pdf.with_message(pdf.message)))
    attachments = {}
    for reference in reader.root.get("/AF", []) and reader.root["/AF"]:
        specification = reference.get_object()
        attachments[str(specification["/UF"])] = specification["/EF"]["/F"].data
    return reader.embedded_regular_signatures[0].self_reported_timestamp, attachments
