import pandas as pd
import pytest

from auditor.engine.texts import found_again
from auditor.tables.limits import Limits, TableError
from auditor.tables.match import replay
from auditor.tables.read.source import Source, own_file
from auditor.tables.reshape.steps import tables_called
from auditor.tables.scan.survey import Surveyor, count_rows
from tests.documents.pages import skip_typesetting
from tests.support import read_text
from tests.tables.disguises import SHAPES, melted
from tests.tables.savers import text, zipped


def rows_again(bench, path, survey):
    """The planned columns, read as `verify` reads them: by the members and matchings alone."""
    (reading,), model, found = survey.readings, bench.dataset.model, []
    with Source(path, Limits()) as source:
        tables = zip(tables_called(source, survey.parts or [survey.member]), reading.matchings, strict=True)
        for table, record in found_again(tables, model, None):
            matching = replay(record, bench.dataset.reference.labels)
            count_rows(table, [(model, matching)], [lambda _, rows: found.append(pd.DataFrame(rows))])
    return pd.concat(found)[list(model.plan.columns)].apply(
        lambda c: c.map(bench.dataset.reference.labels[c.name].__getitem__)
    )


def same_rows(ours, theirs):
    return sorted(ours.to_numpy().tolist()) == sorted(theirs[ours.columns].to_numpy().tolist())


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_is_undone_and_can_be_undone_again_from_the_record(bench, shape):
    surveys = bench.survey(SHAPES[shape](bench.copy))
    survey = [survey for survey in surveys if survey.readings][-1]
    assert [(m.key.id, m.log10_p_single) for m in bench.judge(survey).matches] == [("buyer 5", bench.score)]
    again = rows_again(bench, bench.path, survey)
    if survey.places:  # With no stock, a bundle knows only the planned columns, and others share a label with them.
        assert (again.to_numpy() == bench.copy[again.columns].to_numpy()).mean() > 0.9
    else:
        assert same_rows(again, bench.copy)


def test_a_reshaped_table_says_so_and_is_never_clean(bench):
    (survey,) = bench.survey(SHAPES["long form"](bench.table))
    assert survey.member == "#long"
    assert survey.notes == ["reshaped: rows of field and value were joined into records"]
    assert bench.judge(survey).verdict == "inconclusive"


def test_a_file_gets_the_columns_that_its_path_holds(bench, tmp_path):
    bench.copy.to_parquet(tmp_path / "year=2024", partition_cols=["cover", "region"], index=False)
    path = min(tmp_path.rglob("*.parquet"))
    (survey,) = Surveyor([bench.dataset], Limits()).survey(str(path)).tables
    assert "year" not in survey.member
    exhibit = path.rename(tmp_path / "exhibit")
    first = bench.copy.groupby(["cover", "region"]).get_group(
        min(zip(bench.copy["cover"], bench.copy["region"], strict=True))
    )
    assert same_rows(rows_again(bench, exhibit, survey), first)


def test_the_vendors_own_table_is_never_reshaped(bench, tmp_path):
    (tmp_path / "t").write_bytes(text(melted(bench.table)))
    with own_file(tmp_path / "t") as source, source.table() as table:
        assert table.names == ["row", "attribute", "value"]


@pytest.mark.parametrize("member", ["#sideways", "other#long"])
def test_steps_that_lead_nowhere_are_refused(bench, tmp_path, member):
    (tmp_path / "t").write_bytes(text(melted(bench.table[:50])))
    with Source(tmp_path / "t", Limits()) as source, pytest.raises(TableError):
        list(tables_called(source, [member]))


@skip_typesetting()
def test_a_bundle_of_reshaped_parts_recomputes(shop):
    leak = read_text(shop / "alder.csv")
    parts = {"a": SHAPES["one-hot"](leak[:1500]), "b": SHAPES["partitioned, in a zip"](leak[1500:])}
    (shop / "leak.zip").write_bytes(zipped(parts))
    whole = shop.json("scan", "leak.zip", code=3)["tables"][-1]
    assert (whole["parts"][0], whole["rows"]) == ("a#one-hot", len(leak))
    shop.json("disclose", whole["finding"], "--out", "bundle.zip", "--yes")
    assert shop.json("verify", "bundle.zip", "--trust", "root.pem")["recomputed"]
