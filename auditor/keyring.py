"""The vault's data sets and keys, made ready for testing."""

from auditor import datasets
from auditor.errors import AuditorError
from auditor.judge import Judge, Key
from auditor.tables.limits import Limits
from auditor.tables.survey import Surveyor, TableSurvey
from auditor.tables.table import Table
from auditor.watermark.power import DEFAULT_ALPHA
from auditor.watermark.prior import Sampler
from vault import Vault
from vault.keys import secret_of


def load_judge(vault: Vault, sampler: Sampler | None = None) -> Judge:
    """Retired keys are tested like any other."""
    with vault.transaction(writes=False):
        loaded = [datasets.load(vault, record) for record in vault.datasets.all()]
        keys = [Key(k.id, k["buyer_id"], k["dataset_id"], k["p_w"], secret_of(k)) for k in vault.keys.all()]
    return Judge(loaded, keys, sampler)


def survey_own(judge: Judge, table: Table, limits: Limits | None = None) -> TableSurvey:
    return Surveyor(list(judge.datasets.values()), limits or Limits()).survey_table(table)


def refuse_marked(vault: Vault, judge: Judge, survey: TableSurvey, name: object, but_for: str | None = None) -> None:
    """Were A's copy marked again for B, or made a reference, B's leak would name A."""
    for score in judge.names(survey, DEFAULT_ALPHA):
        if score.key.buyer_id != but_for:
            buyer = vault.buyers.get(score.key.buyer_id)["name"]
            raise AuditorError(
                f"{name}: already carries the mark of {buyer!r}, so a leak of it would name them; "
                "use the unmarked table"
            )
