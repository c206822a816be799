"""Changing a bundle as its vendor could, who holds the signing key."""

import hashlib
import io
import json
import zipfile
from datetime import UTC, datetime

import pypdf

from auditor.pdf import render
from auditor.signing import cms
from auditor.signing.pades import sign_pdf
from tests.documents.pages import skip_typesetting
from tests.tables import savers


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def edited(data, path, value):
    """JSON with the value at a dotted path replaced, or put through a function."""
    document = place = json.loads(data)
    *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
    for step in steps:
        place = place[step]
    place[last] = value(place[last]) if callable(value) else value
    return cms.json_bytes(document)


class Forgery:
    def __init__(self, shop, name="bundle.zip"):
        self.shop, self.files = shop, members(shop / name)
        self.receipt = next(name for name in self.files if name.startswith("receipts/"))
        with shop.records() as records:
            self.signer = records.identity().renewed(datetime.now(UTC)).signer()

    def sign_again(self, name, path, value):
        self.files[name] = cms.sign_json(self.signer, json.loads(edited(cms.content(self.files[name]), path, value)))

    def sign_manifest(self):
        listed = {name: {"sha256": _sha256(data), "size": len(data)} for name, data in self.files.items()}
        del listed["manifest.p7m"]
        self.sign_again("manifest.p7m", "files", listed)
        return self

    def sign_report(self, path="kind", value="evidence"):
        """A new report that lists the files as they now are, and a manifest to match."""
        facts = pypdf.PdfReader(io.BytesIO(self.files["report.pdf"])).attachments["evidence.json"][0]
        listed = {
            name: _sha256(data) for name, data in self.files.items() if name not in ("manifest.p7m", "report.pdf")
        }
        with skip_typesetting():
            pdf = render._typeset("", {"evidence.json": edited(edited(facts, "enclosed", listed), path, value)})
        signed = sign_pdf(self.signer, pdf)
        self.files["report.pdf"] = signed.with_message(signed.message)
        return self.sign_manifest()

    def saved(self):
        (self.shop / "changed.zip").write_bytes(savers.zipped(self.files))
        return "changed.zip"

    def refusal(self, *options):
        return self.shop.fails("verify", self.saved(), "--trust", "root.pem", *options)


def _sha256(data):
    return hashlib.sha256(data).hexdigest()
