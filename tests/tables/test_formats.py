import csv
import io
import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from auditor.tables.frames import read_frame
from tests.support import SHARED, halves, needs_shared, read_text
from tests.tables import savers

SAMPLES = SHARED / "formats"


@pytest.mark.parametrize("form", savers.SAVERS)
def test_every_form_gives_the_same_score(bench, form):
    assert bench.scores(savers.SAVERS[form](bench.copy)) == [("buyer 5", bench.score)]
    assert [path.name for path in bench.path.parent.iterdir()] == ["suspect"]


def test_small_parts_of_one_table_are_tested_together(bench):
    data = savers.zipped({f"part{i}.csv": savers.text(bench.copy[i::60]) for i in range(60)})
    *parts, whole = bench.verdicts(data)
    assert "no_mark" not in {part.verdict for part in parts}
    assert [match.log10_p_single for match in whole.matches] == [bench.score]
    assert len(bench.survey(data)[-1].parts) == 60


CELLS = st.text(st.characters(codec="utf-8", exclude_categories=["Cc"], include_characters='\n\t,;"'), max_size=6)


@given(
    st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=12),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path, pairs, separator, line_end, quoting):
    rows, stream = [[f"r{i}", first, second] for i, (first, second) in enumerate(pairs)], io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator=line_end, quoting=quoting)
    writer.writerows([["row id", "first name", "second name"], *rows])
    (tmp_path / "t").write_bytes(stream.getvalue().encode())
    read = read_frame(tmp_path / "t").to_numpy().tolist()
    assert [[cell.strip(" ") for cell in row] for row in read] == [[cell.strip(" ") for cell in row] for row in rows]


@needs_shared
@pytest.mark.slow
def test_adult_in_other_formats_and_disguises(make_bench):
    bench = make_bench(*halves("adult"))
    typed = pd.read_csv(io.BytesIO(savers.text(bench.copy)))
    for form in ("parquet", "json lines", "sqlite", "no header", "zst"):
        assert bench.scores(savers.SAVERS[form](typed)) == [("buyer 5", bench.score)], form
    leak = bench.copy.sample(20_000, random_state=0).sample(frac=1, axis=1, random_state=0)
    coded = leak.apply(
        lambda c: c.map({v: i for i, v in enumerate(c.drop_duplicates().sample(frac=1, random_state=1))})
    )
    assert bench.named(savers.text(coded.set_axis([f"v{i}" for i in range(15)], axis=1))) == ["buyer 5"]


@needs_shared
@pytest.mark.parametrize("name", ["comma_in_quotes", "escaped_quotes", "quotes_and_newlines", "utf8"])
def test_csv_spectrum(name):
    expected = json.loads((SAMPLES / f"csv-spectrum/{name}.json").read_bytes())
    for suffix in ("csv", "json"):
        assert read_frame(SAMPLES / f"csv-spectrum/{name}.{suffix}").to_dict("records") == expected


@needs_shared
@pytest.mark.parametrize(
    ("name", "member", "expected"),
    [
        ("test_utf8_bom.csv", None, "foo,bar,baz/1,2,3/4,5,ʤ"),
        ("test_utf16_little.csv", None, "a,b,c/1,2,3/4,5,ʤ"),
        ("test_latin1.csv", None, "a,b,c/1,2,3/4,5,©"),
        ("mac_newlines.csv", None, "a,b,c/1,2,3/Once upon\ra time,5,6"),
        ("dummy.tsv", None, "a,b,c/1,2,3"),
        ("dummy.csv.gz", None, "a,b,c/1,2,3"),
        ("sheets.xlsx", "ʤ", "a,b,c/1,2,3"),
    ],
)
def test_small_csvkit_samples(name, member, expected):
    frame = read_frame(SAMPLES / "csvkit" / name, member)
    assert "/".join(map(",".join, [frame.columns, *frame.to_numpy()])) == expected


@needs_shared
@pytest.mark.parametrize(
    ("name", "member", "expected"),
    [
        ("csvkit/testjson_multiline.json", None, "csvkit/testjson_multiline_converted.csv"),
        ("csvkit/test.xlsx", None, "csvkit/testxlsx_converted.csv"),
        ("csvkit/sheets.xlsx", "data", "csvkit/testxlsx_converted.csv"),
        ("csvkit/test_skip_lines.xlsx", None, "csvkit/testxlsx_converted.csv"),
        (
            "parquet-testing/delta_encoding_optional_column.parquet",
            None,
            "parquet-testing/delta_encoding_optional_column_expect.csv",
        ),
    ],
)
def test_samples_with_an_expected_table(name, member, expected):
    def meaning(cell):
        for read in (float, pd.Timestamp):
            try:
                return read(cell) if cell else ""
            except ValueError:
                continue
        return cell.lower() if cell in ("True", "False") else cell

    ours, theirs = read_frame(SAMPLES / name, member), read_text(SAMPLES / expected)
    assert list(ours.columns[:7]) == [column.strip() for column in theirs.columns[:7]]
    assert ours.map(meaning).to_numpy().tolist() == theirs.map(meaning).to_numpy().tolist()
    assert read_frame(SAMPLES / expected).to_numpy().tolist() == theirs.to_numpy().tolist()


@needs_shared
def test_parquet_with_bytes_and_lists():
    assert read_frame(SAMPLES / "parquet-testing/alltypes_dictionary.parquet").shape == (2, 11)
    assert read_frame(SAMPLES / "parquet-testing/nested_lists.snappy.parquet").shape == (3, 2)
