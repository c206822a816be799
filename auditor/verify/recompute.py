"""Repeating a finding's tests from a bundle's contents. Nothing is inferred: the recorded matching is replayed."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from msgspec import structs

from auditor.engine import figures as explain
from auditor.engine.dataset import describe_plan
from auditor.engine.replay import replayed
from auditor.files import private_file, sha256_of, sha256_of_list
from auditor.odds import supported
from auditor.stored import Verbatim, to_json
from auditor.tables.formats.encoding import noted_encoding
from auditor.tables.limits import Limits, TableError
from auditor.tables.shapes.steps import tables_called
from auditor.tables.source import Source, reading
from auditor.tables.table import Table
from auditor.tables.unpack import cause_of, is_parser_failure
from auditor.verify.agreement import agree
from auditor.verify.answers import Check, Failed
from auditor.verify.bundle import BIASES, COUNTS, Bundle, in_words, stock_name
from auditor.verify.claims import MASK, Givens, Listed, Manifest, Opening, Origin, Reading, Report, claimed
from auditor.verify.extracts import cells_sha256, read_extract
from auditor.watermark.detector import Detector
from auditor.watermark.marks.base import upward
from auditor.watermark.model import Model
from auditor.watermark.stock import Stock

_CHART_TOLERANCE = 0.011  # its scores have two places


def limits_for(limits: Limits, origin: Origin) -> Limits:
    """Another release may guess another encoding, so the one that the scan noted is used."""
    return replace(limits, encoding=(len(origin.members) == 1 and noted_encoding(origin.notes)) or limits.encoding)


def origin(bundle: Bundle, manifest: Manifest, read: Reading, report: Report, whole: Path | None) -> Check:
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
    with _as_failure("exhibit"):
        ours = zip(read.extracts, map(cells_sha256, _tables(bundle, read, report)), strict=True)
        for one in origins:
            held = _cells_in(given[one.sha256], one, read.limits)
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


def _cells_in(path: Path, origin: Origin, limits: Limits) -> set[str]:
    with Source(path, limits_for(limits, origin), follow=True) as source:
        # A name may be withheld, so a table is known by its cells. A reshaped one is found only by its name.
        reshaped = [member for member in origin.members if member and "#" in member and MASK not in member]
        return set(_hashes(chain(source.tables(is_suspect=True), tables_called(source, reshaped) if reshaped else ())))


def figures(bundle: Bundle, opening: Opening, read: Reading, report: Report, givens: Givens) -> Check:
    shown, names = report.result, givens.rows.stocks if givens.rows else ()
    with _as_failure("recomputed"):
        model = Model.from_json(claimed(Verbatim, bundle.json(COUNTS, "recomputed"), "recomputed", COUNTS))
        if model.plan.seals:  # Biases chosen with the key in hand could match it, so each must open its seal.
            model = model.opening(claimed(dict[str, str], bundle.json(BIASES, "recomputed"), "recomputed", BIASES))
        stocks = [Stock.from_bytes(bundle.read(stock_name(name), "stock")) for name in names]
        summary = replayed(zip(_tables(bundle, read, report), read.matchings, strict=True), model, stocks)
        inputs = model, summary, bytes.fromhex(opening.secret), opening.p_w
        ours, chart = explain.figures(*inputs), explain.chart(*inputs)
        tested = Detector(model, [inputs[2]], opening.p_w).key_test(summary)
    passed = tested.passed(0, math.log10(givens.tests), math.log10(givens.alpha))
    log10_p = upward(min(ours.log10_p_single + math.log10(givens.tests), 0))
    if log10_p > upward(math.log10(givens.alpha)) + 1e-5:
        raise Failed("recomputed", "the bound does not reach the report's threshold")
    stated = upward(supported(log10_p, givens.keys_tested))
    expected = {
        **dict.fromkeys(explain.Figures.__struct_fields__),
        **to_json(ours),
        "log10_p": log10_p,
        "log10_p_all_tables": upward(min(log10_p + math.log10(givens.tables_tried), 0)),
    }
    agreed = {
        **{name: agree(value, shown.get(name)) for name, value in expected.items()},
        "log10_p_stated": agree(stated, shown.get("log10_p_stated", stated)),
        "chart": agree(to_json(chart), shown.get("chart"), _CHART_TOLERANCE),
        "tests_passed": agree(passed, shown.get("tests_passed", passed)),
        "the exhibit's rows": summary.rows == report.exhibit.rows,
        "the plan": agree(describe_plan(model.plan), report.dataset.plan),
    }
    if wrong := [name for name, is_same in agreed.items() if not is_same]:
        raise Failed("recomputed", f"the tests give other figures than the report: {', '.join(wrong)}")
    if givens.tests < ours.tests_per_key:
        raise Failed("recomputed", "the report corrects for fewer tests than this key alone had")
    inverse = f", inverse p {ours.inverse.p_value:.3g}" if ours.inverse else ""
    detail = f"the tests give the report's figures: log10 p {stated} or less{inverse}"
    return Check("recomputed", True, f"{detail}. That {givens.tests:,} tests were made in all is the vendor's word")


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


def _origins(read: Reading, report: Report) -> list[Origin]:
    """With the members as the reading names them, since the report may withhold a name."""
    members = iter(read.members)
    return [structs.replace(one, members=tuple(islice(members, len(one.members)))) for one in report.exhibit.origins]


def _tables(bundle: Bundle, read: Reading, report: Report) -> Iterator[Table]:
    """Each must be read before the next is asked for."""
    with private_file() as (_, scratch):
        for name in read.extracts:
            yield read_extract(bundle.copy(name, "exhibit", scratch), read.limits)
        for one in () if read.extracts else _origins(read, report):
            with Source(bundle.copy(one.name, "exhibit", scratch), limits_for(read.limits, one), follow=True) as source:
                yield from tables_called(source, one.members)


def _hashes(entries: Iterator[object]) -> Iterator[str]:
    """A table that is damaged hides none of the others."""
    for entry in entries:
        with suppress(TableError), reading():
            if isinstance(entry, Table):
                yield cells_sha256(entry)
