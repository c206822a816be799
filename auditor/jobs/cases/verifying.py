"""Checking a report, receipt, audit or bundle. This job needs no vault."""

from pathlib import Path

from auditor.signing.trust import read_roots
from auditor.verify.answers import Verification
from auditor.verify.signature import Trust
from auditor.verify.steps import verify_file


def verify(path: Path, trust: Path, time_trust: Path | None = None, exhibit: Path | None = None) -> Verification:
    """`trust` lists the signers to accept, and `time_trust` the time-stamp authorities."""
    return verify_file(path, Trust(read_roots(trust), read_roots(time_trust) if time_trust else None), exhibit)
