"""The one update that may follow a PDF's signature: validation data (a DSS), which viewers add for the long term."""

import io
import re
from typing import Any

from pyhanko.pdf_utils import generic
from pyhanko.pdf_utils.metadata.xmp_xml import parse_xmp
from pyhanko.pdf_utils.reader import PdfFileReader
from pyhanko.sign import diff_analysis as diff

from auditor.signing.pades import SignedPdf

# pyHanko's own policy also lets forms be filled, further signatures be added, and unused objects lie about.
_RULES = (diff.DSSCompareRule, diff.XrefStreamRule, diff.ObjectStreamRule, diff.DocInfoRule, diff.MetadataUpdateRule)
_POLICY = diff.StandardDiffPolicy(
    [
        diff.CatalogModificationRule(frozenset({"/DSS", "/Extensions", "/Version", "/Metadata"})),
        *(rule().as_qualified(diff.ModificationLevel.LTA_UPDATES) for rule in _RULES),
    ],
    form_rule=None,
    ignore_orphaned_objects=False,
)
# What a program notes in the metadata whenever it saves a file.
_SET_ON_SAVING = ("/ModDate", "/Producer", "ModifyDate", "MetadataDate", "Producer", "InstanceID", "DocumentID")
_BEFORE_A_VALUE = re.compile(rb"(?:\d+\s+\d+\s+obj|xref[\s\dnf]+trailer)\s*")
_BETWEEN_VALUES = re.compile(rb"\s*(?:endobj\s*)?(?:startxref\s+\d+\s+%%EOF\s*)?")


def adds_only_validation_data(pdf: SignedPdf) -> bool:
    try:
        return _adds_only_validation_data(pdf.with_message(pdf.message), pdf.appended)
    except Exception:  # The policy raises what it refuses, and a PDF parser fails in many ways.
        return False


def _adds_only_validation_data(signed: bytes, appended: bytes) -> bool:
    before, after = PdfFileReader(io.BytesIO(signed)), PdfFileReader(io.BytesIO(signed + appended))
    last_signed, updates = before.total_revisions - 1, range(before.total_revisions, after.total_revisions)
    builds_on_signed = after.xrefs.get_startxref_for_revision(last_signed) == before.last_startxref
    if after.encrypted or not updates or not builds_on_signed:
        return False
    old, listed = after.get_historical_resolver(last_signed), list[Any]()
    for revision in updates:
        new = after.get_historical_resolver(revision)
        _POLICY.apply(old, new)
        if "/DSS" not in new.root:
            return False
        listed.append(after.xrefs.get_startxref_for_revision(revision))
        listed += [after.xrefs.get_historical_ref(ref, revision) for ref in new.explicit_refs_in_revision()]
    offsets = {at for at in listed if isinstance(at, int)}
    return _metadata(before) == _metadata(after) and _holds_only(after, signed + appended, len(signed), offsets)


def _metadata(reader: PdfFileReader) -> dict[str, list[object]]:
    """The title, author and so on, any change to which the policy lets through."""
    trailer, root, fields = reader.trailer_view, reader.root, dict[str, list[object]]()
    if "/Info" in trailer:
        fields |= {name: [trailer["/Info"][name]] for name in trailer["/Info"] if name not in _SET_ON_SAVING}
    for description in parse_xmp(io.BytesIO(root["/Metadata"].data)) if "/Metadata" in root else []:
        for name, value in description:
            if name.local_name not in _SET_ON_SAVING:
                fields.setdefault(str(name), []).append(value)
    return fields


def _holds_only(reader: PdfFileReader, data: bytes, at: int, offsets: set[int]) -> bool:
    """Whether all from `at` on is what the updates list. A viewer that repairs a file would also read the rest."""
    stream = io.BytesIO(data)
    while (gap := _BETWEEN_VALUES.match(data, at)) and gap.end() < len(data):
        if gap.end() not in offsets or not (opening := _BEFORE_A_VALUE.match(data, gap.end())):
            return False
        offsets.remove(gap.end())
        stream.seek(opening.end())
        generic.read_object(stream, generic.TrailerReference(reader))
        at = stream.tell()
    return not offsets
