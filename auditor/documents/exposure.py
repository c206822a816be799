"""What a disclosure would hand over, to be said before anything is written."""

from collections.abc import Iterable, Sequence

from auditor.errors import AuditorError
from auditor.pdf.wording import count
from auditor.records.findings import Finding
from auditor.records.holdings import as_committed, committed_holdings
from auditor.records.matches import Match, match_of
from auditor.records.sales import Buyer
from auditor.records.stocks import Stocks
from auditor.records.vault import Records
from auditor.stored import from_json, to_json
from auditor.verify.claims import Exhibit, Origin
from auditor.watermark.marks import all_marks
from auditor.watermark.plan import Plan

_ALWAYS = (
    "A bundle reveals this buyer's secret key, {examined}, and the reference's counts for the marked columns. "
    "Whoever gets it can forge or remove this buyer's mark, and learns which columns carry every buyer's mark. "
    "The key will be retired, and any exhibit taken in later that matches it will be flagged."
)
_HOLDINGS = (
    "It also holds the {rows} that this buyer was sold, unmarked and with any that were withheld: labels and numbers "
    "in the clear, and other text as digests and outlines, from which a short text can be guessed. "
    "Whoever has them can find and undo the edits in any buyer's copy of those rows."
)
_WHOLE_STOCK = (
    "The receipt of delivery {delivery} commits only to the whole stock, so the bundle must hold all {rows} of it, "
    "with every column, though this buyer got an extract."
)
_BIASES = (
    "And it holds the secret of the biases of {columns}, which all buyers of this data set share and which cannot be "
    "changed. It names nobody and forges nothing. But buyers who learn it can tell which cells of a later edition are "
    "likely to be changed, so a few of them could escape together. Register a new data set for later sales."
)
_MOST_LISTED = 5


def origins_of(finding: Finding) -> list[Origin]:
    """Its files, just as `verify` will take them from the report."""
    return from_json(Exhibit, {**to_json(finding), "size": finding.custody.size}).origins


def warning(records: Records, finding: Finding, buyer: Buyer, *, member_only: bool) -> str:
    if member_only and not (finding.parts or finding.member):
        raise AuditorError(f"the exhibit of finding {finding.id} is one table, so --member-only leaves nothing out")
    said = [_ALWAYS.format(examined="the tables tested" if member_only else "the exhibit")]
    match = match_of(records, finding, buyer)
    said += _holdings(records, match.key_id, match.rows.stocks) if match.rows else ()
    if opened := opened_parts(records, match):
        said.append(_BIASES.format(columns=_listed(column for columns in opened.values() for column in columns)))
    if match.decoys:
        said.append("The key also shows which of this buyer's rows are decoys, and the plan names the decoy domain.")
    if finding.letter and not member_only:
        said.append("If the file is a mailbox, all its letters are handed over; --member-only gives this one alone.")
    others = {} if member_only else _other_parts(records, finding)
    if others:
        said.append(f"The exhibit also holds {count(len(others), 'other part')} ({_listed(others)}), handed over too.")
        if marked := _other_buyers(records, records.findings.by_id(filter(None, others.values())).values(), buyer):
            said.append(f"There lies the mark of {marked}: whoever gets such a copy can frame its buyer.")
        said.append("Give --member-only to disclose only what was tested, with the whole file's hash.")
    if mixed := _other_buyers(records, [finding], buyer):
        remedy = " If a single part names this buyer, disclose its finding with --member-only." if finding.parts else ""
        said.append(f"What was tested also carries the mark of {mixed}, who could be framed with it.{remedy}")
    return " ".join(said)


def _holdings(records: Records, key_id: str, hashes: Sequence[str]) -> list[str]:
    """What is more than the buyer got comes first."""
    stocks, said, rows = Stocks(records), [], 0
    for sha256, held in committed_holdings(records, key_id, hashes).items():
        size, deliveries = as_committed(held[0], stocks).rows, records.deliveries.by_id(h.delivery_id for h in held)
        if sha256 == held[0].stock and all(d.is_extract and not d.holding for d in deliveries.values()):
            said.append(_WHOLE_STOCK.format(delivery=held[0].delivery_id, rows=count(size, "row")))
        rows += max(each.of(stocks.load(each.stock)).rows for each in held)
    return [*said, _HOLDINGS.format(rows=count(rows, "row"))]


def opened_parts(records: Records, match: Match) -> dict[str, tuple[str, ...]]:
    """The parts of the plan whose biases a bundle needs, each with its columns. The others stay secret."""
    plan, linked = Plan.from_json(records.datasets.get(match.dataset_id).plan), match.rows.columns if match.rows else ()
    return {
        part: held for mark in all_marks() for part, held in mark.secret_parts(plan).items() if set(held) & set(linked)
    }


def _other_parts(records: Records, finding: Finding) -> dict[str, str | None]:
    """Each with its finding, if it has one. A reshaped table is named after its origin, which is no other part."""
    others: dict[str, str | None] = {}
    for origin in origins_of(finding):
        tested = [member or "" for member in origin.members]
        for result in (result for scan in records.scans.all(lookup=origin.sha256) for result in scan.results):
            unread = "a rest that was not read" if result.verdict == "unreadable" and tested[0] else None
            name = result.member or unread
            if name and not any(f"{member}#".startswith(f"{name}#") for member in tested):
                others[name] = result.finding or others.get(name)
    return others


def _other_buyers(records: Records, findings: Iterable[Finding], buyer: Buyer) -> str:
    ids = {match.buyer_id for finding in findings for match in finding.matches} - {buyer.id}
    named = records.buyers.by_id(ids)
    return _listed(sorted(named[i].name if i in named else "(erased)" for i in ids))


def _listed(names: Iterable[str]) -> str:
    shown = list(map(repr, names))
    return ", ".join(shown[:_MOST_LISTED]) + (", ..." if len(shown) > _MOST_LISTED else "")
