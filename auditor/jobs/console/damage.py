"""Damage reports, as downloads."""

from pathlib import Path

from auditor.jobs.console.held import Held
from auditor.jobs.console.papers import Written
from auditor.jobs.console.selling import Proposal, Uploaded
from auditor.jobs.selling import copies, damage
from auditor.jobs.selling.deliveries import view_deliveries
from auditor.records.vault import Records


def of_plan(proposal: Proposal) -> Written:
    outlook = proposal.by_strength[proposal.planned.model.plan.p_w]
    with proposal.table.source() as source:
        return _in_both_formats(damage.of_plan(source, proposal.planned, outlook), Path(source.name).stem, [])


def of_delivery(records: Records, delivery_id: str, file: Held) -> Written:
    delivery = records.deliveries.get(delivery_id)
    with Uploaded(file, delivery.member, delivery.encoding).source() as source:
        copies.require_its_table(delivery, source)
        report = damage.of_sale(records, source, view_deliveries(records, [delivery]))
    records.log.append("delivery.damage", delivery=delivery.id, sensitive=True)
    return _in_both_formats(report, delivery.id, ["it shows some of this copy's edits, so keep it from the buyer"])


def _in_both_formats(report: damage.DamageReport, about: str, warnings: list[str]) -> Written:
    files = [Held.of(f"damage-{about}{suffix}", report.to_bytes(suffix)) for suffix in (".pdf", ".html")]
    return Written(files, warnings)
