"""Disclosure: a signed zip from which anyone can recompute one finding for one buyer."""

import hashlib
import zipfile
from collections.abc import Iterable
from pathlib import Path

from auditor.documents.evidence import make_report
from auditor.documents.receipts import Receipts
from auditor.errors import AuditorError
from auditor.files import new_file, refuse_existing
from auditor.records import datasets
from auditor.records.books import Books
from auditor.records.findings import Finding
from auditor.records.matches import match_of
from auditor.records.sales import Buyer
from auditor.signing import cms
from auditor.stored import to_json
from auditor.verify.bundle import BUNDLE_FORMAT, COUNTS, EXHIBIT, KEY, MANIFEST, READING, REPORT
from auditor.version import VERSION
from vault.log import now

WARNING = (
    "A bundle reveals this buyer's secret key, the exhibit, and the reference's counts for the marked columns. "
    "Whoever gets it can forge or remove this buyer's mark, and learns which columns carry every buyer's mark. "
    "The key will be retired, and any exhibit taken in later that matches it will be flagged."
)
_README = f"""This bundle lets you repeat one finding of tabwitness {VERSION} without the vendor's vault:

    tabwitness verify BUNDLE.zip --trust ROOT.pem

{MANIFEST}   signed list of these files and their hashes
{EXHIBIT}        the examined file, byte for byte
{KEY}       the buyer's key, and all else that its commitment covers
{COUNTS}    the plan, and the reference's counts for the planned columns
{READING}   how the exhibit's columns and labels were read
{REPORT}     the evidence report, whose figures are recomputed
receipts/      the signed receipts of deliveries under this key

The algorithm is written out in docs/method.md of the software's source. Keep this bundle confidential.
"""


def disclose(books: Books, finding: Finding, buyer: Buyer, out: Path) -> str | None:
    """Returns why the time-stamp authority failed, if it did."""
    refuse_existing(out)
    exhibit = books.vault.exhibits.first(lookup=finding.sha256)
    if exhibit is None:
        raise AuditorError(f"the exhibit of finding {finding.id} has been erased, so nobody could recompute it")
    match, signer, receipts = match_of(books, finding, buyer), books.identity().valid_signer(), Receipts(books)
    key, dataset = books.keys.get(match.key_id), books.datasets.get(match.dataset_id)
    envelopes = {f"receipts/{d.id}.p7m": receipts.envelope(d) for d in books.deliveries.all(key_id=key.id)}
    opening = {"secret": key.secret, "buyer": buyer.name, "p_w": key.p_w, "fingerprint": to_json(dataset.fingerprint)}
    reading = {"members": finding.parts or [finding.member], "matchings": match.matchings, "limits": match.limits}
    with (
        new_file(out, private=True) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        files = {EXHIBIT: _add(archive, EXHIBIT, books.vault.exhibits.read(exhibit))}
        report = make_report(books, finding.id, buyer, receipts.stamper, "made anew for a disclosure bundle")
        # The vault learns of the disclosure before the key reaches any file.
        books.keys.retire(key.id, disclosed=True)
        contents = {
            KEY: cms.json_bytes(opening),
            COUNTS: datasets.counts_of(books, dataset),
            READING: cms.json_bytes(reading),
            REPORT: books.reports.blob(report),
            "README.txt": _README.encode(),
            **envelopes,
        }
        files |= {name: _add(archive, name, [data]) for name, data in contents.items()}
        manifest = {
            "kind": "bundle",
            "format": BUNDLE_FORMAT,
            "id": report.id,
            "created_at": now(),
            "finding_id": finding.id,
            "files": files,
        }
        _add(archive, MANIFEST, [receipts.stamper.signed(cms.sign_json(signer, manifest))[0]])
    return receipts.stamper.failure


def _add(archive: zipfile.ZipFile, name: str, pieces: Iterable[bytes]) -> dict[str, object]:
    digest, size = hashlib.sha256(), 0
    with archive.open(name, "w", force_zip64=name == EXHIBIT) as member:
        for piece in pieces:
            digest.update(piece)
            size += member.write(piece)
    return {"sha256": digest.hexdigest(), "size": size}
