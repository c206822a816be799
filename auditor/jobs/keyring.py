"""The vault's data sets and keys, made ready for testing."""

import math

from auditor.engine.judge import Judge, Key
from auditor.errors import AuditorError
from auditor.records import datasets
from auditor.tables.limits import Limits
from auditor.tables.survey import Surveyor, TableSurvey
from auditor.tables.table import Table
from auditor.watermark.power import DEFAULT_ALPHA
from auditor.watermark.prior import Sampler
from vault import Vault
from vault.keys import secret_of

# Looser than a scan, because a part of a table can score higher than the whole.
_REFUSED_AT = 1e-4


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
    for score in judge.names(survey, _REFUSED_AT):
        if score.key.buyer_id != but_for:
            carries = "already carries" if score.log10_p <= math.log10(DEFAULT_ALPHA) else "very likely carries"
            raise _marked(vault, name, carries, score.key.buyer_id)


def refuse_delivered(vault: Vault, sha256: str, name: object, but_for: str | None = None) -> None:
    """A copy too weak for any test is still known by its hash, unless marking left it as it was."""
    for delivery in vault.deliveries.all():
        if delivery["sha256"] == sha256 and delivery["cells_changed"] + delivery["rows_withheld"]:
            buyer_id = vault.keys.get(delivery["key_id"])["buyer_id"]
            if buyer_id != but_for:
                raise _marked(vault, name, "already carries", buyer_id)


def _marked(vault: Vault, name: object, carries: str, buyer_id: str) -> AuditorError:
    buyer = vault.buyers.get(buyer_id)["name"]
    return AuditorError(
        f"{name}: {carries} the mark of {buyer!r}, so a leak of it could name them; use the unmarked table"
    )
