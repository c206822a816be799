import pytest

from auditor.study import reproduce
from tests.support import Shop


def test_simulations_one_to_three():
    rows = list(reproduce.true_positives(seed=0, repeats=1))
    assert [row["named_at_10000"] for row in rows] == [1] * 12
    assert all(row["p_value"] == 1 / 501 for row in rows)
    for number in (1, 2):
        ratios = [row["over_paper"] for row in rows if row["simulation"] == number]
        assert sum(ratios) / 4 == pytest.approx(1, abs=0.25)


@pytest.mark.slow
def test_command_writes_tables_and_plots(tmp_path):
    chosen = ("hash_uniformity", "distortion", "replacement", "false_positives", "wrong_keys")
    result = Shop(tmp_path).json("reproduce", "--out", "out", *(f"--only={name}" for name in chosen))
    assert all(row["chi_square_p"] > 0.001 for row in result["hash_uniformity"])
    assert all(0 < row["total_variation"] <= row["p_w"] + 0.002 for row in result["distortion"])
    assert result["replacement"][0]["distance"] < 0.05 < 0.4 < result["replacement"][7]["distance"]
    assert all(row["least"] < row["rate"] < row["most"] for row in result["false_positives"])
    # Only nearly flat laws at p_w 0.1 pass far more often than the level.
    assert [row["rate"] > 0.05 for row in result["false_positives"]] == [False, False, True, False]
    assert all(row["prior_test_accepts"] > 0.9 and row["key_test_accepts"] <= 0.01 for row in result["wrong_keys"])
    assert (tmp_path / "out/wrong_keys.png").read_bytes().startswith(b"\x89PNG")
    assert "Simulation 5" in (tmp_path / "out/results.txt").read_text()
