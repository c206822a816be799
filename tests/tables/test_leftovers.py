import numpy as np
import pandas as pd
import pytest

from auditor.tables.limits import Limits
from auditor.tables.scan.survey import Surveyor
from tests.tables import disguises
from tests.tables.savers import SAVERS, text


def words(verdicts):
    return {verdict.verdict for verdict in verdicts}


@pytest.mark.parametrize("form", disguises.HIDDEN)
def test_a_file_that_hides_marked_rows_is_never_clean(bench, form):
    # The limit spares the long files a search for their shape.
    verdicts = bench.verdicts(disguises.HIDDEN[form](bench.copy, bench.table), loaded_mib=8)
    assert words(verdicts) - {"unrelated", "no_mark"}
    assert all(verdict.reason for verdict in verdicts if verdict.verdict in ("inconclusive", "unreadable"))


@pytest.mark.parametrize("form", ["csv", "titles and empty rows", "sheet with a footer", "json columns", "sqlite"])
def test_an_unmarked_table_with_columns_of_its_own_is_still_clean(bench, form):
    table = bench.table.assign(sex=["Male", "Female"] * 600, remark=[f"call {i}" for i in range(1200)])
    assert words(bench.verdicts(SAVERS[form](table))) == {"no_mark"}


@pytest.mark.parametrize("form", ["csv", "parquet", "json split", "xlsx"])
def test_a_table_that_shares_a_column_or_two_is_unrelated(bench, form):
    shared = bench.table[["region", "claimed"]].set_axis(["area", "paid"], axis=1)
    table = shared.assign(sex=["Male", "Female"] * 600, n=range(1200), land=["Mexico", "India", "Peru"] * 400)
    assert words(bench.verdicts(SAVERS[form](table))) == {"unrelated"}


def test_prose_that_uses_our_words_now_and_then_is_unrelated(bench):
    random, labels = np.random.default_rng(0), np.unique(bench.table.to_numpy())
    reviews = [f"{'lorem ipsum dolor ' * 60}{random.choice(labels)}" for _ in range(5000)]
    table = pd.DataFrame({"id": range(6000), "review": ["fine"] * 1000 + reviews})
    assert words(bench.verdicts(text(table.assign(review=table["review"] + table["id"].astype(str))))) == {"unrelated"}


def test_rows_of_letters_are_noticed_without_their_header(make_bench):
    def letters(seed):
        random = np.random.default_rng(seed)
        return pd.DataFrame({f"trait {i}": random.choice(list("abcdefghijklm")[i : i + 4], 1500) for i in range(8)})

    bench = make_bench(letters(1), letters(2), x=["trait 0", "trait 1"], y=["trait 2"], scheme="marginal", p_w=0.3)
    assert words(bench.verdicts(disguises.filler(8, 3000))) == {"unrelated"}
    assert "unrelated" not in words(bench.verdicts(disguises.filler(8, 3000) + text(bench.copy[:20], header=False)))


def test_labels_in_a_path_are_noticed(bench, tmp_path):
    row = bench.copy.iloc[0]
    path = tmp_path / row["region"] / row["occupation"] / f"{row['vehicle']}.csv"
    path.parent.mkdir(parents=True)
    path.write_bytes(text(bench.copy[["claimed"]].assign(n=1)))
    (table,) = Surveyor([bench.dataset], Limits()).survey(str(path)).tables
    assert "its path holds" in table.leftover_doubt
