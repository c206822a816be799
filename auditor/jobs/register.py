"""From a reference table to a plan, and from there to a registered data set."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from auditor.records import datasets
from auditor.tables.limits import Limits, TableError
from auditor.tables.reference import alike_labels, read_reference
from auditor.tables.source import own_file, reading
from auditor.watermark.errors import WatermarkError
from auditor.watermark.model import Model
from auditor.watermark.planning import Outlook, PlanRequest, make_model, outlook
from auditor.watermark.reference import Reference

if TYPE_CHECKING:
    from vault import Vault
    from vault.store import Record


@dataclass(frozen=True, eq=False)
class Planned:
    reference: Reference
    model: Model
    outlook: Outlook

    @classmethod
    def of(cls, reference: Reference, request: PlanRequest) -> Planned:
        model = make_model(reference, request)
        expected = outlook(reference, model)
        return cls(reference, model, replace(expected, advice=(*expected.advice, *alike_labels(reference))))

    def register(self, vault: Vault, name: str) -> Record:
        return datasets.register(vault, name, self.reference, self.model, {"outlook": asdict(self.outlook)})


def plan_file(path: Path, request: PlanRequest, member: str | None, limits: Limits) -> Planned:
    with own_file(path, limits) as source, source.table(member) as table:
        try:
            return Planned.of(read_reference(table), request)
        except WatermarkError as error:
            raise TableError(str(error)) from None


def register_file(
    vault: Vault, name: str, path: Path, request: PlanRequest, member: str | None, limits: Limits
) -> Record:
    from auditor.jobs.keyring import load_judge, refuse_delivered, refuse_marked, survey_own

    if vault.keys.count():
        judge = load_judge(vault)
        with own_file(path, limits) as source, source.table(member) as table, reading():
            survey, sha256 = survey_own(judge, table, limits), source.sha256()
        refuse_delivered(vault, sha256, path)
        refuse_marked(vault, judge, survey, path)
    return plan_file(path, request, member, limits).register(vault, name)
