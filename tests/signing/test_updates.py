"""What may follow a report's signature, and which certificates may make one."""

import io
from unittest import mock

import pytest
from pyhanko.pdf_utils import generic
from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
from pyhanko.sign.fields import SigFieldSpec, append_signature_field
from pyhanko.sign.validation import DocumentSecurityStore

from auditor.signing import certificates
from auditor.signing.trust import read_roots
from auditor.verify.signature import Trust
from auditor.verify.steps import verify_signed
from tests.documents.pages import skip_typesetting
from tests.servers import make_certificates, openssl
from tests.support import BIRCH


@pytest.fixture
def report(found_once):
    return (found_once[0] / "report.pdf").read_bytes()


@pytest.fixture
def roots(found_once):
    return read_roots(found_once[0] / "root.pem")


def with_dss(data, roots, also=lambda writer: None):
    writer, out = IncrementalPdfFileWriter(io.BytesIO(data), strict=False), io.BytesIO()
    signature = writer.prev.embedded_signatures[0].pkcs7_content.hex().encode()
    DocumentSecurityStore.supply_dss_in_writer(writer, signature, certs=roots)
    also(writer)
    writer.write(out)
    return out.getvalue()


def coverage(data, roots):
    return next(check for check in verify_signed(data, Trust(roots)).checks if check.name == "wholly_covered")


def test_validation_data_may_be_added_and_verify_says_so(case, report, roots):
    (case / "ltv.pdf").write_bytes(with_dss(report, roots))
    outcome = case.run("verify", "ltv.pdf", "--trust", "root.pem")
    assert (outcome.code, "validation data (DSS)" in outcome.out) == (0, True)
    make_certificates(case.folder, "more")
    assert coverage(with_dss(with_dss(report, roots), read_roots(case / "more.pem")), roots).passed


def set_in(find, name, value):
    def change(writer):
        find(writer)[generic.NameObject(name)] = value
        writer.update_container(find(writer))

    return change


def retitle_in_xmp(writer, in_place=False):
    xmp = writer.root["/Metadata"].data
    assert b"</rdf:li>" in xmp
    stream = generic.StreamObject(dict(writer.root["/Metadata"]), stream_data=xmp.replace(b"</rdf:li>", b"!</rdf:li>"))
    stream.pop("/Filter", None)
    if in_place:
        writer.objects[0, writer.root.raw_get("/Metadata").idnum] = stream
    else:
        writer.root["/Metadata"] = writer.add_object(stream)
    writer._update_meta = lambda: None


CHANGES = {
    "title": set_in(lambda w: w.trailer["/Info"], "/Title", generic.TextStringObject("Withdrawn")),
    "title in XMP": retitle_in_xmp,
    "title in XMP, in place": lambda w: retitle_in_xmp(w, in_place=True),
    "catalog": set_in(lambda w: w.root, "/Lang", generic.TextStringObject("fr")),
    "page": lambda w: w.add_stream_to_page(0, w.add_object(generic.StreamObject(stream_data=b"0 0 900 900 re f"))),
    "attachment": set_in(lambda w: w.root["/AF"][0], "/UF", generic.TextStringObject("other.json")),
    "field": lambda w: append_signature_field(w, SigFieldSpec("Second")),
    "unused object": lambda w: w.add_object(generic.TextStringObject("hidden")),
}


@pytest.mark.parametrize("change", CHANGES)
def test_nothing_else_passes_along_with_it(report, roots, change):
    changed = with_dss(report, roots, CHANGES[change])
    assert "revised after signing" in coverage(changed, roots).detail
    assert not coverage(with_dss(changed, roots), roots).passed


@pytest.mark.parametrize("stray", [b"more\n", b"3 0 obj\n(hidden)\nendobj\n"])
def test_nor_do_bytes_before_or_after_it(report, roots, stray):
    assert not coverage(with_dss(report, roots) + stray, roots).passed
    writer, out = IncrementalPdfFileWriter(io.BytesIO(report)), io.BytesIO()
    DocumentSecurityStore.supply_dss_in_writer(writer, None, certs=roots)
    writer.input_stream = io.BytesIO(report + stray)
    writer.write(out)
    assert out.getvalue().startswith(report + stray)
    assert not coverage(out.getvalue(), roots).passed


def firm_p12(shop, purposes):
    make_certificates(shop.folder, "firm", f"extendedKeyUsage={purposes}")
    openssl(shop.folder, "pkcs12 -export -in firm.pem -inkey firm.key -out firm.p12 -passout pass:")
    return ("signing", "certificate", "firm.p12")


@pytest.mark.parametrize(
    ("purposes", "code"),
    [("serverAuth,clientAuth", 1), ("timeStamping", 1), ("clientAuth,emailProtection", 0), ("1.3.6.1.5.5.7.3.36", 0)],
)
def test_a_certificate_is_taken_only_if_its_purposes_include_documents(empty, purposes, code):
    outcome = empty.run(*firm_p12(empty, purposes))
    assert (outcome.code, "not for signing documents" in outcome.err) == (code, bool(code))


@skip_typesetting()
def test_what_a_web_servers_certificate_signed_verifies_only_for_those_who_trust_it_by_name(shop):
    sale = ("mark", "customers", "table.csv", "--buyer", BIRCH, "--out")
    with mock.patch.object(certificates, "is_for_documents", lambda certificate: True, create=True):
        shop.json(*firm_p12(shop, "serverAuth"))
        shop.json("delivery", "receipt", shop.json(*sale, "b.csv")["deliveries"][0]["id"], "--out", "receipt.p7m")
    assert "may not sign documents" in shop.fails("verify", "receipt.p7m", "--trust", "firm-root.pem")
    shop.json("vault", "certificate", "--out", "trusted.pem")
    outcome = shop.run("verify", "receipt.p7m", "--trust", "trusted.pem")
    assert (outcome.code, "not issued for signing documents" in outcome.out) == (0, True)
    assert "not for signing documents" in shop.fails(*sale, "again.csv")
