import subprocess

import pytest

from auditor.errors import AuditorError
from auditor.jobs.admin.doctor import check_renderer
from auditor.pdf import fonts, render
from tests.support import needs_noto, pdf_text

NAME = "Süd Дом 汉 न"


@pytest.fixture
def no_system_fonts(tmp_path, monkeypatch):
    (tmp_path / "fonts.conf").write_text(f"<fontconfig><cachedir>{tmp_path}/cache</cachedir></fontconfig>")
    monkeypatch.setenv("FONTCONFIG_FILE", str(tmp_path / "fonts.conf"))


def test_with_no_fonts_a_page_is_written_and_spells_out_what_it_cannot_draw(tmp_path, no_system_fonts):
    page = tmp_path / "page.pdf"
    page.write_bytes(render.render("base.html", {"title": "Page", "reference": "", "organisation": NAME}, {}))
    assert "Süd Дом [U+6C49] [U+0928]" in pdf_text(page)
    embedded = subprocess.run(["pdffonts", page], capture_output=True, text=True).stdout.splitlines()[2:]
    assert {line.split()[-5] for line in embedded} == {"yes"}


def test_doctor_names_missing_scripts_and_fails_if_a_buyer_needs_one(empty, no_system_fonts):
    assert f"no font for {', '.join(fonts.SAMPLES)}" in check_renderer()
    empty.json("buyer", "add", NAME)
    with empty.records() as records, pytest.raises(AuditorError, match=r"2 of the letters.*fonts-noto-cjk"):
        check_renderer(records)


@needs_noto
def test_the_systems_fonts_are_used():
    assert render.without_a_font("".join(fonts.SAMPLES.values()) + "\U0003fffd") == {"\U0003fffd"}
