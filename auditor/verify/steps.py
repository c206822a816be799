"""Check a report, audit, receipt or bundle: offline, with no vault and no renderer."""

from pathlib import Path

from auditor.errors import AuditorError
from auditor.signing.pades import find_signature
from auditor.verify.checks import Trust, Verification, check_envelope, check_pdf, refused

MAX_DOCUMENT_BYTES = 512 << 20


def verify_file(path: Path, trusted: Trust) -> Verification:
    if _is_zip(path):
        from auditor.verify.bundle import check_bundle

        return check_bundle(path, trusted)
    data = read_document(path)
    if pdf := find_signature(data):
        return check_pdf(pdf, trusted)
    if b"%PDF-" in data[:1024]:
        return refused("altered or not signed: this PDF holds no whole signature")
    return check_envelope(data, trusted)


def read_document(path: Path) -> bytes:
    if not path.is_file():
        raise AuditorError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
    if path.stat().st_size > MAX_DOCUMENT_BYTES:
        raise AuditorError(f"{path}: larger than any report or receipt ({MAX_DOCUMENT_BYTES >> 20} MiB)")
    return path.read_bytes()


def _is_zip(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(2) == b"PK"
