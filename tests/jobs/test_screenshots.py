"""From a screenshot to a report and a bundle, through the commands."""

import json
import shutil
import zipfile

import numpy as np
import pypdf
import pytest

from auditor.tables.read.pictures.transcript import Transcript, Word
from tests.jobs.test_order import shop, shuffled_once  # noqa: F401
from tests.support import ALDER, BIRCH, named, pdf_text
from tests.tables import savers
from tests.tables.screenshots import BROWSER, drawn, saved, screenshots, table_of
from tests.web.visitor import Visitor

pytestmark = pytest.mark.skipif(not shutil.which("tesseract"), reason="Tesseract is not on the PATH")
SHOWN = ["region", "occupation", "housing", "vehicle", "channel", "premium"]


def rows(shop, start, count):  # noqa: F811
    return shop.read("birch.csv")[SHOWN][start : start + count]


def checks(shop, *arguments, **environment):  # noqa: F811
    verified = shop.json("verify", "bundle.zip", "--trust", "root.pem", *arguments, **environment)
    return {each["name"]: each["passed"] for each in verified["checks"]}


def picture_in(report):
    image = pypdf.PdfReader(report).pages[0].images[0]  # pages share their resources
    assert not image.indirect_reference.get_object()["/Interpolate"].value  # PDF/A forbids it
    return np.asarray(image.image.convert("RGB")).astype(int)


def test_a_picture_names_its_buyer_is_shown_in_the_report_and_verifies_without_tesseract(shop, tmp_path):  # noqa: F811
    lines = [["Got from", ALDER, *[""] * 4], *rows(shop, 0, 8).to_numpy().tolist()]
    (shop / "rows.png").write_bytes(saved(drawn(lines), "PNG"))
    entry = shop.scan("rows.png", "--reports", "reports")
    assert (named(entry), entry["rows"], entry["format"]) == ([BIRCH], 8, "picture")

    assert "The 8 rows found, framed and numbered" in pdf_text(shop / entry["reports"][0])
    visitor = Visitor(shop)
    (shown,) = visitor.links(f"/findings/{entry['finding']}", f"/findings/{entry['finding']}/pictures/")
    assert visitor.get(shown).data.startswith(b"\xff\xd8")
    pixels = picture_in(shop / entry["reports"][0])
    is_edge = (pixels[..., 0] - pixels[..., 1] > 100).mean(axis=1) > 0.5
    assert np.count_nonzero(is_edge[1:] & ~is_edge[:-1]) == 2 * 8
    is_blacked_out = (pixels.max(axis=2) < 40).sum(axis=1) > 200
    assert is_blacked_out[: is_edge.argmax()].sum() > 30  # the other buyer's name

    shop.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    (transcript,) = json.loads(zipfile.ZipFile(shop / "bundle.zip").read("transcripts.json")).values()
    assert lines[1][-1] in [word[0] for word in transcript["words"]]
    assert [checks(shop)[name] for name in ("relinked", "transcribed")] == [True, True]
    without = checks(shop, PATH=str(tmp_path / "nowhere"))
    assert [without[name] for name in ("recomputed", "relinked", "transcribed")] == [True, True, None]

    shop.json("erase", "exhibit", entry["finding"], "--yes")
    assert not shop.records().observations.all()


@pytest.mark.slow
def test_a_transcript_that_its_picture_does_not_bear_out_is_noted(shop, monkeypatch):  # noqa: F811
    (shop / "rows.png").write_bytes(saved(drawn(rows(shop, 0, 8).to_numpy().tolist()), "PNG"))
    shop.json("disclose", shop.scan("rows.png")["finding"], "--out", "bundle.zip", "--yes")
    other = Transcript("", 0, (Word("nothing", (0, 0, 1, 1), "\n"),))
    monkeypatch.setattr("auditor.tables.read.pictures.tesseract.recognise", lambda *_: other)
    assert [checks(shop)[name] for name in ("relinked", "transcribed")] == [True, False]


@pytest.mark.slow
def test_a_picture_is_disclosed_without_the_rest_of_its_archive(shop, tmp_path):  # noqa: F811
    files = {
        "rows.png": saved(drawn(rows(shop, 9, 8).to_numpy().tolist()), "PNG"),
        "logo.png": saved(drawn([["Rows for sale"]]), "PNG"),
    }
    (shop / "all.zip").write_bytes(savers.zipped(files))
    (entry,) = filter(named, shop.json("scan", "all.zip", code=None)["tables"])
    shop.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes", "--member-only")
    found = checks(shop, "--exhibit", "all.zip", PATH=str(tmp_path / "nowhere"))
    assert [found[name] for name in ("exhibit", "relinked", "transcribed")] == [True, True, None]


@pytest.mark.slow
def test_pictures_too_small_alone_are_pooled(shop):  # noqa: F811
    (shop / "pages").mkdir()
    for page in range(11):
        (shop / f"pages/{page}.png").write_bytes(saved(drawn(rows(shop, 500 * page + 9, 3).to_numpy().tolist()), "PNG"))
    (entry,) = (each for each in shop.json("scan", "pages", code=None)["tables"] if (each["rows"] or 0) > 3)
    assert named(entry) == [BIRCH]
    shop.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    assert checks(shop)["transcribed"]


@pytest.mark.slow
@pytest.mark.skipif(not BROWSER, reason="Chromium is not on the PATH")
def test_a_browsers_screenshots_name_the_buyer(shop):  # noqa: F811
    shown = table_of(rows(shop, 700, 12))
    for picture in screenshots([(style, shown) for style in ("dark", "clipped", "jpeg")]):
        (shop / "shot").write_bytes(picture)
        assert named(shop.scan("shot")) == [BIRCH]
