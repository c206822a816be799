"""Whether a bundle's files say what its report says."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

from auditor.verify.answers import Check, Failed, Verification
from auditor.verify.bundle import COUNTS, KEY, READING, README, REPORT, in_words, receipt_name, stock_name
from auditor.verify.claims import EXHIBIT, MASK, ClaimedReading, Delivery, Manifest, Opening, Report, is_shown_as
from vault.commitment import commit

# Machines differ in the last digits of a logarithm.
TOLERANCE = 1e-5
# A report of format 1 lists no files. Its one release always wrote the same README.
_FIRST_README = "0ec85eb7e2c20ac4eb57bfeec9e17eeb0545c5e79ef493931f25e9d581965448"


def agree(ours: object, shown: object, tolerance: float = TOLERANCE) -> bool:
    """A field that a later release added to ours is no difference. One that only the report has, is."""
    if isinstance(ours, dict) and isinstance(shown, dict):
        return all(name in ours and agree(ours[name], value, tolerance) for name, value in shown.items())
    if isinstance(ours, list | tuple) and isinstance(shown, list | tuple):
        return len(ours) == len(shown) and all(agree(a, b, tolerance) for a, b in zip(ours, shown, strict=True))
    if isinstance(ours, str) and isinstance(shown, str):
        return is_shown_as(ours, shown)
    if isinstance(ours, float) and isinstance(shown, float | int):
        return math.isclose(ours, shown, abs_tol=tolerance)
    return ours == shown


def members(manifest: Manifest, report: Report) -> Check:
    if (manifest.id, manifest.finding_id, manifest.format > 1) != (report.id, report.finding.id, bool(report.enclosed)):
        raise Failed("report", f"the manifest was made for another report than {REPORT}")
    held = {name: listed.sha256 for name, listed in manifest.files.items() if name != REPORT}
    expected = report.enclosed
    if not expected:
        later_steps = (EXHIBIT, KEY, COUNTS, READING, *(receipt_name(d.id) for d in report.deliveries))
        expected = {README: _FIRST_README, **{name: held.get(name, "") for name in later_steps}}
    if wrong := [name for name in held | expected if held.get(name) != expected.get(name)]:
        raise Failed("report", f"not the files that the report was made with: {in_words(wrong)}")
    return Check("report", True, f"report {report.id} is signed, and these are its files")


def commitment(opening: Opening, manifest: Manifest, report: Report) -> Check:
    dataset, key = report.dataset, report.key
    fingerprint = {"plan": dataset.plan_sha256, "reference": dataset.reference_sha256, "counts": dataset.counts_sha256}
    opened = commit(bytes.fromhex(opening.secret), report.buyer, key.p_w, fingerprint)
    if (opened, opening) != (key.commitment, Opening(opening.secret, report.buyer, key.p_w, fingerprint)):
        raise Failed("commitment", f"the key ({KEY}) does not open the commitment in the report")
    if COUNTS not in manifest.files or manifest.files[COUNTS].sha256 != dataset.counts_sha256:
        raise Failed("commitment", f"the counts ({COUNTS}) are not those committed to")
    return Check("commitment", True, f"the key, its buyer and the counts open {key.commitment}")


def receipts(verified: Sequence[Verification], report: Report) -> Iterator[Check]:
    """A receipt may be older than the signer and the authority of today, so distrust of these is only noted."""
    doubts = []
    for receipt, delivery in zip(verified, report.deliveries, strict=True):
        name = receipt_name(delivery.id)
        unchanged, covered, signer, time = receipt.checks
        if broken := [check for check in (unchanged, covered) if not check.passed]:
            raise Failed("receipts", f"{name}: {broken[0].detail}")
        if wrong := _misstated(receipt, delivery, report):
            raise Failed("receipts", f"{name} differs from the report in: {', '.join(wrong)}")
        asked = (signer, time) if delivery.stamp and time.required else (signer,)
        doubts += [f"{name}: {check.detail}" for check in asked if not check.passed]
    if not verified:
        yield Check("receipts", None, "the report lists no delivery, so no receipt dates the key", required=False)
    else:
        yield Check("receipts", True, f"{len(verified):,} agree with the report; compare them with the buyer's own")
    if doubts:
        yield Check("receipt_trusted", False, "; ".join(doubts[:3]), required=False)


def _misstated(receipt: Verification, delivery: Delivery, report: Report) -> list[str]:
    said, key = receipt.document, report.key
    exact = {
        "kind": "receipt",
        "id": delivery.id,
        "delivered_at": delivery.at,
        "buyer": report.buyer,
        "sha256": delivery.sha256,
        "rows": delivery.rows,
        "key_id": key.id,
        "key_issued_at": key.issued_at,
        "commitment": key.commitment,
        "stock": delivery.stock,
        "decoys": delivery.decoys,
    }
    wrong = [name for name, value in exact.items() if said.get(name) != value]
    typed = {"contract": delivery.contract, "edition": delivery.edition, "extract": delivery.extract}
    for name, shown in {"dataset": report.dataset.name, **typed}.items():
        # The two were written at different times, when there may have been different names to withhold.
        if not (agree(said.get(name), shown) or (shown and MASK in str(said.get(name)))):
            wrong.append(name)
    if delivery.stamp and receipt.stamped_at != datetime.fromisoformat(delivery.stamp.at):
        wrong.append("its time-stamp")
    return wrong


def stocks(names: Sequence[str], manifest: Manifest, report: Report) -> Check:
    """The deliveries' stocks are those in their receipts, by the step before."""
    for sha256 in names:
        name = stock_name(sha256)
        if sha256 not in [delivery.stock for delivery in report.deliveries]:
            raise Failed("stock", f"no receipt commits to {name}")
        if name not in manifest.files or manifest.files[name].sha256 != sha256:
            raise Failed("stock", f"altered or missing: {name}")
    return Check("stock", True, f"the receipts commit to {', '.join(names)}")


def reading(read: ClaimedReading, report: Report) -> Check:
    tables = len(read.members)
    if len(read.matchings) != tables or len(read.extracts) not in (0, tables):
        raise Failed("reading", f"{READING} does not give one matching for each table")
    if not agree((read.members, read.matchings), (report.exhibit.members, report.matchings)):
        raise Failed("reading", f"{READING} gives other tables, columns or labels than the report")
    return Check("reading", True, "tables, columns and labels are read as the report lists them")
