"""A pooled bundle made with --member-only verifies, however its pages were saved."""

import zipfile

import pytest

from tests.documents.pages import skip_typesetting
from tests.jobs.test_pooling import PAGES, pages, scan
from tests.support import ALDER, BIRCH


def write(path, text, encoding="utf-8"):
    path.write_text(text, encoding)


def zipped(path, **tables):
    with zipfile.ZipFile(path, "w") as archive:
        for name, table in tables.items():
            archive.writestr(f"{name}.csv", table.to_csv(index=False))


FORMS = {
    "two tables in a page": lambda at, a, b: write(at.with_suffix(".html"), a.to_html(index=False) + b.to_html()),
    "no header": lambda at, a, b: (a.to_csv(at.with_suffix(".a.csv"), index=False, header=False), b.to_csv(at)),
    "named after buyers": lambda at, a, b: zipped(at.with_suffix(".zip"), **{ALDER: a, BIRCH: b}),
    "a name twice": lambda at, a, b: [t.iloc[:, [*range(t.shape[1]), 0]].to_csv(f"{at}{id(t)}") for t in (a, b)],
    "on its side": lambda at, a, b: (a.T.to_csv(at.with_suffix(".a.csv")), b.to_csv(at, index=False)),
    "records": lambda at, a, b: write(
        at.with_suffix(".json"), f'{{"a": {a.to_json(orient="records")}, "b": {b.to_json(orient="records")}}}'
    ),
    "legacy text": lambda at, a, b: [
        t.assign(note="Größe é").to_csv(f"{at}{id(t)}", index=False, encoding="cp1252") for t in (a, b)
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_it_verifies_with_the_files_and_without(shop, form):
    (shop / "in").mkdir()
    every = pages(shop, range(PAGES + 4))
    for i in range(0, len(every), 2):
        FORMS[form](shop / f"in/{i:02}.csv", *every[i : i + 2])
    with skip_typesetting():
        finding = next(pool["finding"] for pool in reversed(scan(shop, "in")[1]) if pool["matches"])
        shop.json("disclose", finding, "--out", "bundle.zip", "--member-only", "--yes")
    for more in ((), ("--exhibit", "in")):
        outcome = shop.run("verify", "bundle.zip", "--trust", "root.pem", *more)
        assert outcome.code == 0, outcome.out
