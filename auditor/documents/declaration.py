"""A draft declaration under FRE 902(13) and (14). The facts are filled in; a person completes and signs it."""

from dataclasses import dataclass

from auditor.documents.statements import Evidence
from auditor.pdf.wording import odds, when

TITLE = "Draft declaration under Federal Rules of Evidence 902(13) and 902(14)"
CAUTION = (
    "This draft is unsigned and states nothing until a qualified person has checked each paragraph, filled in "
    "the blanks and signed it. The rules also call for written notice to the other party, and a chance to "
    "inspect. They concern authenticity alone. Have counsel adapt it."
)
_BLANK = "_" * 24


@dataclass(frozen=True)
class Draft:
    title: str
    caution: str
    statements: list[str]
    closing: str


def paragraphs(facts: Evidence) -> Draft:
    result, key = facts.result, facts.key
    statements = [
        f"My name is {_BLANK}. I am employed as {_BLANK} by {_BLANK}. My training and experience with this "
        f"process are: {_BLANK}.",
        *_intake(facts),
        f"The software recorded key {key.id} for {facts.buyer} on {when(key.issued_at)}, under the "
        f"commitment {key.commitment}.",
        f"It tested {'their rows together' if facts.exhibit.files else 'the file'} against "
        f"{result.keys_tested:,} key(s) by the method set out in report "
        f"{facts.id}. For a file made without information from this key, it bounds the chance of a match so "
        f"strong at {odds(result.log10_p, result.keys_tested)}, allowing for all keys tested.",
        *_extent(facts),
        *_decoys(facts),
        *(f"{remark} My explanation is: {_BLANK}." for remark in facts.date_remarks),
        f"I checked that the process gives an accurate result in these ways: {_BLANK}.",
        "I declare under penalty of perjury under the laws of the United States of America that the foregoing "
        "is true and correct (28 U.S.C. § 1746).",
    ]
    closing = f"Executed on {_BLANK}    Signature {_BLANK}"
    return Draft(TITLE, CAUTION, statements, closing)


def _intake(facts: Evidence) -> list[str]:
    exhibit, software = facts.exhibit, f"The software tabwitness {facts.result.version}"
    if not exhibit.files:
        return [
            f"The file was obtained from {_BLANK} by {_BLANK} on {_BLANK}.",
            f"{software} took the file in on {when(exhibit.taken_in_at)} and computed its SHA-256 hash, "
            f"{exhibit.sha256}. I computed the hash of the copy now offered, on {_BLANK}, and the two are the same.",
        ]
    return [
        f"The {len({file.sha256 for file in exhibit.files}):,} files were obtained from {_BLANK} "
        f"by {_BLANK} on {_BLANK}.",
        f"{software} took each in and computed its SHA-256 hash, as section 1 of report {facts.id} lists. "
        f"I computed the hashes of the copies now offered, on {_BLANK}, and they are the same.",
    ]


def _extent(facts: Evidence) -> list[str]:
    rows = facts.result.rows
    if not rows or not rows.overlap:
        return []
    seen = f", and saw at least {facts.result.edits_seen:,} of the edits made under this key"
    return [
        f"It found that about {rows.overlap:,} of the {rows.rows_examined:,} rows that it compared are rows "
        f"{'that this buyer received' if facts.result.method > 2 else 'of the data set'}, net of chance"
        f"{seen if facts.result.edits_seen else ''}."
    ]


def _decoys(facts: Evidence) -> list[str]:
    if not (facts.result.decoys and (hits := len(facts.result.decoys.hits))):
        return []
    return [
        f"It found {hits:,} decoy address(es) made under this key. They lie under a domain that belongs to {_BLANK}, "
        f"and had been given to nobody but {_BLANK}."
    ]


def as_text(facts: Evidence) -> str:
    draft = paragraphs(facts)
    numbered = (f"{i}. {statement}" for i, statement in enumerate(draft.statements, 1))
    return "\n\n".join([draft.title, draft.caution, *numbered, draft.closing]) + "\n"
