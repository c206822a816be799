import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from auditor.tables.limits import Limits, TableError
from auditor.tables.read.content import PIECE_BYTES
from auditor.tables.read.formats.encoding import text_encoding
from auditor.tables.read.source import own_file
from auditor.tables.write import Change, write_copy
from tests.support import ALDER
from tests.tables.savers import text

CITIES = {
    "cp1252": ["España", "Tromsø", "5 €"],
    "cp1250": ["Łódź", "Plzeň", "Šťáhlavy"],
    "iso8859-2": ["Łódź", "Poznań", "Elbląg"],
    "cp1251": ["Москва", "Казань", "Пермь"],
    "cp1253": ["Αθήνα", "Πάτρα", "Βόλος"],
    "cp850": ["Zürich", "Málaga", "Århus"],
    "cp932": ["東京", "おおさか", "京都"],
    "utf-8-sig": ["Łódź", "東京", "\ufffd"],
    "utf-16": ["Łódź", "東京", "a"],
    "utf-16-be": ["Lodz", "Tokyo", "Rome"],
    "utf-32": ["Łódź", "東京", "a"],
}


def cities(encoding, rows=600, seed=0):
    random = np.random.default_rng(seed)
    labels = {"shop": [f"shop {i}" for i in range(30)], "city": CITIES[encoding], "size": list("SML")}
    return pd.DataFrame({name: random.choice(some, rows) for name, some in labels.items()})


def read(path, data, encoding=None):
    """The cities, the doubt, and a copy in which nothing was edited."""
    path.write_bytes(data)
    with own_file(path, Limits(encoding=encoding)) as source, source.table() as table:
        parts, copy = [(chunk, table.labels(chunk, [1])[0]) for chunk in table.chunks()], io.BytesIO()
        if not table.remarks.doubt:
            write_copy(table, [Change(c, np.ones(len(a), bool), {}) for c, a in parts], copy, Path("copy.csv"))
        return {label for _, array in parts for label in array.to_pylist()}, table.remarks.doubt, copy.getvalue()


@pytest.mark.parametrize("encoding", CITIES)
def test_text_comes_back_byte_for_byte_whatever_is_guessed(tmp_path, encoding):
    data = text(cities(encoding), encoding)
    assert read(tmp_path / "t", data)[1:] == (None, data)
    assert read(tmp_path / "t", data, encoding) == (set(CITIES[encoding]), None, data)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16", "utf-32"])
def test_common_encodings_need_no_option(tmp_path, encoding):
    assert read(tmp_path / "t", text(cities(encoding), encoding))[0] == set(CITIES[encoding])


@pytest.mark.parametrize("encoding", ["cp1250", "iso8859-2", "cp850", "cp932", "cp1251", "cp1253"])
def test_a_wrong_guess_keeps_the_score(make_bench, encoding):
    plan = {"x": ["shop", "size"], "y": ["city"], "scheme": "marginal", "p_w": 0.3}
    bench = make_bench(cities(encoding, 4000, 1), cities(encoding, 2000, 2), **plan)
    assert bench.scores(text(bench.copy, encoding)) == [("buyer 5", bench.score)]


def test_the_first_accent_may_come_late(tmp_path):
    data = b"id,city\n" + b"1,York\n" * (PIECE_BYTES // 6) + "2,Malmö\n".encode("cp1252")
    assert read(tmp_path / "t", data) == ({"York", "Malmö"}, None, data)


def test_bytes_that_the_named_encoding_lacks_are_a_doubt(tmp_path):
    assert "--encoding" in read(tmp_path / "t", text(cities("cp1252"), "cp1252"), "utf-8")[1]


@pytest.mark.parametrize("name", ["klingon", "zip", "rot13", ""])
def test_what_is_no_text_encoding_is_refused(name):
    with pytest.raises(TableError, match="not a text encoding"):
        text_encoding(name)


def test_a_named_encoding_reaches_every_command(shop):
    def save(name, table):
        (shop / name).write_bytes(text(table, "cp1250"))
        return name

    told = ("--encoding", "windows-1250")
    buyers = save("buyers.csv", pd.DataFrame({"buyer": ["Łoś sp. z o.o."], "seats": [2]}))
    assert shop.json("buyer", "import", buyers, *told)["added"] == ["Łoś sp. z o.o."]
    plan = (save("r.csv", cities("cp1250", 3000, 1)), "--x", "shop,size", "--y", "city", "--scheme", "marginal")
    assert "give --encoding" in str(shop.json("dataset", "plan", *plan))
    assert "give --encoding" not in str(shop.json("dataset", "add", "pl", *plan, "--p-w", 0.3, *told))
    save("t.csv", cities("cp1250", 2000, 2))
    for out, encoding in (("c.csv", "cp1250"), ("c.tsv", "utf-8")):
        assert shop.json("mark", "pl", "t.csv", "--buyer", ALDER, "--out", out, *told)["deliveries"][0]["traceable"]
        assert set(pd.read_csv(shop / out, sep=None, engine="python", encoding=encoding)["city"]) == set(
            CITIES["cp1250"]
        )
    (found,) = shop.json("scan", "c.csv", *told, code=3)["tables"]
    assert found["notes"] == ["not UTF-8; read as cp1250"]
    assert shop.json("watch", "add", ".", "--every", "1h", *told)["limits"]["encoding"] == "cp1250"
