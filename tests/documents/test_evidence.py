import json
import re
import subprocess
import sys
from pathlib import Path

import pypdf
import pytest
from pyhanko.pdf_utils import generic
from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter

from tests.support import ALDER, BIRCH, CEDAR, Shop, needs_noto, pdf_text
from vault.keys import secret_of


def tool(*arguments, cwd):
    return subprocess.run(arguments, cwd=cwd, capture_output=True, text=True, check=False)


def test_independent_tools_accept_the_report(case):
    signature = tool("pdfsig", "report.pdf", cwd=case.folder).stdout
    assert "Signature is Valid" in signature
    assert "Total document signed" in signature
    tool("pdfdetach", "-savefile", "evidence.json", "report.pdf", cwd=case.folder)
    case.json("report", case.finding, "--copy", "--out", "copy.pdf", "--evidence", "own.json")
    assert (case / "evidence.json").read_bytes() == (case / "own.json").read_bytes()
    assert json.loads((case / "evidence.json").read_bytes())["result"]["log10_p"] == case.entry["matches"][0]["log10_p"]


def test_the_printed_pyhanko_command_works(case):
    printed = re.search(r"pyhanko sign validate .*?REPORT\.pdf", pdf_text(case / "report.pdf"))[0]
    arguments = printed.replace("ROOT.pem", "root.pem").replace("REPORT.pdf", "report.pdf").split()[1:]
    pyhanko, stranger = Path(sys.executable).with_name("pyhanko"), Shop(case / "stranger")
    assert "judged VALID" in tool(pyhanko, *arguments, cwd=case.folder).stdout
    stranger.create()
    (case / "root.pem").unlink()
    stranger.json("vault", "certificate", "--out", case / "root.pem")
    assert "judged INVALID" in tool(pyhanko, *arguments, cwd=case.folder).stdout
    assert "signer not trusted" in case.fails("verify", "report.pdf", "--trust", "root.pem")


def test_the_report_says_what_it_must_and_claims_no_more(case):
    pages, text = pypdf.PdfReader(case / "report.pdf").pages, pdf_text(case / "report.pdf")
    first = " ".join(pages[0].extract_text().split())
    for part in ("What was examined", ALDER, "How often chance", "does not show", "unreviewed", case.entry["sha256"]):
        assert part in first
    for part in (
        "K-9",
        "a market",
        "C-17",
        "older than the exhibit",
        "own clock",
        "902(13)",
        f"Page 2 of {len(pages)}",
    ):
        assert part in text
    assert not re.search(r"admissib|\bprov(ed|es|en)\b|\bproof\b", text, re.IGNORECASE)


def test_no_document_holds_a_secret_or_another_buyers_name(case):
    delivery = case.json("delivery", "list")["deliveries"][0]["id"]
    for name in ("receipt.pdf", "receipt.p7m"):
        case.json("delivery", "receipt", delivery, "--out", name)
        assert case.json("verify", name, "--trust", "root.pem")["document"]["contract"] == "C-17"
    with case.open() as vault:
        forbidden = [BIRCH, CEDAR, *(secret_of(key).hex() for key in vault.keys.all())]
    held = (case / "receipt.p7m").read_bytes().decode("latin-1")
    for name in ("report.pdf", "receipt.pdf"):
        attached = pypdf.PdfReader(case / name).attachments.values()
        held += pdf_text(case / name) + "".join(files[0].decode("latin-1") for files in attached)
    assert ALDER in held
    assert [word for word in forbidden if word in held] == []


def append_update(path):
    with path.open("r+b") as stream:
        writer = IncrementalPdfFileWriter(stream)
        writer.root["/Lang"] = generic.TextStringObject("fr")
        writer.update_root()
        writer.write_in_place()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda p: p.write_bytes((d := p.read_bytes())[:2000] + bytes([d[2000] ^ 1]) + d[2001:]), "altered"),
        (lambda p: p.write_bytes(p.read_bytes() + b"more"), "trailing bytes"),
        (append_update, "revised after signing"),
        (lambda p: p.write_bytes(p.read_bytes()[:5000]), "no whole signature"),
        (lambda p: p.write_bytes(b""), "no whole report"),
    ],
)
def test_verify_refuses_each_change_in_its_own_words(case, change, words):
    arguments = ("verify", "report.pdf", "--trust", "root.pem", "--vault", "nowhere")
    assert case.json(*arguments)["kind"] == "evidence"
    change(case / "report.pdf")
    assert words in case.fails(*arguments)


def test_a_new_report_cites_the_old_one_and_the_review(case):
    first = case.json("finding", "show", case.finding)["reports"][0]["id"]
    delivery = case.json("delivery", "list")["deliveries"][0]["id"]
    case.json("delivery", "acknowledge", delivery, "--by", "their counsel")
    case.json(
        "finding", "review", case.finding, "--status", "confirmed", "--reason", "checked by hand", "--reviewer", "Ex"
    )
    case.json("signing", "renew")
    assert "already exists" in case.fails("report", case.finding, "--out", "report.pdf")
    assert case.json("report", case.finding, "--out", "new.pdf", "--declaration", "draft.txt")["replaces"] == first
    text = pdf_text(case / "new.pdf")
    assert all(part in text for part in (first, "Adopted by Ex", "their counsel"))
    assert "checked by hand" not in text
    assert "unreviewed" not in text
    assert case.entry["sha256"] in (case / "draft.txt").read_text()
    assert all(case.json("verify", name, "--trust", "root.pem")["ok"] for name in ("report.pdf", "new.pdf"))


@needs_noto
def test_a_name_is_printed_as_typed(shop):
    name = "<b>{{7*7}}</b> ../x Ελλάδα Дом 株式会社 한국 नमक ไทย"
    shop.json("buyer", "add", name)
    shop.json("mark", "customers", "table.csv", "--buyer", name, "--out", "copy.csv")
    (report,) = shop.scan("copy.csv", "--reports", "reports")["reports"]
    assert (shop / report).parent == shop / "reports"
    # A letter that no font has would stand as its code point.
    assert name in pdf_text(shop / report)


def test_a_missing_system_library_gets_one_line(case):
    (case / "lacking").mkdir()
    (case / "lacking/weasyprint.py").write_text("raise OSError(\"cannot load library 'libpango-1.0-0': not found\")")
    outcome = case.run("report", case.finding, "--out", "new.pdf", PYTHONPATH=str(case / "lacking"))
    assert (outcome.code, len(outcome.err.splitlines())) == (1, 1)
    assert "libpango" in outcome.err
