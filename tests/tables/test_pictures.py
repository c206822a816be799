"""Recognising pictures: in each format, inside documents, and within limits."""

import base64
import io
import shutil
from email.message import EmailMessage

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw

from auditor.tables.frames import read_frame
from auditor.tables.limits import Limits, TableError
from auditor.tables.read.pictures.cleaning import clean
from auditor.tables.read.pictures.transcript import Transcript, Word
from auditor.tables.read.source import Source
from tests.tables import exports, savers
from tests.tables.screenshots import drawn, saved

pytestmark = pytest.mark.skipif(not shutil.which("tesseract"), reason="Tesseract is not on the PATH")
ROWS = [["Midlands", "48213", "premium"], ["Islands", "7762", "standard"]]
TEXT = "".join("\t".join(row) + "\n" for row in ROWS)
PLAIN = drawn(ROWS)
PNG, DOT = saved(PLAIN, "PNG"), saved(Image.new("RGB", (16, 16)), "PNG")


def pictures(folder, data):
    (folder / "t").write_bytes(data)
    with Source(folder / "t", Limits()) as source:
        return {t.member: t.picture.transcript.text for t in source.tables(is_suspect=True) if t.picture}


def striped():
    picture = drawn(ROWS, ink="white", ground="#246")
    picture.paste(drawn(ROWS, ink="#555", ground="#eee").crop((0, 42, picture.width, 96)), (0, 42))
    for x in (4, 100, 180, picture.width - 4):
        ImageDraw.Draw(picture).line((x, 0, x, picture.height), "#888")
    return picture


def on_its_side():
    exif = Image.Exif()
    exif[0x112] = 6
    return saved(PLAIN.rotate(90, expand=True), "JPEG", exif=exif)


def scanned():
    paper = drawn(ROWS, 36, "#333", "#ddd").convert("L").rotate(2.5, Image.Resampling.BICUBIC, True, fillcolor=221)
    shades = (
        np.asarray(paper) - np.linspace(0, 45, paper.width) + np.random.default_rng(0).normal(0, 5, paper.size[::-1])
    )
    return Image.fromarray(shades.clip(0, 255).astype(np.uint8))


FILES = {
    "webp": lambda: saved(PLAIN, "WEBP"),
    "gif": lambda: saved(PLAIN, "GIF"),
    "bmp": lambda: saved(PLAIN, "BMP"),
    "cmyk": lambda: saved(PLAIN.convert("CMYK"), "JPEG"),
    "16 bits": lambda: saved(Image.fromarray(np.asarray(PLAIN.convert("L")).astype(np.uint16) * 200 + 999), "TIFF"),
    "dark on nothing": lambda: saved(drawn(ROWS, ground=(0, 0, 0, 0), mode="RGBA"), "PNG"),
    "light on nothing": lambda: saved(drawn(ROWS, ink="white", ground=(255, 255, 255, 0), mode="RGBA"), "PNG"),
    "stripes and rules": lambda: saved(striped(), "PNG"),
    "turned by its camera": on_its_side,
    "askew and unevenly lit": lambda: saved(scanned(), "JPEG"),
}


@pytest.mark.parametrize("form", FILES)
def test_a_picture_reads_the_same_however_it_was_saved(tmp_path, form):
    assert pictures(tmp_path, FILES[form]()) == {None: TEXT}


def address(data):
    return "data:image/png;base64," + base64.b64encode(data).decode()


def letter():
    message = EmailMessage()
    message.set_content('<img src="cid:rows">', subtype="html")
    for data in (PNG, DOT):
        message.add_related(data, "image", "png", disposition="inline")
    return message.as_bytes()


def word():
    import docx

    document = docx.Document()
    for data in (PNG, DOT):
        document.add_picture(io.BytesIO(data))
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def pasted():
    from weasyprint import HTML

    style = "@page {@top-left {content: url(%s)}}" % address(PNG)  # noqa: UP031
    return HTML(
        string=f"<style>@page {{margin: 4cm}} {style}</style><p>One<p style='break-before: page'>Two"
    ).write_pdf()


DOCUMENTS = {
    "page": (lambda: exports.page(f"<img src='{address(DOT)}'><table><td><img src='{address(PNG)}'>"), ["picture 2"]),
    "style": (lambda: exports.page(f"<style>p {{background: url({address(PNG)})}}</style>" * 2), ["picture 1"]),
    "notebook": (lambda: exports.notebook({"data": {"image/png": base64.encodebytes(PNG).decode()}}), ["picture 1"]),
    "mail": (letter, ["part 2"]),
    "word": (word, ["word/media/image1.png"]),
    "tiff": (lambda: saved(PLAIN, "TIFF", save_all=True, append_images=[striped()]), ["page 1", "page 2"]),
    "scanned pdf": (lambda: saved(scanned(), "PDF", resolution=200), ["page 1"]),
    "letterhead": (pasted, ["page 1"]),
}


@pytest.mark.parametrize("form", DOCUMENTS)
def test_pictures_inside_a_document_are_read_once_and_its_icons_are_not(tmp_path, form):
    make, members = DOCUMENTS[form]
    assert pictures(tmp_path, make()) == dict.fromkeys(members, TEXT)


def test_a_long_picture_is_cut_between_its_lines():
    cleaned = clean(drawn(ROWS * 400, 11))
    strips = list(cleaned.strips())
    assert len(strips) > 1
    assert max(strip.image.height for strip in strips) < 2**15
    assert not any(cleaned.ink[strip.top].any() for strip in strips)


@given(st.lists(st.text("abé", min_size=1), min_size=1, max_size=8), st.data())
def test_a_span_of_a_transcript_is_framed_by_its_words(texts, data):
    transcript = Transcript("", 0, tuple(Word(text, (i, 0, i + 1, 1), " ") for i, text in enumerate(texts)))
    first = data.draw(st.integers(0, len(texts) - 1))
    last = data.draw(st.integers(first, len(texts) - 1))
    span = sum(len(text) + 1 for text in texts[:first]), len(" ".join(texts[: last + 1]))
    assert transcript.boxes([span]) == [(first, 0, last + 1, 1)]


@pytest.mark.parametrize("picture", [PLAIN, Image.new("RGB", (1, 1)), Image.effect_noise((200, 100), 80)])
def test_a_picture_is_never_clean(bench, picture):
    (verdict,) = bench.verdicts(saved(picture, "PNG"))
    assert (verdict.verdict, verdict.lead) == ("inconclusive", None)
    assert "a picture" in verdict.reason


def test_without_tesseract_a_picture_is_unreadable(bench, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    (verdict,) = bench.verdicts(PNG)
    assert verdict.verdict == "unreadable"
    assert "install tesseract-ocr" in verdict.reason


def test_a_large_or_damaged_picture_costs_only_itself(bench, monkeypatch):
    monkeypatch.setattr("PIL.ImageFile.LOAD_TRUNCATED_IMAGES", False)  # WeasyPrint sets it, and readers never import it
    files = {"large.png": saved(Image.new("1", (9000, 9000)), "PNG"), "cut.png": PNG[:900], "stub.png": PNG[:20]}
    large, cut, stub, table = bench.verdicts(savers.zipped({**files, "t.csv": bench.copy.to_csv(index=False).encode()}))
    assert "64 megapixels in a picture (--max-megapixels)" in large.reason
    assert all("damaged or cut short" in verdict.reason for verdict in (cut, stub))
    assert table.verdict == "attributed"
    (page,) = bench.verdicts(saved(Image.new("1", (1100, 1000)), "PDF"), megapixels=1)
    assert "--max-megapixels" in page.reason


def test_a_picture_is_no_table_to_sell(tmp_path):
    (tmp_path / "t").write_bytes(PNG)
    with pytest.raises(TableError, match="a picture, which only a scan reads"):
        read_frame(tmp_path / "t")
