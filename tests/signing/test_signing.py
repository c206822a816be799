import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from asn1crypto import algos, parser, pem
from asn1crypto import cms as asn1_cms
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding

from auditor.signing import certificates, cms
from auditor.signing.trust import Signature, parse_roots, read_roots
from auditor.verify.signature import Trust
from auditor.verify.steps import verify_signed
from tests.documents.pages import skip_typesetting
from tests.servers import make_certificates, openssl, time_stamp_authority
from tests.support import BIRCH, pdf_text, read_text

TRUST = ("--trust", "root.pem", "--time-trust", "clock-root.pem")


@pytest.fixture
def authority(case):
    with time_stamp_authority(case.folder) as server:
        case.json("signing", "authority", server.url, "--trust", "clock-root.pem")
        yield server


def test_receipts_and_reports_are_stamped_and_an_outside_clock_vouches(case, authority):
    (delivery,) = case.json("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "b.csv")["deliveries"]
    case.json("delivery", "receipt", delivery["id"], "--out", "receipt.p7m")
    (report,) = case.scan("b.csv", "--reports", "reports")["reports"]
    assert all(case.json("verify", name, *TRUST)["time_trusted"] for name in ("receipt.p7m", report))
    assert "Only the vendor's own clock" not in pdf_text(case / report)
    assert "Signature is Valid" in subprocess.run(["pdfsig", case / report], capture_output=True, text=True).stdout
    assert "not trusted" in case.fails("verify", report, "--trust", "root.pem", "--time-trust", "root.pem")
    content = openssl(case.folder, "cms -verify -inform DER -in receipt.p7m -CAfile root.pem -purpose any")
    assert delivery["sha256"].encode() in content


def test_work_is_kept_while_the_authority_is_down_and_stamped_later(case, authority):
    authority.is_up = False
    outcome = case.run("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "b.csv")
    assert (outcome.code, len(read_text(case / "b.csv"))) == (0, 6000)
    assert "tabwitness stamp" in outcome.err
    assert "no_time_stamp" in [exception["kind"] for exception in case.json("status")["exceptions"]]
    assert "503" in case.fails("stamp")
    assert "no time-stamp" in case.fails("verify", "report.pdf", *TRUST)
    authority.is_up = True
    done = case.json("stamp")
    assert (done["receipts"], done["reports"]) == (2, 1)
    assert "no_time_stamp" not in [exception["kind"] for exception in case.json("status")["exceptions"]]
    case.json("report", case.finding, "--copy", "--out", "stamped.pdf")
    assert case.json("verify", "stamped.pdf", *TRUST)["time_trusted"]


def test_one_process_can_sign_stamp_and_check(case, authority):
    script = (
        "import sys; from auditor.cli.main import run\n"
        f"run(['mark', 'customers', 'table.csv', '--buyer', {BIRCH!r}, '--out', 'b.csv'])\n"
        "run(['report', sys.argv[1], '--out', 'new.pdf'])\n"
        f"sys.exit(run(['verify', 'new.pdf', *{TRUST!r}]))"
    )
    environment = {**os.environ, **case.environment}
    done = subprocess.run([sys.executable, "-c", script, case.finding], cwd=case.folder, env=environment)
    assert done.returncode == 0


def test_a_token_with_unsorted_certificates_verifies(case, authority):
    delivery = case.json("delivery", "list")["deliveries"][0]["id"]
    case.json("stamp")
    case.json("delivery", "receipt", delivery, "--out", "receipt.p7m")
    message = (case / "receipt.p7m").read_bytes()
    token = asn1_cms.ContentInfo.load(cms.timestamp_of(message))
    pair = [token["content"]["certificates"][0].dump(), pem.unarmor((case / "clock-root.pem").read_bytes())[2]]
    for order in (pair, pair[::-1]):
        token["content"]["certificates"] = asn1_cms.CertificateSet.load(parser.emit(0, 1, 17, b"".join(order)))
        assert b"".join(order) in token.dump()
        (case / "receipt.p7m").write_bytes(cms.with_timestamp(message, token.dump()))
        assert case.json("verify", "receipt.p7m", *TRUST)["time_trusted"]


def test_a_token_of_any_length_goes_in_and_comes_out_as_it_was(shop):
    """Encoding anew, which asn1crypto does when some length ends in 0x80, would sort the algorithms."""
    shop.json("delivery", "receipt", shop.json("delivery", "list")["deliveries"][0]["id"], "--out", "receipt.p7m")
    message = (shop / "receipt.p7m").read_bytes()
    algorithms = b"".join(algos.DigestAlgorithm({"algorithm": name}).dump() for name in ("sha512", "sha256"))
    for size in range(300, 300 + 256):
        content = asn1_cms.ContentInfo({"content_type": "data", "content": bytes(size)}).dump()
        fields = b"\2\1\1" + parser.emit(0, 1, 17, algorithms) + content + parser.emit(0, 1, 17, b"")
        kind = asn1_cms.ContentType("signed_data").dump()
        token = parser.emit(0, 1, 16, kind + parser.emit(2, 1, 0, parser.emit(0, 1, 16, fields)))
        stamped = cms.with_timestamp(message, token)
        assert (cms.timestamp_of(stamped), cms.content(stamped)) == (token, cms.content(message))
        assert cms.with_timestamp(stamped, token) == stamped


def test_no_flipped_bit_in_a_receipt_goes_unnoticed(shop):
    shop.json("delivery", "receipt", shop.json("delivery", "list")["deliveries"][0]["id"], "--out", "receipt.p7m")
    data, trusted = (shop / "receipt.p7m").read_bytes(), Trust(read_roots(shop / "root.pem"))
    assert verify_signed(data, trusted).ok
    flips = {at: data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :] for at in range(len(data))}
    assert [at for at, flipped in flips.items() if verify_signed(flipped, trusted).ok] == []


def test_a_firms_own_certificate_signs(case):
    make_certificates(case.folder, "firm")
    (case / "password").write_text("p12 password")
    openssl(
        case.folder,
        "pkcs12 -export -in firm.pem -inkey firm.key -certfile firm-root.pem -out firm.p12 -passout file:password",
    )
    assert "password" in case.fails("signing", "certificate", "firm.p12", TABWITNESS_P12_PASSWORD="wrong")
    case.json("signing", "certificate", "firm.p12", TABWITNESS_P12_PASSWORD_FILE="password")
    case.json("report", case.finding, "--out", "firm.pdf")
    assert "firm" in case.json("verify", "firm.pdf", "--trust", "firm-root.pem")["signer"]
    assert "not trusted" in case.fails("verify", "firm.pdf", "--trust", "root.pem")


def test_a_certificate_of_any_length_is_checked_as_it_was_issued():
    """pyHanko has asn1crypto encode what the issuer signed, which tidies it when its length ends in 0x80."""
    now = datetime.now(UTC)
    root = certificates.new_identity("Firm", now).root
    key, issuer = certificates._key(root.key), certificates._certificate(root.certificate).subject
    draft = certificates._draft(certificates._name("Firm", "signer"), issuer, key, now, now + timedelta(days=1))

    def issued(padding):
        address = x509.UniformResourceIdentifier("ldap:///CN=Firm CA" + "x" * padding)
        points = x509.CRLDistributionPoints([x509.DistributionPoint([address], None, None, None)])
        return draft.add_extension(points, False).sign(key, hashes.SHA256())

    leaf = next(leaf for leaf in map(issued, range(600)) if leaf.tbs_certificate_bytes[3] == 0x80)
    (parsed,) = parse_roots(leaf.public_bytes(Encoding.DER))
    assert Signature(parsed, [], None).distrust(parse_roots(root.certificate.encode()), now) is None


def test_a_lapsed_certificate_signs_nothing_until_renewed(shop):
    with shop.records() as records:
        records.signing.set(records.identity().renewed(datetime.now(UTC) - timedelta(days=4000)))
    order = ("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "b.csv")
    assert "renew" in shop.fails(*order)
    shop.json("signing", "renew")
    assert shop.json(*order)["deliveries"][0]["receipt"]


@pytest.mark.parametrize(
    "address", ["ldap:///CN=Firm%20CA,DC=example?certificateRevocationList?base", "ldap:///CN=Firm CA"]
)
def test_a_certificate_from_active_directory_signs_and_says_what_was_not_checked(shop, address):
    (shop / "firm.cnf").write_text(f"crlDistributionPoints=point\n[point]\nfullname=@names\n[names]\nURI={address}\n")
    make_certificates(shop.folder, "firm")
    root = "req -x509 -key firm-root.key -out firm-root.pem -addext keyUsage=keyCertSign -subj"
    openssl(shop.folder, root, "/DC=LOCAL/DC=_Corp./emailAddress=PKI@Corp.Example/CN=Firm CA")
    openssl(shop.folder, "req -new -key firm.key -subj /CN=firm -out firm.csr")
    openssl(shop.folder, "x509 -req -in firm.csr -CA firm-root.pem -CAkey firm-root.key -extfile firm.cnf -out ad.pem")
    openssl(shop.folder, "pkcs12 -export -in ad.pem -inkey firm.key -out firm.p12 -passout pass:")
    chosen = shop.run("signing", "certificate", "firm.p12")
    with time_stamp_authority(shop.folder) as server, skip_typesetting():
        shop.json("signing", "authority", server.url)
        (delivery,) = shop.json("mark", "customers", "table.csv", "--buyer", BIRCH, "--out", "b.csv")["deliveries"]
        for name in ("receipt.p7m", "receipt.pdf"):
            shop.json("delivery", "receipt", delivery["id"], "--out", name)
            outcome = shop.run("verify", name, "--trust", "firm-root.pem", "--time-trust", "clock-root.pem")
            assert outcome.code == 0, outcome
            assert f"revocation was not checked at {address}" in outcome.out
    assert "Signature is Valid" in subprocess.run(["pdfsig", shop / name], capture_output=True, text=True).stdout
    assert address in chosen.err
