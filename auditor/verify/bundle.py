"""Checking a bundle: its signature, each file, the key's commitment, and the report's figures."""

import hashlib
import json
import shutil
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from auditor.errors import AuditorError
from auditor.signing.pades import find_signature
from auditor.verify.checks import Check, Trust, Verification, check_envelope, check_pdf, refused
from auditor.watermark.errors import WatermarkError
from vault.commitment import commit

BUNDLE_FORMAT = 1
MANIFEST, EXHIBIT, KEY, COUNTS = "manifest.p7m", "exhibit", "key.json", "counts.json"
READING, REPORT = "reading.json", "report.pdf"
_WHAT = {EXHIBIT: "the exhibit", KEY: "the key", COUNTS: "the counts", READING: "the reading", REPORT: "the report"}
_LARGEST_MANIFEST = 16 << 20
_ZIP_END = b"PK\x05\x06"
_ZIP_END_BYTES = 22
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError, OSError)


def check_bundle(path: Path, trusted: Trust) -> Verification:
    try:
        with zipfile.ZipFile(path) as archive, archive.open(MANIFEST) as member:
            result = check_envelope(member.read(_LARGEST_MANIFEST), trusted)
    except (KeyError, *_ZIP_ERRORS):
        return refused("altered or not signed: this is no whole bundle")
    if not result.passed("unchanged"):
        return result
    if result.kind != "bundle" or result.document.get("format") != BUNDLE_FORMAT:
        return refused("not readable: its manifest is not a bundle's, or comes from a newer release")
    with zipfile.ZipFile(path) as archive:
        files = result.document["files"]
        if changed := [name for name, listed in files.items() if not _is_as_listed(archive, name, listed)]:
            named = ", ".join(f"{_WHAT[name]} ({name})" if name in _WHAT else name for name in changed)
            return result.including(Check("unchanged", False, f"altered or missing: {named}"))
        if extra := _unsigned(path, archive, files):
            result = result.including(Check("wholly_covered", False, extra))
        if not result.passed("signer_trusted"):
            return result  # A stranger's counts are not worth the risk of running.
        pdf = find_signature(archive.read(REPORT))
        report = check_pdf(pdf, replace(trusted, clocks=None)) if pdf else refused("it is not signed")
        if not report.ok:
            return result.including(Check("report", False, f"the report inside: {report.problems[0]}"))
        result = replace(result, document={**report.document, "kind": "bundle"})
        return result.including(*_recheck(archive, files, report.document))


def _is_as_listed(archive: zipfile.ZipFile, name: str, listed: Mapping[str, Any]) -> bool:
    try:
        if archive.getinfo(name).file_size != listed["size"]:
            return False
        with archive.open(name) as member:
            return bool(hashlib.file_digest(member, "sha256").hexdigest() == listed["sha256"])  # type: ignore[call-overload]
    except (KeyError, *_ZIP_ERRORS):
        return False


def _unsigned(path: Path, archive: zipfile.ZipFile, files: Mapping[str, Any]) -> str | None:
    names = Counter(name for name in archive.namelist() if not name.endswith("/"))
    if extra := names - Counter([*files, MANIFEST]):
        return f"unsigned files were added: {', '.join(list(extra)[:5])}"
    with path.open("rb") as stream:
        stream.seek(-_ZIP_END_BYTES, 2)
        return None if stream.read(4) == _ZIP_END else "trailing bytes: unsigned bytes follow the zip's end"


def _recheck(archive: zipfile.ZipFile, files: Mapping[str, Any], report: Mapping[str, Any]) -> Iterator[Check]:
    """The vendor signs the manifest, so it could sign anything. These checks hold the vendor to its commitment."""
    from auditor.tables.formats.encoding import noted_encoding
    from auditor.verify.recompute import differences, recompute

    key = json.loads(archive.read(KEY))
    secret = bytes.fromhex(key["secret"])
    faults = {
        "the exhibit is not the one in the report": files[EXHIBIT]["sha256"] != report["exhibit"]["sha256"],
        "the key does not open the commitment in the report": (
            commit(secret, key["buyer"], key["p_w"], key["fingerprint"]) != report["key"]["commitment"]
            or key["buyer"] != report["buyer"]
        ),
        "the counts are not those committed to": files[COUNTS]["sha256"] != key["fingerprint"]["counts"],
    }
    if found := [fault for fault, is_found in faults.items() if is_found]:
        yield Check("commitment", False, "; ".join(found))
        return
    yield Check("commitment", True, f"the key, its buyer and the counts open {report['key']['commitment']}")
    with tempfile.TemporaryDirectory() as folder:
        exhibit = Path(folder) / EXHIBIT
        with archive.open(EXHIBIT) as source, exhibit.open("wb") as target:
            shutil.copyfileobj(source, target)
        counts, reading = json.loads(archive.read(COUNTS)), json.loads(archive.read(READING))
        # Another release may guess another encoding, so the one in the signed report is used.
        if len(reading["members"]) == 1 and (encoding := noted_encoding(report["exhibit"]["notes"])):
            reading["limits"]["encoding"] = encoding
        try:
            figures = recompute(exhibit, counts, reading, secret, key["p_w"], report["result"]["tests"])
        except (AuditorError, WatermarkError) as error:
            yield Check("recomputed", False, f"the tests cannot be repeated: {error}")
            return
    if wrong := differences(figures, report["result"]):
        yield Check("recomputed", False, f"the tests give other figures than the report: {', '.join(wrong)}")
    else:
        inverse = f", inverse p {figures['inverse']['p_value']:.3g}" if figures["inverse"] else ""
        yield Check("recomputed", True, f"both tests give the report's figures: log10 p {figures['log10_p']}{inverse}")
