"""The formats that only a scan reads."""

import gzip
import io
import json
import pickle
import zlib

import pandas as pd
import pyarrow as pa
import pytest

from auditor.engine.texts import found_again
from auditor.tables.limits import Limits, TableError
from auditor.tables.read.source import Source, own_file
from auditor.tables.reshape.steps import tables_called
from tests.tables import exports, savers
from tests.tables.disguises import OTHER, sentences
from tests.tables.exports import EXPORTS, page

ROWS = 400


@pytest.fixture(scope="module")
def leak(bench):
    return bench.copy[:ROWS].iloc[:, 1:]


@pytest.mark.parametrize("form", EXPORTS)
def test_every_format_gives_the_score_of_plain_text(bench, leak, form):
    expected = bench.scores(savers.text(leak))
    surveys = bench.survey(EXPORTS[form](leak))
    (survey,) = [survey for survey in surveys if bench.judge(survey).verdict != "unrelated"]
    assert [(m.key.id, m.log10_p_single) for m in bench.judge(survey).matches] == expected != []
    if not form.startswith("pdf"):
        with Source(bench.path, Limits()) as source:
            again = found_again(((t, {}) for t in tables_called(source, [survey.member])), bench.dataset.model, None)
            assert [len(table.head[0]) for table, _ in again] == [ROWS]


@pytest.mark.parametrize("form", EXPORTS)
def test_an_unrelated_table_in_any_format_is_unrelated(bench, form):
    assert {verdict.verdict for verdict in bench.verdicts(EXPORTS[form](OTHER.assign(a="x", b="y")))} == {"unrelated"}


AROUND = {
    "html text": lambda lines: page(OTHER.to_html() + "".join(f"<p>{line}</p>" for line in lines)),
    "html comment": lambda lines: page(OTHER.to_html().replace("Oslo", f"Oslo<!-- {' '.join(lines)} -->", 1)),
    "html attribute": lambda lines: page(OTHER.to_html().replace("<td>", f'<td title="{" ".join(lines)}">', 1)),
    "markdown text": lambda lines: (exports.markdown(OTHER) + "\n".join(lines)).encode(),
    "markdown cells past the header": lambda lines: f"a | b\n--|--\n1 | 2\n1 | 3 | {' '.join(lines)}\n".encode(),
    "notebook code": lambda lines: exports.notebook(exports.shown(html=OTHER.to_html())).replace(
        b'"df"', json.dumps("\n".join(lines)).encode()
    ),
    "mail text": lambda lines: exports.mail(body=OTHER.to_html()).replace(b"Rows below", "\n".join(lines).encode()),
    "sql updates": lambda lines: exports.mysql(OTHER) + "".join(f"UPDATE t SET a = '{s}';" for s in lines).encode(),
    "sql comments": lambda lines: exports.mysql(OTHER) + "".join(f"-- {line}\n" for line in lines).encode(),
    "xml comment": lambda lines: OTHER.to_xml().replace("<row>", f"<row><!-- {' '.join(lines)} -->", 1).encode(),
    "after a pdf": lambda lines: exports.pdf(OTHER, ruled=True) + "\n".join(lines).encode(),
    "after a 7z": lambda lines: exports.seven_zip({"t": savers.text(OTHER)}) + "\n".join(lines).encode(),
    "after a rar": lambda lines: exports.rar(savers.text(OTHER)) + "\n".join(lines).encode(),
    "after an arrow stream": lambda lines: exports.arrow_stream(OTHER) + "\n".join(lines).encode(),
    "after an avro file": lambda lines: exports.avro(OTHER) + "\n".join(lines).encode(),
    "after a dbase file": lambda lines: exports.dbase(OTHER) + "\n".join(lines).encode(),
    "after a stata file": lambda lines: EXPORTS["stata with value labels"](OTHER) + "\n".join(lines).encode(),
}


@pytest.mark.parametrize("place", AROUND)
def test_rows_beside_a_documents_tables_are_not_clean(bench, leak, place):
    verdicts = bench.verdicts(AROUND[place](sentences(leak[:40])))
    assert {verdict.verdict for verdict in verdicts} & {"inconclusive", "unreadable"}


def test_a_cut_preview_counts_for_what_it_shows(bench):
    with pd.option_context("display.max_colwidth", 10, "display.min_rows", ROWS):
        frame = bench.copy.assign(**{f"extra {i}": i for i in range(4)})
        data = page(
            frame[[*frame.columns[:6], *frame.columns[-4:], *frame.columns[6:-4]]].to_html(max_rows=ROWS, max_cols=12)
        )
    shown = pd.concat([bench.copy[: ROWS // 2], bench.copy[-ROWS // 2 :]])
    assert bench.scores(data) == bench.scores(savers.text(shown)) != []
    assert bench.survey(data)[0].notes == ["it is a preview, with rows left out"]


def test_a_shortened_cell_counts_only_if_one_label_starts_so(bench):
    column = bench.column(savers.text(bench.copy.assign(region=bench.copy["region"].str[:5] + "...")), "region")
    assert "South..." in column["ambiguous"]
    assert {"source": "Islan...", "reference": "Islands", "by": "shortened"} in column["labels"]


def deflated_zeros(mib, wbits=15):
    packer = zlib.compressobj(1, wbits=wbits)
    return b"".join(packer.compress(bytes(1 << 20)) for _ in range(mib)) + packer.flush()


def avro_block(count, data, schema="null"):
    import fastavro

    stream = io.BytesIO()
    fastavro.writer(stream, schema, [], "deflate", sync_marker=b"s" * 16)
    fastavro.schemaless_writer(stream, "long", count)
    fastavro.schemaless_writer(stream, "bytes", data)
    return stream.getvalue() + b"s" * 16


LAUGHS = "".join(f'<!ENTITY e{i} "{f"&e{i - 1};" * 10 if i else "ha"}">' for i in range(10))
BOMBS = {
    "entities": (lambda: f'<?xml version="1.0"?><!DOCTYPE r [{LAUGHS}]><r>&e9;</r>'.encode(), "entities"),
    "an entity that names a file": (lambda: b'<!DOCTYPE r [<!ENTITY e SYSTEM "t.csv">]><r>&e;</r>', "entities"),
    "entities in word": (
        lambda: savers.zipped({"word/document.xml": f"<!DOCTYPE r [{LAUGHS}]><r>&e9;</r>"}),
        "entities",
    ),
    "spans": (lambda: page("<table>" + "<tr>" + "<td colspan=1000>x" * 50_000), "--max-"),
    "nesting": (lambda: page("<div>" * 100_000 + OTHER.to_html()), "too deeply"),
    "pdf": (lambda: b"%PDF-1.7\n1 0 obj<<>>stream\n" + zlib.compress(deflated_zeros(160)), "--max-ratio"),
    "avro block": (lambda: avro_block(1, deflated_zeros(160, -15)), "--max-ratio"),
    "avro records of no size": (lambda: avro_block(2**50, b""), "--max-"),
    "feather": (lambda: savers.written(pd.DataFrame({"a": ["0" * (1 << 19)] * 320}).to_feather), "--max-ratio"),
    "lz4": (lambda: pa.compress(b"0,0\n" * (4 << 20), "lz4", asbytes=True) * 10, "--max-ratio"),
    "pickle": (lambda: gzip.compress(pickle.dumps(OTHER)), "a pickle"),
}


@pytest.mark.parametrize("bomb", BOMBS)
def test_what_would_swell_or_run_is_refused(bench, bomb):
    make, cause = BOMBS[bomb]
    verdict = bench.verdicts(make(), ratio=2)[-1]
    assert verdict.verdict == "unreadable"
    assert cause in verdict.reason


@pytest.mark.parametrize("form", ["html", "mysql dump", "xml elements", "word", "stata"])
def test_the_vendors_own_table_is_not_taken_from_these(tmp_path, form):
    (tmp_path / "t").write_bytes(EXPORTS[form](OTHER))
    with pytest.raises(TableError, match="only a scan reads"), own_file(tmp_path / "t") as source, source.table():
        pass


def test_markdown_that_an_earlier_release_took_for_delimited_text_is_found_again(tmp_path):
    (tmp_path / "t").write_bytes(b"|a|b|\n|-|-|\n|1|2|\n")
    with Source(tmp_path / "t", Limits()) as source:
        assert [table.format for table in tables_called(source, [None])] == ["csv"]
