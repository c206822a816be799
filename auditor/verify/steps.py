"""Check a report, audit, receipt or bundle: offline, with no vault and no renderer."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from auditor.errors import AuditorError
from auditor.verify import agreement, signature
from auditor.verify.answers import Check, Failed, Verification, refused
from auditor.verify.bundle import REPORT, Bundle, is_zip, receipt_name
from auditor.verify.claims import Givens, Manifest, Report, claimed
from auditor.verify.signature import Trust

MAX_DOCUMENT_BYTES = 512 << 20


def verify_file(path: Path, trusted: Trust, exhibit: Path | None = None) -> Verification:
    """`exhibit` is the whole file, for a bundle that holds only the tables tested."""
    if not is_zip(path):
        if exhibit:
            raise AuditorError(f"{path}: is no bundle, so --exhibit has no use")
        return verify_signed(read_document(path), trusted)
    try:
        with Bundle(path) as bundle:
            return _verify_bundle(bundle, trusted, exhibit)
    except Failed as failure:
        return refused(failure.check.detail)


def verify_signed(data: bytes, trusted: Trust) -> Verification:
    """Steps 1 to 4, for a PDF or an envelope."""
    # 1. The signature and any time-stamp fit the bytes. Until then, nothing in them is worth reading.
    try:
        signed = signature.intact(data)
    except Failed as failure:
        return refused(failure.check.detail)
    unchanged = Check("unchanged", True, "the signed bytes are as they were signed")

    # 2. Nothing follows the signed bytes. A PDF update would keep step 1 true, and change what is shown.
    covered = signature.wholly_covered(signed.appended)

    # 3. A trusted authority vouches for the time. Otherwise the signer could have set its clock back.
    time = signature.time_trusted(signed.stamp, trusted.clocks)
    stamped_at = signed.stamp.at if signed.stamp else None
    vouched_at = stamped_at if time.passed else None

    # 4. The signer was trusted at that time. Anyone can make a certificate in the vendor's name.
    signer = signature.signer_trusted(signed.signature, trusted.signers, vouched_at)

    at = vouched_at or signed.signature.claimed_at
    return Verification((unchanged, covered, signer, time), signed.document, signed.signature.name, at, stamped_at)


def _verify_bundle(bundle: Bundle, trusted: Trust, exhibit: Path | None) -> Verification:
    """Steps 1 to 4 for the manifest, then the rest."""
    result = verify_signed(bundle.manifest(), trusted)
    if not result.passed("unchanged"):
        return result
    manifest = Manifest.of(result.document)
    try:
        # 5. The zip holds the files that the manifest lists, and no others. So the signature covers them.
        bundle.require_as_listed(manifest)
        if extra := bundle.unsigned(manifest):
            result = result.including(Check("wholly_covered", False, extra))
        if not result.passed("signer_trusted"):
            return result  # A stranger's counts are not worth the risk of running.

        # 6. The report passes steps 1 to 4. It is what a court reads, so all else is held against it.
        inside = verify_signed(bundle.read(REPORT, "report"), replace(trusted, clocks=None))
        if not inside.ok:
            raise Failed("report", f"the report inside ({REPORT}): {inside.problems[0]}")
        report = claimed(Report, inside.document, "report", REPORT)
        result = replace(result, document={**inside.document, "kind": "bundle"})

        for check in _hold_to_report(bundle, manifest, report, trusted, exhibit):
            result = result.including(check)
    except Failed as failure:
        # Without an observation, the one answer rests on the other.
        rests = failure.check.name == "relinked" and all(check.name != "recomputed" for check in result.checks)
        return result.including(failure.check, *[replace(failure.check, name="recomputed")] * rests)
    return result


def _hold_to_report(
    bundle: Bundle, manifest: Manifest, report: Report, trusted: Trust, exhibit: Path | None
) -> Iterator[Check]:
    """The vendor can sign anything, so from here on no step rests on its signature alone."""
    from auditor.verify import proof, search  # other documents need no mathematics

    # 7. The files are those that this report was made with. A new manifest could list any.
    yield agreement.members(manifest, report)

    # 8. The key, the buyer and the counts open the commitment. So none was chosen to fit the exhibit.
    opening = bundle.opening()
    yield agreement.commitment(opening, manifest, report)

    # 9. Each delivery has a receipt that says the same. The buyer holds these, so the vendor cannot redo them.
    receipts = [verify_signed(bundle.read(receipt_name(d.id), "receipts"), trusted) for d in report.deliveries]
    yield from agreement.receipts(receipts, report)

    # 10. The receipts commit to each stock that the row test used. Rows chosen with the key in hand could match it.
    givens = claimed(Givens, report.result, "report", REPORT)
    if givens.rows:
        yield agreement.stocks(givens.rows.stocks, manifest, report)

    # 11. The exhibit is read as the report says it was. Labels mapped with the key in hand could plant a mark.
    reading = bundle.reading()
    yield agreement.reading(reading, report)

    # 12. What is tested is the file with the report's hash, or tables from it.
    yield search.origin(bundle, manifest, reading, report, exhibit)

    # 13. The tests, run on the observation, give the report's figures. First it is checked for what the bound rests on.
    disclosed = proof.Disclosed.of(bundle, opening, report, givens)
    is_observed = givens.method >= proof.FIRST_OBSERVED_METHOD
    if is_observed:
        yield proof.recomputed(bundle, disclosed)

    # 14. Today's search finds the mark too. An observation made with the key in hand would pass the step before.
    found = search.observed(bundle, reading, disclosed, bundle.transcripts())
    yield search.relinked(disclosed, found)
    if not is_observed:
        yield from proof.recomputed_by_search(disclosed, found)

    # 15. The pictures show what their transcripts say. This alone needs Tesseract, so nothing rests on it.
    if bundle.transcripts():
        yield search.transcribed(bundle, reading, disclosed)


def read_document(path: Path) -> bytes:
    if not path.is_file():
        raise AuditorError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
    if path.stat().st_size > MAX_DOCUMENT_BYTES:
        raise AuditorError(f"{path}: larger than any report or receipt ({MAX_DOCUMENT_BYTES >> 20} MiB)")
    return path.read_bytes()
