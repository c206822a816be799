"""Disclosure: a signed zip from which anyone can recompute one finding for one buyer."""

import hashlib
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import BinaryIO

from auditor.documents.evidence import make_report
from auditor.documents.exposure import opened_parts, origins_of
from auditor.documents.receipts import Receipts
from auditor.documents.redact import Redactor
from auditor.errors import AuditorError
from auditor.files import new_file, private_file, refuse_existing
from auditor.isolation import ChildError
from auditor.records import datasets
from auditor.records.findings import Finding
from auditor.records.holdings import as_committed, committed_holdings, observation_of, pictures_of
from auditor.records.matches import Match, match_of
from auditor.records.sales import Buyer
from auditor.records.stocks import Stocks
from auditor.records.vault import Records
from auditor.signing import cms
from auditor.stored import from_json, to_json
from auditor.tables.limits import MIB, Limits, TableError
from auditor.tables.read.pictures.transcript import Transcripts
from auditor.tables.scan.workers import reader
from auditor.verify.bundle import (
    BIASES,
    COUNTS,
    KEY,
    MANIFEST,
    OBSERVATION,
    READING,
    README,
    REPORT,
    TRANSCRIPTS,
    extract_name,
    receipt_name,
    stock_name,
)
from auditor.verify.claims import BUNDLE_FORMAT, EXHIBIT, ClaimedReading, Listed, Manifest, Opening, Origin
from auditor.verify.extracts import write_extracts
from auditor.verify.search import limits_for
from auditor.version import VERSION
from vault.log import now

_README = f"""This bundle lets you repeat one finding of tabwitness {VERSION} without the vendor's vault:

    tabwitness verify BUNDLE.zip --trust ROOT.pem

{MANIFEST}   signed list of these files and their hashes
{{examined}}
{KEY}       the buyer's key, and all else that its commitment covers
{COUNTS}    the plan, and the reference's counts for the planned columns
{READING}   how the exhibit's columns and labels were read
{REPORT}     the evidence report, whose figures are recomputed
receipts/      the signed receipts of deliveries under this key
{OBSERVATION} what the tests were given: the exhibit's counts, and its cells linked to rows that were sold
{TRANSCRIPTS} if pictures were read: their words as they were recognised, each with its place
stocks/        if rows were linked: this buyer's rows and columns, unmarked, each file named by its hash in a receipt
{BIASES}    if the plan moves numbers or has variants: the secrets of those biases that the tests used

The algorithm is written out in docs/method.md of the software's source. Keep this bundle confidential.
"""
_WHOLE = f"{EXHIBIT}        the examined file, byte for byte"
_EXTRACTED = """tables/        the cells that were tested, without the rest of the examined file. If you have that file,
               add --exhibit FILE to check that they come from it. Its SHA-256 is
               {}"""
_POOL = "exhibits/      the files that were tested together, each named by its SHA-256"
_POOL_EXTRACTED = """tables/        the cells that were tested, without the rest of their files. If you have those,
               add --exhibit FOLDER to check that they come from them. The report lists their hashes."""


def disclose(
    records: Records, finding: Finding, buyer: Buyer, out: Path | BinaryIO, *, member_only: bool
) -> str | None:
    """Returns why the time-stamp authority failed, if it did."""
    if isinstance(out, Path):
        refuse_existing(out)
    match, signer, receipts = match_of(records, finding, buyer), records.identity().valid_signer(), Receipts(records)
    key, dataset = records.keys.get(match.key_id), records.datasets.get(match.dataset_id)
    reading = _reading(records, origins_of(finding), match, buyer, member_only)
    transcripts = {picture.id: picture.transcript for picture in pictures_of(records, finding.id, key.id)}
    with ExitStack() as stack:
        stream = stack.enter_context(new_file(out, private=True)) if isinstance(out, Path) else out
        archive = stack.enter_context(zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1))
        files = {
            name: _add(archive, name, pieces) for name, pieces in _examined(records, finding, reading, transcripts)
        }
        if transcripts:
            files[TRANSCRIPTS] = _add(archive, TRANSCRIPTS, [cms.json_bytes(to_json(transcripts))])
        stocks = Stocks(records)
        for sha256, (held, *_) in committed_holdings(records, key.id, match.rows.stocks if match.rows else ()).items():
            files[stock_name(sha256)] = _add(archive, stock_name(sha256), as_committed(held, stocks).pieces())
        if observation := observation_of(records, finding.id, key.id):
            files[OBSERVATION] = _add(archive, OBSERVATION, [observation])
        # A sale between the receipts and the report would leave a delivery in one and not in the other.
        with records.vault.lock("selling"):
            contents = {
                KEY: cms.json_bytes(to_json(Opening(key.secret, buyer.name, key.p_w, to_json(dataset.fingerprint)))),
                COUNTS: datasets.counts_of(records, dataset),
                READING: cms.json_bytes(to_json(reading)),
                README: _README.format(examined=_contents(finding, member_only)).encode(),
                **{receipt_name(d.id): receipts.envelope(d) for d in records.deliveries.all(key_id=key.id)},
            }
            if dataset.biases:
                contents[BIASES] = cms.json_bytes({part: dataset.biases[part] for part in opened_parts(records, match)})
            enclosed = {name: listed.sha256 for name, listed in files.items()}
            enclosed |= {name: hashlib.sha256(data).hexdigest() for name, data in contents.items()}
            reason = "made anew for a disclosure bundle"
            report = make_report(records, finding.id, buyer, receipts.stamper, reason, enclosed)
            # The vault learns of the disclosure before the key reaches any file.
            records.keys.retire(key.id, disclosed=True)
        contents[REPORT] = records.reports.blob(report)
        files |= {name: _add(archive, name, [data]) for name, data in contents.items()}
        manifest = Manifest(
            kind="bundle", format=BUNDLE_FORMAT, id=report.id, created_at=now(), finding_id=finding.id, files=files
        )
        _add(archive, MANIFEST, [receipts.stamper.signed(cms.sign_json(signer, to_json(manifest)))[0]])
    return receipts.stamper.failure


def _reading(
    records: Records, origins: Sequence[Origin], match: Match, buyer: Buyer, member_only: bool
) -> ClaimedReading:
    members, limits = tuple(member for one in origins for member in one.members), from_json(Limits, match.limits)
    if not member_only:
        return ClaimedReading(members, match.matchings, limits)
    withheld = tuple(Redactor.of(records).document(members, buyer.name))
    return ClaimedReading(withheld, match.matchings, limits, tuple(extract_name(i + 1) for i in range(len(members))))


def _examined(
    records: Records, finding: Finding, reading: ClaimedReading, transcripts: Transcripts
) -> Iterator[tuple[str, Iterable[bytes]]]:
    names, origins = iter(reading.extracts), origins_of(finding)
    for origin in origins if reading.extracts else {one.name: one for one in origins}.values():
        exhibit = records.vault.exhibits.first(lookup=origin.sha256)
        if exhibit is None:
            raise AuditorError(f"the exhibit of finding {finding.id} has been erased, so nobody could recompute it")
        if not reading.extracts:
            yield origin.name, records.vault.exhibits.read(exhibit)
            continue
        with private_file() as (_, whole), private_file() as (_, extracts):
            with whole.open("wb") as stream:
                stream.writelines(records.vault.exhibits.read(exhibit))
            _extract(whole, finding, origin, reading.limits, transcripts, extracts)
            with zipfile.ZipFile(extracts) as archive:
                for place in range(len(origin.members)):
                    with archive.open(str(place)) as table:
                        yield next(names), iter(partial(table.read, MIB), b"")


def _extract(
    whole: Path, finding: Finding, origin: Origin, limits: Limits, transcripts: Transcripts, out: Path
) -> None:
    """As in a scan, the suspect is parsed by a process that has seen no key."""
    try:
        with closing(reader(limits)) as child:
            work = partial(write_extracts, whole, origin.members, limits_for(limits, origin), transcripts, out)
            child.run(work, limits.seconds)
    except (TableError, ChildError) as error:
        cause = f"the reader {error}" if isinstance(error, ChildError) else error
        raise AuditorError(f"the exhibit of finding {finding.id} cannot be taken apart: {cause}") from None


def _contents(finding: Finding, member_only: bool) -> str:
    if finding.files:
        return _POOL_EXTRACTED if member_only else _POOL
    return _EXTRACTED.format(finding.sha256) if member_only else _WHOLE


def _add(archive: zipfile.ZipFile, name: str, pieces: Iterable[bytes | memoryview]) -> Listed:
    digest, size = hashlib.sha256(), 0
    with archive.open(name, "w", force_zip64=not isinstance(pieces, list)) as member:
        for piece in pieces:
            digest.update(piece)
            size += member.write(piece)
    return Listed(digest.hexdigest(), size)
