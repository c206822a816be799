"""Signed documents without the seconds that typesetting takes: a blank page, with the HTML attached to it."""

import html
import io
import json
import re
from unittest import mock

import pypdf
from pypdf.generic import ArrayObject, NameObject, TextStringObject


def skip_typesetting():
    return mock.patch("auditor.pdf.render._typeset", _blank)


def _blank(page, attachments):
    writer, out, files = pypdf.PdfWriter(), io.BytesIO(), ArrayObject()
    writer.add_blank_page(9, 9)
    for name, data in {**attachments, "page.html": page.encode()}.items():
        attached = writer.add_attachment(name, data).pdf_object
        attached[NameObject("/UF")] = TextStringObject(name)
        files.append(attached)
    writer.root_object[NameObject("/AF")] = files
    writer.write(out)
    return out.getvalue()


def _words(markup):
    spaced = re.sub(r"</?(t[dh]|br|p|li|h\d|div|d[dt])\b[^>]*>", " ", markup)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", spaced)).split())


class Page:
    """What a document made under `skip_typesetting` says."""

    def __init__(self, path):
        self.attached = {name: files[0] for name, files in pypdf.PdfReader(path).attachments.items()}
        self.html = self.attached["page.html"].decode().partition("<body>")[2]
        self.text, self.first = _words(self.html), _words(self.html.partition('<h2 class="new-page">')[0])
        self.facts = json.loads(next(data for name, data in self.attached.items() if name.endswith(".json")))
        self.everything = b"".join(self.attached.values()).decode(errors="replace")


def report_on(shop, file, *options):
    entry = shop.scan(file, "--reports", "reports", *options)
    return Page(shop / entry["reports"][0]), entry
