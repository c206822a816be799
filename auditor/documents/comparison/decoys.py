"""The addresses in the exhibit that are this buyer's decoys, beside those rows of their copy."""

from auditor.documents.comparison.shown import MOST_COLUMNS, Cell, Comparison, Material, Side
from auditor.records.sales import SentDecoys

_ROWS = 3
_CAPTION = "The framed address belongs to nobody. It was made from this buyer's key, for an invented row of their copy."


def compare(material: Material) -> Comparison | None:
    figures, plan = material.match.decoys, material.model.plan.decoys
    sent = _latest(material) if figures and figures.hits else None
    if not (figures and plan and sent):
        return None
    hits = figures.hits[:_ROWS]
    rows = [sent.rows[hit.decoy - 1] for hit in hits]

    def is_address(cell: str, token: str) -> bool:
        return token in cell.lower().replace("-", ".")

    def rank(column: str) -> tuple[bool, bool, bool]:
        cell, surname = rows[0][column], hits[0].token.rpartition(".")[2].rstrip("0123456789")
        return not is_address(cell, hits[0].token), surname not in cell.lower(), not cell

    ranked = sorted(sent.shown, key=rank)
    columns = tuple(column for column in sent.shown if column in ranked[:MOST_COLUMNS])
    is_mail = "@" in rows[0][ranked[0]]
    found = [f"{h.token}@{plan.domain}" if is_mail else f"{h.token.replace('.', '-')}.{plan.domain}" for h in hits]
    delivered = (
        tuple(Cell(row[column], is_address(row[column], hit.token)) for column in columns)
        for row, hit in zip(rows, hits, strict=True)
    )
    return Comparison(
        kind="decoys",
        caption=_CAPTION,
        found=Side(("address",), tuple((Cell(address, True),) for address in found)),
        delivered=Side(columns, tuple(delivered)),
        log10_p=material.corrected(figures.log10_p),
    )


def _latest(material: Material) -> SentDecoys | None:
    lists = (material.records.edit_lists.first(delivery_id=each.id) for each in material.deliveries if each.decoys)
    return next((listed.decoys for listed in lists if listed), None)
