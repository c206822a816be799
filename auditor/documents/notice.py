"""A draft notice to the buyer or the marketplace. The facts are filled in; a person completes and signs it."""

from collections.abc import Iterable, Iterator

from auditor.documents.case import Item, item
from auditor.documents.lead import lead_facts
from auditor.documents.redact import NO_BUYER, Redactor
from auditor.documents.statements import ExhibitFacts
from auditor.pdf.wording import count, odds, sent_by, when
from auditor.records.sales import Buyer
from auditor.records.vault import Records

_BLANK = "_" * 24
_MOST_COPIES = 10

Paragraph = str | tuple[str, ...]  # prose, or lines that stay apart


def draft(records: Records, finding_id: str, buyer: Buyer, *, to_buyer: bool) -> tuple[str, list[str]]:
    """The text, and what its sender should know first. A marketplace is told no buyer's name."""
    facts = item(records, finding_id, buyer, Redactor.of(records), buyer.name if to_buyer else NO_BUYER)
    vendor = records.identity().signer().organisation
    cautions = [
        *([] if facts.finding.adopted else ["Nobody has confirmed this finding yet under their own name."]),
        *facts.cautions,
    ]
    body = _to_buyer(facts, vendor, buyer.name) if to_buyer else _to_marketplace(facts, vendor)
    return _letter(body, vendor, cautions), cautions


def draft_on_lead(records: Records, lead_id: str) -> tuple[str, list[str]]:
    """To the marketplace, since a lead names no buyer."""
    facts, vendor = lead_facts(records, lead_id), records.identity().signer().organisation
    cautions, overlap = (
        ["Nobody has confirmed this lead yet under their own name."] * (not facts.adopted),
        facts.exhibit.overlap,
    )
    found = (
        f"About {overlap.rows:,} of the {count(overlap.examined, 'row')} compared" if overlap else "Some of its rows"
    )
    statement = (
        f"{found} agree with rows of our data set “{facts.dataset}”. That does not show who listed the file or how "
        "they got the rows, and this notice accuses nobody. On request, we will send you a signed report."
    )
    return _letter(
        _takedown(facts.exhibit, f"lead {facts.id}", facts.dataset, vendor, statement), vendor, cautions
    ), cautions


def _letter(body: Iterable[Paragraph], vendor: str, cautions: list[str]) -> str:
    paragraphs = [
        "DRAFT. Have counsel check it, complete it and remove this note. Nothing is stated until a person signs it. "
        + " ".join(cautions),
        *body,
        (f"Signature: {_BLANK}", f"Name and position: {_BLANK}", f"Contact: {_BLANK}", f"For {vendor}"),
    ]
    return "\n\n".join(map(_laid_out, paragraphs)) + "\n"


def _to_buyer(facts: Item, vendor: str, buyer: str) -> Iterator[Paragraph]:
    name, result = facts.dataset.name, facts.result
    yield _heading(
        facts.exhibit,
        f"finding {facts.finding.id}",
        vendor,
        buyer,
        f"a table that carries the mark of your copy of “{name}”",
    )
    yield f"Each copy of “{name}” that we supply carries a mark of its own. We have examined {_what(facts.exhibit)}:"
    yield _the_file(facts.exhibit)
    yield (
        f"It carries the mark of the copy that was made for you. {_extent(facts)} If the table owed nothing to that "
        f"copy, the chance of so strong a match would be at most {odds(result.log10_p, result.keys_tested)}."
    )
    if copies := [delivery for delivery in facts.deliveries if delivery.fits and not delivery.void]:
        yield "By our records, it could have come from:"
        yield tuple(
            f"  receipt {copy.id} of {copy.at[:10]}, {count(copy.rows, 'row')}"
            + (f", edition {copy.edition}" if copy.edition else "")
            + (f", contract {copy.contract}" if copy.contract else "")
            for copy in copies[:_MOST_COPIES]
        ) + (f"  and {len(copies) - _MOST_COPIES:,} later deliveries",) * (len(copies) > _MOST_COPIES)
    yield (
        "The mark points to a copy, not to a person or an act, and this notice accuses nobody. A contractor, a "
        "break-in or a resale could each explain it. Because we hold the key to the mark, so could a fault on our side."
    )
    yield f"We ask you, by {_BLANK}, to:"
    yield (
        "  1. preserve every copy of this data, and all records of who had access to it;",
        "  2. find out how the file could have left your control, and tell us what you learn;",
        "  3. stop any further sharing that your agreement with us does not allow.",
    )
    yield "On request, we will send you a signed evidence report, which you can verify yourself."


def _to_marketplace(facts: Item, vendor: str) -> Iterator[Paragraph]:
    name = facts.dataset.name
    statement = (
        f"It carries a mark that we put into a copy of our data set “{name}”. {_extent(facts)} The mark does not show "
        "who listed the file or how they got it, and this notice accuses nobody."
    )
    return _takedown(facts.exhibit, f"finding {facts.finding.id}", name, vendor, statement)


def _takedown(exhibit: ExhibitFacts, record: str, dataset: str, vendor: str, statement: str) -> Iterator[Paragraph]:
    yield _heading(exhibit, record, vendor, _BLANK, f"a listing that draws on our data set “{dataset}”")
    yield f"We have examined {_what(exhibit)}, which we understand came from your service:"
    yield _the_file(exhibit)
    yield statement
    yield f"Our rights in this data, and why they do not allow this listing: {_BLANK}"
    yield f"We ask you, by {_BLANK}, to:"
    yield (
        "  1. suspend the listing while this is looked into;",
        "  2. preserve the file, and your records of its upload, its seller and its downloads;",
        "  3. tell us what you have done, and how the seller can be reached.",
    )


def _heading(exhibit: ExhibitFacts, record: str, vendor: str, to: str, subject: str) -> Paragraph:
    case = f", case {exhibit.case}" if exhibit.case else ""
    reference = f"Our reference: {record}{case}"
    return f"From: {vendor}", f"To: {to}", f"Date: {_BLANK}", reference, f"Subject: {subject}"


def _what(exhibit: ExhibitFacts) -> str:
    return "the table that these files make up together" if exhibit.files else "this file"


def _the_file(exhibit: ExhibitFacts) -> Paragraph:
    noted = exhibit.sidecar or {}
    if exhibit.files:
        places = {f.sha256: (f.custody.sidecar or {}).get("url") or _name(f.custody.path) for f in exhibit.files}
        listed = (f"  {place}, SHA-256 {sha256}" for sha256, place in places.items())
        return *listed, f"  Source: {exhibit.source or _BLANK}", f"  Examined: {when(exhibit.taken_in_at)}"
    lines = {
        "Name": _name(exhibit.path),
        "Part": exhibit.member,
        "Source": exhibit.source or _BLANK,
        "Address": noted.get("url"),
        "Fetched": noted.get("fetched_at"),
        "Examined": when(exhibit.taken_in_at),
        "SHA-256": exhibit.sha256,
    }
    return tuple(f"  {name}: {value}" for name, value in lines.items() if value)


def _name(path: str) -> str:
    return path.rpartition("/")[2]


def _extent(facts: Item) -> str:
    linked, rows = facts.result.rows, facts.exhibit.rows or 0
    if (decoys := facts.result.decoys) and decoys.hits and not (linked and linked.overlap):
        sent = f" It is mail {sent_by(letter.sender, letter.date)}." if (letter := facts.exhibit.letter) else ""
        return f"It holds {count(len(decoys.hits), 'address', 'addresses')} that we put in that copy alone.{sent}"
    if not linked or not linked.overlap:
        return f"It has {count(rows, 'row')}; we have not established how many of them are ours."
    among = (
        f"the {linked.rows_examined:,} rows compared" if linked.rows_examined < rows else f"its {count(rows, 'row')}"
    )
    return f"About {linked.overlap:,} of {among} are rows that we supplied in that copy."


def _laid_out(paragraph: Paragraph) -> str:
    return _visible(paragraph.strip()) if isinstance(paragraph, str) else "\n".join(map(_visible, paragraph))


def _visible(text: str) -> str:
    """A line break in a file's name must not become a line of the notice."""
    return "".join(c if c.isprintable() or c in "\u200c\u200d" else f"[U+{ord(c):04X}]" for c in text)
