"""One case, in which every figure, date, hash and name differs from the others. Each must stand in its own place."""

import csv
import hashlib
import io
import math
import re
from datetime import UTC, datetime, timedelta
from itertools import count
from unittest import mock

import pandas as pd
import pytest
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256

from auditor.study.customers import customers
from tests.documents.pages import Page, skip_typesetting
from tests.support import ALDER, BIRCH, BUYERS, CEDAR, Shop

START = (datetime.now(UTC) - timedelta(days=40)).replace(hour=9, minute=0, second=0, microsecond=0)
OURS, FOREIGN = 210, 70


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    shop, days = Shop(tmp_path_factory.mktemp("statements")), count()
    shop.on = {}

    def step(name, *arguments):
        """Each on a day of its own."""
        moment = START + timedelta(days=next(days))
        shop.on[name] = f"{moment:%Y-%m-%d} 09:00:00 UTC"
        with mock.patch("vault.log.datetime", mock.Mock(now=lambda zone: moment)), skip_typesetting():
            return shop.json(*arguments, code=None, TABWITNESS_OPERATOR=f"op-{name}")

    def sell(name, table, buyer, *options):
        return step(name, "mark", "firms", table, "--buyer", buyer, "--out", f"{name}.csv", *options)["deliveries"][0]

    shop.create()
    rows = customers(5500, 5)
    rows = rows.assign(ref=[f"R{i * 7919}" for i in range(len(rows))])
    shop.save("first.csv", rows[:2400])
    shop.save("second.csv", rows[2400:5400])
    shop.dataset = step("register", "dataset", "add", "firms", "second.csv", "--p-w", 0.2)
    step("buyers", "buyer", "add", *BUYERS)
    step("issue", "key", "issue", "firms", "--all-buyers")
    shop.may = sell("may", "first.csv", BIRCH, "--edition", "May", "--contract", "C-5")
    shop.june = sell("june", "second.csv", BIRCH, "--edition", "June", "--contract", "C-6")
    shop.extract = sell("extract", "second.csv", CEDAR, "--where", "cover=" + rows["cover"][0], "--edition", "June")
    step("acknowledge", "delivery", "acknowledge", shop.june["id"], "--by", "their counsel")
    step("void", "delivery", "void", shop.may["id"], "--reason", "sent to nobody")
    leak = shop.read("june.csv")[:OURS]
    shop.edits = int((leak != shop.read("second.csv")[:OURS]).any(axis=1).sum())
    leak = pd.concat([leak, rows[-FOREIGN:]])
    shop.save(f"not {ALDER}.csv", leak.rename(columns={"region": "area"}))
    shop.save("unmarked.csv", rows[2400:3000])
    shop.leak = shop / f"not {ALDER}.csv"
    shop.lead = step("lead", "scan", "unmarked.csv")["tables"][0]["lead"]
    custody = ("--source", "a market", "--case", "K-9", "--examiner", "Ex")
    (shop.entry,) = step("scan", "scan", shop.leak, *custody, "--alpha", 1e-7)["tables"]
    step("again", "scan", shop.leak, "--all-keys")
    finding = shop.entry["finding"]
    shop.earlier = step("earlier", "report", finding, "--out", "earlier.pdf")
    step("doubt", "finding", "review", finding, "--status", "dismissed", "--reason", "unsure", "--reviewer", "Ann")
    step("review", "finding", "review", finding, "--status", "confirmed", "--reason", "checked", "--reviewer", "Bo")
    step("hold", "finding", "hold", finding, "--reason", "a suit")
    files = ("--out", "report.pdf", "--declaration", "draft.txt", "--evidence", "evidence.json")
    shop.made = step("report", "report", finding, *files, "--reason", "a review")
    step("receipt", "delivery", "receipt", shop.june["id"], "--out", "receipt.pdf")
    step("other receipt", "delivery", "receipt", shop.extract["id"], "--out", "extract.pdf")
    shop.audit = step(
        "audit", "audit", "--from", shop.on["june"][:10], "--to", shop.on["scan"][:10], "--out", "audit.pdf"
    )
    step("voided", "report", step("void scan", "scan", "may.csv")["tables"][0]["finding"], "--out", "voided.pdf")
    shop.json("vault", "certificate", "--out", "root.pem")
    with shop.records() as records:
        shop.key = records.keys.first(buyer_id=records.buyers.require(BIRCH).id)
        shop.fingerprint = records.datasets.require("firms").fingerprint
        shop.stock = records.deliveries.get(shop.june["id"]).stock
    shop.report = Page(shop / "report.pdf")
    return shop


def assert_says(text, *parts):
    assert [part for part in parts if part not in text] == []


def test_page_one_names_the_file_the_buyer_and_the_review(case):
    assert_says(
        case.report.first,
        f"Evidence report {case.made['id']} · {case.on['report']} · Case K-9",
        f"Reviewed and confirmed by Bo on {case.on['review']} (self-declared).",
        f"replaces report {case.earlier['id']} of {case.on['earlier']}. Reason: a review",
        f"A table of {OURS + FOREIGN} rows in the file not [withheld].csv, taken in on {case.on['scan']} from a market",
        f"hash is {sha256(case.leak)}",
        f"“firms” that was made for {BIRCH}.",
        "compared with 3 keys. No other buyer's key",
        "threshold for naming a buyer was 1 in 10,000,000.",
    )
    assert not re.search("impossible|void|disclosed|caution", case.report.first)
    assert not re.search(f"{ALDER}|{CEDAR}|{case.key.secret}", case.report.everything)
    assert (case.made["buyer"], case.made["replaces"]) == (BIRCH, case.earlier["id"])
    assert (case / "evidence.json").read_bytes() == case.report.attached["evidence.json"]


def test_page_one_gives_the_extent_and_the_delivery(case):
    ours, edits = map(
        int, re.search(r"About (\d+) of its 280 rows .* at least (\d+) of the edits", case.report.first).groups()
    )
    assert ours == pytest.approx(OURS, abs=8)
    assert 0.8 * case.edits <= edits <= case.edits
    assert_says(case.report.first, "2 deliveries it fits one best (edition June)")
    assert "The delivery that this table fits is void" in Page(case / "voided.pdf").first


def test_the_odds_are_the_corrected_bound_and_no_better(case):
    (match,), text = case.entry["matches"], case.report.text
    single, tests = match["log10_p_single"], case.entry["tests"]

    def stated(log10_p, keys):
        return math.log10(10**log10_p + keys / 2**256)

    corrected = stated(single + math.log10(tests), 3)
    for document in (case.report.first, (case / "draft.txt").read_text()):
        assert re.search(r"1 in 10\^(\d+)", document)[1] == str(math.floor(-corrected))
    logs = map(float, re.findall(r"\(log10 (-[\d.]+)\)", text))
    assert list(logs) == pytest.approx([stated(single, 1) + 0.005, corrected + 0.005], abs=0.0051)
    printed = re.findall(r"p ≤ ([\d.]+) × 10\^−(\d+)", text)
    bounds = [stated(single, 1), corrected, stated(single + math.log10(3 * tests), 9)]
    for (lead, power), bound in zip(printed, bounds, strict=True):
        assert -1e-5 <= math.log10(float(lead)) - int(power) - bound < 0.05
    assert case.report.facts["result"]["log10_p_all_tables"] == pytest.approx(single + math.log10(3 * tests), abs=1e-4)
    assert_says(text, f"for {tests} tests of 3 keys", "examined 3 tables", "operator in 1 scan", "has had 1 key")
    assert_says(text, f"1.0 × 10^−7, chosen by the operator for the scan of {case.on['scan']}", "the row test")


def test_each_event_stands_at_its_own_date_and_in_order(case):
    on, text = case.on, case.report.text
    events = [
        f"{on['register']} The data set was registered",
        f"{on['issue']} Key {case.key.id} was drawn at random for {BIRCH}, by account op-issue, with strength "
        f"pw = 0.2. Its commitment was logged: {case.key.commitment}",
        f"{on['may']} A marked copy of 2,400 rows was made. Contract: C-5. Edition: May. It is void.",
        f"No acknowledgement by the buyer is recorded. File {sha256(case / 'may.csv')}",
        f"{on['june']} A marked copy of 3,000 rows was made. Contract: C-6. Edition: June. Its signed receipt has no "
        f"outside time-stamp. The exhibit fits this delivery best. File {sha256(case / 'june.csv')} "
        f"Stock {case.stock}",
        f"{on['acknowledge']} The vendor recorded that their counsel acknowledged receipt {case.june['id']}",
        f"{on['void']} Account op-void recorded that the copy of {on['may']} was never sent.",
        f"{on['scan']} The exhibit was hashed",
        f"{on['doubt']} Ann set the finding to dismissed (self-declared).",
        f"{on['review']} Bo set the finding to confirmed (self-declared).",
        f"{on['report']} This report was made",
        "The key is older than the exhibit's intake. Only the vendor's own clock",
        f"{on['scan']} {case.folder}/not [withheld].csv 3 1.0 × 10^−7 attributed {on['again']}",
    ]
    assert_says(text, *events)
    assert sorted(events, key=text.index) == events


def test_custody_and_the_hashes_for_checking(case):
    root = x509.load_pem_x509_certificate((case / "root.pem").read_bytes())
    assert_says(
        case.report.text,
        f"Finding {case.entry['finding']} Case K-9",
        f"({case.leak.stat().st_size:,} bytes, read as csv) SHA-256 {sha256(case.leak)}",
        f"Examiner Ex Taken in by account op-scan Disposition Kept, encrypted, in the vendor's vault. "
        f"On legal hold since {case.on['hold']}",
        "area region (by",
        f"Root certificate {root.fingerprint(SHA256()).hex()} Plan {case.fingerprint.plan} "
        f"Reference table {case.fingerprint.reference} Reference counts {case.fingerprint.counts}",
        f"Report replaced {sha256(case / 'earlier.pdf')}",
    )
    assert case.json("vault", "check", "--head", re.search(r"Head of the log (\S+)", case.report.text)[1])["ok"]


def test_the_chart_and_the_inverse_test_show_this_keys_figures(case):
    inverse, chart = case.entry["matches"][0]["inverse"], case.report.facts["result"]["chart"]
    assert_says(
        case.report.text,
        f"The distance is {inverse['distance']:.4g}, and its p-value is {inverse['p_value']:.3g}",
        f"it {'rejects' if inverse['rejects'] else 'does not reject'} the hypothesis",
        f"This key scores {chart['score']}. The best of 200 keys",
        f"anyone scores {max(chart['decoys'])} on",
    )
    bars = map(float, re.findall(r'<rect x="([\d.]+)"', case.report.html))
    assert float(re.search(r"M([\d.]+) 130V20", case.report.html)[1]) > max(bars)


def test_the_declaration_repeats_the_report(case):
    rows = case.report.facts["result"]["rows"]
    for text in ((case / "draft.txt").read_text(), case.report.text):
        assert_says(
            text,
            f"took the file in on {case.on['scan']} and computed its SHA-256 hash, {sha256(case.leak)}",
            f"key {case.key.id} for {BIRCH} on {case.on['issue']}, under the commitment {case.key.commitment}",
            f"against 3 key(s) by the method set out in report {case.made['id']}",
            f"about {rows['overlap']} of the 280 rows",
            f"at least {rows['edits_seen']} of the edits made",
        )


def test_a_receipt_states_its_own_delivery(case):
    assert_says(
        Page(case / "receipt.pdf").text,
        f"Delivery receipt {case.june['id']} Vendor prepared the file below for {BIRCH}.",
        f"Data set firms Edition June Contract C-6 Prepared {case.on['june']} Rows 3,000 "
        f"SHA-256 of the file {sha256(case / 'june.csv')} Key {case.key.id}, issued {case.on['issue']} "
        f"Commitment to the key {case.key.commitment} SHA-256 of the stock {case.stock}",
    )
    assert_says(Page(case / "extract.pdf").text, f"for {CEDAR}.", "Extract rows with cover=")


def test_an_audit_covers_both_of_its_days_and_no_others(case):
    audit = Page(case / "audit.pdf")

    def register(name, *columns):
        data = audit.attached[f"{name}.csv"]
        assert f"{name}.csv {hashlib.sha256(data).hexdigest()}" in audit.text
        return [tuple(row[c] for c in columns) for row in csv.DictReader(io.StringIO(data.decode("utf-8-sig")))]

    assert register("deliveries", "buyer", "sha256", "edition", "voided_at") == [
        (BIRCH, sha256(case / "june.csv"), "June", ""),
        (CEDAR, sha256(case / "extract.csv"), "June", ""),
    ]
    assert register("findings", "id", "sha256", "buyers", "status", "reviewer", "on_hold") == [
        (case.entry["finding"], sha256(case.leak), BIRCH, "open", "", "False")
    ]
    assert register("leads", "id", "sha256", "why") == [(case.lead, sha256(case / "unmarked.csv"), "unmarked")]
    assert (case.key.id, BIRCH, case.key.commitment) in register("keys", "id", "buyer", "commitment")
    assert_says(audit.text, "3 buyers and 3 keys", "Deliveries 2 ", "Verdicts 1 attributed, 1 inconclusive", "Leads 1 ")


def test_a_disclosure_warns_of_the_stock_and_a_copy_is_the_latest_report(case):
    assert (
        "the 3,000 rows that this buyer was sold"
        in case.run("disclose", case.entry["finding"], "--out", "bundle.zip").err
    )
    case.json("report", case.entry["finding"], "--copy", "--out", "copy.pdf")
    assert sha256(case / "copy.pdf") == sha256(case / "report.pdf")
