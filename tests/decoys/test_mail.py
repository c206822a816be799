"""Decoys in suspects: letters, mailboxes, pages and tables."""

import mailbox
import zipfile
from urllib.parse import quote

import pandas as pd
import pypdf
import pytest

from auditor.watermark.marks.decoys.addresses import spell
from tests.contacts import DOMAIN, decoys_in, letter
from tests.documents.pages import Page, report_on
from tests.support import ALDER, BIRCH, named
from tests.web.visitor import Visitor

LATE = "Mon, 05 Jan 2099 10:00:00 +0000"


def save(shop, name, message):
    (shop / name).parent.mkdir(exist_ok=True)
    (shop / name).write_bytes(bytes(message))
    return name


def scan(shop, *paths):
    return shop.json("scan", *paths, code=None)["tables"]


def test_one_letter_names_the_buyer_in_the_report_the_console_and_a_bundle(listed):
    address = listed.alder[2]
    save(listed, "one.eml", letter(address, html=f"<p>Sent to <a href='/stop?a={quote(address)}'>you</a></p>"))
    page, entry = report_on(listed, "one.eml")
    assert (named(entry), entry["matches"][0]["tests_passed"]) == ([ALDER], ["decoys"])
    row = listed.read("alder.csv").set_index("email").loc[address]
    for shown in (page.first, Visitor(listed).read(f"/findings/{entry['finding']}")):
        for part in ("from offers@broker.example, dated 2026-11-03 08:30", "lawful mail", address, row.last_name):
            assert part in shown
    assert "is addressed to a decoy" in page.first
    assert not any(other.partition("@")[0] in page.everything for other in {*listed.alder, *listed.birch} - {address})
    assert "offers@broker.example" in listed.run("finding", "show", entry["finding"]).out
    listed.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    checks = listed.json("verify", "bundle.zip", "--trust", "root.pem")
    assert checks["ok"], checks


def test_any_suspect_is_searched(listed):
    address, folder = listed.alder[0], listed / "found"
    texts = {
        "page.html": f"<html><body><div>Write to {address.upper().replace('@', '&#64;')}</div></body></html>",
        "link.html": f"<html><body><table><tr><th>a</th></tr><tr><td><a href='mailto:{address}'>x</a></table>",
        "paste.txt": f"leads for sale\n\nMail{address.replace('@', ' [at] ')} and more\n",
        "only.txt": address,
        "rows.json": f'[{{"to": "{address}", "n": 1}}]',
        "bare.eml": f"From: a@b.example\nTo: undisclosed-recipients:;\nDelivered-To: {address}\nSubject: x\n\n",
    }
    folder.mkdir()
    for name, text in texts.items():
        (folder / name).write_text(text)
    pd.DataFrame({"x": ["a@b.example", address]}).to_parquet(folder / "column.parquet")
    pd.DataFrame({"x": ["a@b.example", address]}).to_excel(folder / "column.xlsx")
    found = [(entry["path"], named(entry)) for entry in scan(listed, "found") if entry["matches"]]
    assert found == [(f"found/{path.name}", [ALDER]) for path in sorted(folder.iterdir())]


def test_other_mail_and_guesses_name_nobody(listed):
    save(listed, "spam.eml", letter(f"info@{DOMAIN}"))
    save(listed, "guess.eml", letter(f"{spell(12345).joined()}@{DOMAIN}"))
    listed.save("part.csv", listed.read("list.csv")[:200])
    spam, guess, part = scan(listed, "spam.eml", "guess.eml", "part.csv")
    assert (spam["verdict"], guess["verdict"], part["verdict"]) == ("unrelated", "inconclusive", "inconclusive")
    assert "fits no key" in guess["reason"]
    assert "no decoy" in part["reason"]


def test_a_whole_copy_gives_one_finding_whose_bundle_verifies(listed):
    page, entry = report_on(listed, "alder.csv")
    assert "5 of the 5 decoy addresses" in page.first
    listed.json("disclose", entry["finding"], "--out", "bundle.zip", "--yes")
    assert listed.json("verify", "bundle.zip", "--trust", "root.pem")["ok"]


def test_a_growing_mailbox_raises_each_letter_once_and_discloses_only_that_one(listed):
    (listed / "mail").mkdir()
    box, inbox = mailbox.mbox(listed / "mail/box"), mailbox.Maildir(listed / "mail/inbox")
    listed.json("watch", "add", "mail", "--every", "1h", "--settle", 0)

    def run():
        box.flush()
        listed.run("watch", "run", "--once")
        return listed.json("finding", "list")["findings"]

    box.add(letter("friend@elsewhere.example", text="A private word."))
    box.add(letter(listed.alder[0]))
    assert [named(finding) for finding in run()] == [[ALDER]]
    box.add(letter(listed.birch[0], "other@broker.example"))
    inbox.add(letter(listed.alder[0]))
    inbox.add(letter(listed.alder[1], "third@broker.example"))
    findings = {finding["letter"]["sender"]: finding for finding in run()}
    assert {sender[:5]: named(each) for sender, each in findings.items()} == {
        "offer": [ALDER],
        "other": [BIRCH],
        "third": [ALDER],
    }
    assert len(listed.json("finding", "list")["findings"]) == 3
    listed.json("disclose", findings["other@broker.example"]["id"], "--out", "bundle.zip", "--member-only", "--yes")
    assert listed.json("verify", "bundle.zip", "--trust", "root.pem", "--exhibit", "mail/box")["ok"]
    with zipfile.ZipFile(listed / "bundle.zip") as bundle:
        text = pd.read_parquet(bundle.open("tables/1.parquet")).to_csv()
    assert (listed.birch[0] in text, listed.alder[0] in text, "private" in text) == (True, False, False)


def test_an_allowed_senders_mail_is_counted_once_and_raises_nothing(listed):
    listed.json("subscription", "add", "list", ALDER)
    listed.json(
        "subscription", "add", "list", ALDER, "--allow-sender", "Alder.example", "--allow-sender", "x@y.example"
    )
    for i, sender in enumerate(("news@mail.alder.example", "x@y.example")):
        save(listed, f"lawful/{i}.eml", letter(listed.alder[i], sender, html=f"<p>Sent to {listed.alder[i]}</p>"))
    for _ in range(2):
        assert [entry["allowed"] for entry in listed.json("scan", "lawful")["tables"]] == [True, True]
    (subscription,) = listed.json("subscription", "list")["subscriptions"]
    assert (subscription["letters_allowed"], listed.json("finding", "list")["findings"]) == (2, [])

    listed.json("subscription", "end", subscription["id"])
    attached = letter("friend@elsewhere.example", "x@y.example")
    attached.add_attachment((listed / "alder.csv").read_bytes(), "text", "csv", filename="list.csv")
    letters = {
        "lookalike": (letter(listed.alder[0], "news@notalder.example"), ALDER),
        "neighbour": (letter(listed.alder[0], "z@y.example"), ALDER),
        "others": (letter(listed.birch[0], "x@y.example"), BIRCH),
        "pasted": (letter(listed.alder[0], "x@y.example", text="\n".join(listed.alder)), ALDER),
        "attached": (attached, ALDER),
        "late": (letter(listed.alder[0], "x@y.example", LATE), ALDER),
    }
    paths = [save(listed, f"{name}.eml", message) for name, (message, _) in letters.items()]
    found = [named(entry) for entry in scan(listed, "lawful", *paths) if entry["matches"]]
    assert found == [[buyer] for _, buyer in letters.values()]
    assert "no address like" in listed.fails("subscription", "add", "list", ALDER, "--allow-sender", "anyone")


@pytest.mark.parametrize(
    "header", [b"From: =?x?b?!?= \xff\nDate: soon\n", b"From: <b>@x.example\nDate: 1 Jan 99999 1:1\n"]
)
def test_a_letter_with_broken_fields_still_gets_its_report(listed, header):
    save(listed, "odd.eml", header + f"To: {listed.alder[0]}\nSubject: x\n\nHello".encode())
    entry = listed.scan("odd.eml", "--reports", "reports")
    page = Page(listed / entry["reports"][0])
    assert "with no date" in page.first
    assert "<b>@" not in page.html


@pytest.mark.slow
def test_a_letters_finding_goes_through_every_paper_and_page(listed):
    save(listed, "one.eml", letter(listed.alder[0], "news@birchinsights.example"))
    finding = listed.scan("one.eml")["finding"]
    listed.json("case", ALDER, "--out", "case.pdf")
    assert "lawful mail" in Page(listed / "case.pdf").text
    assert "birch" not in Page(listed / "case.pdf").everything.lower()
    listed.json("notice", finding, "--to", "buyer", "--out", "notice.txt")
    assert "1 address that we put in that copy alone" in (listed / "notice.txt").read_text()
    assert f"/findings/{finding}" in Visitor(listed).crawl("/")
    assert "Each copy gains 5 decoy" in listed.run("dataset", "show", "list").out
    assert listed.run("validate", "list", "--trials", 1, "--buyers", 5).code == 0
    save(listed, "two.eml", letter(listed.birch[0]))
    listed.json("erase", "buyer", BIRCH, "--yes")
    assert "birch" not in listed.run("finding", "show", finding, "--json").out.lower()
    assert "erased buyer" in listed.scan("two.eml")["reason"]


def test_page_one_holds_a_letter_to_several_decoys_whole(listed_once, tmp_path):
    shop = listed_once.copy_to(tmp_path)
    addresses = list(decoys_in(shop.read("alder.csv")).email)
    entry = shop.scan(save(shop, "all.eml", letter(", ".join(addresses))), "--reports", "reports")
    first = " ".join(pypdf.PdfReader(shop / entry["reports"][0]).pages[0].extract_text().split())
    assert sum(first.count(address) == 2 for address in addresses) == 3
    assert "where the file was before it was taken in" in first
