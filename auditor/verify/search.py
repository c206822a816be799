"""Searching a bundle's exhibit again, with today's readers and linker. Columns and labels are read as recorded."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from msgspec import structs

from auditor.engine.replay import replayed
from auditor.files import private_file, sha256_of, sha256_of_list
from auditor.odds import supported
from auditor.tables.limits import Limits, TableError
from auditor.tables.read.formats.encoding import noted_encoding
from auditor.tables.read.pictures.transcript import Transcripts
from auditor.tables.read.source import Source, reading
from auditor.tables.read.unpack import cause_of, is_parser_failure
from auditor.tables.reshape.steps import is_searched, tables_called
from auditor.tables.table import Table
from auditor.tables.text.passages import STEP
from auditor.verify.answers import Check, Failed
from auditor.verify.bundle import TRANSCRIPTS, Bundle, in_words
from auditor.verify.claims import MASK, ClaimedReading, Listed, Manifest, Origin, Report
from auditor.verify.extracts import cells_sha256, read_extract
from auditor.verify.proof import Disclosed
from auditor.watermark.detector import Detector
from auditor.watermark.marks.base import upward
from auditor.watermark.observation import Observation


def limits_for(limits: Limits, origin: Origin) -> Limits:
    """Another release may guess another encoding, so the one that the scan noted is used."""
    return replace(limits, encoding=(len(origin.members) == 1 and noted_encoding(origin.notes)) or limits.encoding)


def origin(bundle: Bundle, manifest: Manifest, read: ClaimedReading, report: Report, whole: Path | None) -> Check:
    exhibit, origins = report.exhibit, _origins(read, report)
    if exhibit.files and exhibit.sha256 != sha256_of_list(file.sha256 for file in exhibit.files):
        raise Failed("exhibit", "the report's hash is not that of its list of files")
    given = _given(whole, origins) if whole else {}
    if not read.extracts:
        if any(manifest.files.get(one.name) != Listed(one.sha256, one.size) for one in origins):
            raise Failed("exhibit", "the exhibit is not the one in the report")
        if exhibit.files:
            return Check("exhibit", True, f"its {len(origins):,} files have the report's hashes")
        return Check("exhibit", True, f"it has the report's hash, {exhibit.sha256}")
    if whole is None:
        source = "the files that the report lists" if exhibit.files else f"the file with the hash {exhibit.sha256}"
        detail = (
            f"the bundle holds only the tables tested. That they come from {source} is the vendor's word; "
            f"give {'a folder of those files' if exhibit.files else 'that file'} as --exhibit to check it"
        )
        return Check("exhibit", None, detail, required=False)
    if any(is_searched(member) and not (member or "").endswith(STEP) for member in read.members):
        detail = f"{whole} has the report's hash. Its tables were cut from its text in a way that is no longer repeated"
        return Check("exhibit", None, detail, required=False)
    with _as_failure("exhibit"):
        ours = zip(read.extracts, map(cells_sha256, _tables(bundle, read, report, {})), strict=True)
        for one in origins:
            held = _cells_in(given[one.sha256], one, read.limits, bundle.transcripts())
            if foreign := [name for name, cells in islice(ours, len(one.members)) if cells not in held]:
                raise Failed("exhibit", f"not found among the tables of {given[one.sha256]}: {in_words(foreign)}")
    return Check("exhibit", True, f"{whole} has the report's hash, and holds the tables tested")


def _given(whole: Path, origins: Sequence[Origin]) -> dict[str, Path]:
    """The checker's own files, by their hashes."""
    paths = filter(Path.is_file, whole.rglob("*")) if whole.is_dir() else [whole]
    given = {sha256_of(path): path for path in paths}
    if missing := [one.sha256 for one in origins if one.sha256 not in given]:
        if whole.is_dir() or len(origins) > 1:
            raise Failed("exhibit", f"{whole} lacks the report's file with the hash {missing[0]}")
        raise Failed("exhibit", f"{whole} has another hash than the exhibit in the report")
    return given


def _cells_in(path: Path, origin: Origin, limits: Limits, transcripts: Transcripts) -> set[str]:
    with Source(path, limits_for(limits, origin), follow=True, transcripts=transcripts) as source:
        # A name may be withheld, so a table is known by its cells. A reshaped one is found only by its name.
        reshaped = [member for member in origin.members if member and "#" in member and MASK not in member]
        return set(_hashes(chain(source.tables(is_suspect=True), tables_called(source, reshaped) if reshaped else ())))


def observed(bundle: Bundle, read: ClaimedReading, disclosed: Disclosed, transcripts: Transcripts) -> Observation:
    with _as_failure("relinked"):
        tables = zip(_tables(bundle, read, disclosed.report, transcripts), read.matchings, strict=True)
        return replayed(tables, disclosed.model, disclosed.holdings)


def relinked(disclosed: Disclosed, found: Observation) -> Check:
    """The square root of alpha leaves room for the search to change, and none for links picked to suit a key."""
    with _as_failure("relinked"):
        tested = Detector(disclosed.model, [disclosed.secret], disclosed.opening.p_w).key_test(
            found.summary, found.linkage
        )
    log10_p, needed = disclosed.corrected(float(tested.log10_p[0])), math.log10(disclosed.givens.alpha) / 2
    figure = f"log10 p {upward(supported(log10_p, disclosed.givens.keys_tested))}, where {needed:.3g} is needed"
    if log10_p > needed:
        raise Failed("relinked", f"today's search does not find the mark in the exhibit: {figure}")
    # A search of text stops at a size, and knows here only this buyer's rows.
    is_text = any(is_searched(member) for one in disclosed.report.exhibit.origins for member in one.members)
    if found.summary.rows < disclosed.report.exhibit.rows / 2 and not is_text:
        raise Failed("relinked", f"today's readers find only {found.summary.rows:,} of the exhibit's rows")
    return Check("relinked", True, f"today's search also finds the mark in the exhibit: {figure}")


def transcribed(bundle: Bundle, read: ClaimedReading, disclosed: Disclosed) -> Check:
    """Recognises the pictures anew. Another Tesseract may read other words, so a failure is only noted."""
    from auditor.tables.read.pictures.tesseract import engine

    unchecked = f"that {TRANSCRIPTS} says what the pictures show is the vendor's word"
    if read.extracts:
        return Check("transcribed", None, f"{unchecked}; the report shows their rows", required=False)
    try:
        name = engine()
    except TableError:
        return Check("transcribed", None, f"{unchecked}; install Tesseract to check it", required=False)
    try:
        relinked(disclosed, observed(bundle, read, disclosed, {}))
    except Failed as failure:
        detail = f"compare {TRANSCRIPTS} with the pictures by eye: as {name} reads them, {failure.check.detail}"
        return Check("transcribed", False, detail, required=False)
    return Check("transcribed", True, f"the pictures also show the mark as {name} reads them here", required=False)


@contextmanager
def _as_failure(check: str) -> Iterator[None]:
    try:
        yield
    except Failed:
        raise
    except BaseException as error:  # What a vendor signed may be anything, and parsers fail in many ways.
        if not is_parser_failure(error):
            raise
        raise Failed(check, f"the tables cannot be tested again: {cause_of(error)}") from None


def _origins(read: ClaimedReading, report: Report) -> list[Origin]:
    """With the members as the reading names them, since the report may withhold a name."""
    members = iter(read.members)
    return [structs.replace(one, members=tuple(islice(members, len(one.members)))) for one in report.exhibit.origins]


def _tables(bundle: Bundle, read: ClaimedReading, report: Report, transcripts: Transcripts) -> Iterator[Table]:
    """Each must be read before the next is asked for."""
    with private_file() as (_, scratch):
        for name in read.extracts:
            yield read_extract(bundle.copy(name, "exhibit", scratch), read.limits)
        for one in () if read.extracts else _origins(read, report):
            path, limits = bundle.copy(one.name, "exhibit", scratch), limits_for(read.limits, one)
            with Source(path, limits, follow=True, transcripts=transcripts) as source:
                yield from tables_called(source, one.members)


def _hashes(entries: Iterator[object]) -> Iterator[str]:
    """A table that is damaged hides none of the others."""
    for entry in entries:
        with suppress(TableError), reading():
            if isinstance(entry, Table):
                yield cells_sha256(entry)
