"""The Python API with a vault: the keys stay in it, and deliveries and scans are recorded."""

import hashlib
import os
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import pandas as pd

from auditor.api.without_vault import Result, Watermark, mark_frame, plan
from auditor.documents.receipts import Receipts
from auditor.engine.judge import check_alpha
from auditor.jobs import keyring
from auditor.jobs.register import Planned
from auditor.jobs.sell import key_for, self_test
from auditor.records.findings import ERASED
from auditor.signing.certificates import create_identity, valid_signer
from auditor.tables import frames
from auditor.version import METHOD, VERSION
from auditor.watermark.power import DEFAULT_ALPHA
from auditor.watermark.prior import Sampler
from vault import Vault
from vault.keys import secret_of

_FRAME = "(a DataFrame)"


def open_vault(folder: str | os.PathLike[str], passphrase: str) -> "Auditor":
    return Auditor(Vault.open(Path(folder), passphrase))


def create_vault(folder: str | os.PathLike[str], passphrase: str, organisation: str = "") -> tuple["Auditor", str]:
    """The new vault and its recovery key, which is given only now."""
    vault, recovery_key = Vault.create(Path(folder), passphrase, furnish=lambda v: create_identity(v, organisation))
    return Auditor(vault), recovery_key


class Auditor:
    def __init__(self, vault: Vault) -> None:
        self._vault = vault

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def close(self) -> None:
        self._vault.close()

    def register(self, name: str, reference: pd.DataFrame, **options: Any) -> Watermark:
        judge = keyring.load_judge(self._vault)
        keyring.refuse_marked(self._vault, judge, keyring.survey_own(judge, frames.as_table(reference)), _FRAME)
        watermark = plan(reference, **options)
        Planned(watermark.reference, watermark.model, watermark.outlook).register(self._vault, name)
        return watermark

    def add_buyer(self, name: str) -> None:
        """Does nothing if the buyer is already recorded."""
        self._vault.buyers.ensure({name: {}})

    def mark(
        self, dataset: str, table: pd.DataFrame, buyer: str, *, p_w: float | None = None, contract: str | None = None
    ) -> pd.DataFrame:
        """The delivery's hash is that of `copy.to_csv(index=False, lineterminator="\\n")` in UTF-8."""
        vault = self._vault
        record, owner = vault.datasets.require(dataset), vault.buyers.require(buyer)
        valid_signer(vault)
        judge = keyring.load_judge(vault)
        keyring.refuse_marked(vault, judge, keyring.survey_own(judge, frames.as_table(table)), _FRAME, owner.id)
        loaded = judge.datasets[record.id]
        loaded.model.plan.check_strength(loaded.model.plan.p_w if p_w is None else p_w)
        key = key_for(vault, record, owner, p_w)
        copy, cost = mark_frame(loaded, table, secret_of(key), key["p_w"])
        document = {
            **self_test(vault, loaded, key, keyring.survey_own(judge, frames.as_table(copy))),
            **cost.to_json(),
            **dict.fromkeys(("member", "deal", "acknowledged")),
            "sha256": _hash_of(copy),
            "path": _FRAME,
            "source_sha256": _hash_of(table),
            "contract": contract,
        }
        Receipts(vault).ensure(vault.deliveries.add(document, key_id=key.id))
        return copy

    def scan(self, table: pd.DataFrame, *, alpha: float = DEFAULT_ALPHA, sampler: Sampler | None = None) -> Result:
        """Test against every key. The scan is recorded; a finding needs a file, as its exhibit."""
        check_alpha(alpha)
        judge = keyring.load_judge(self._vault, sampler)
        survey = keyring.survey_own(judge, frames.as_table(table))
        verdict, sha256 = judge.judge(survey, alpha), _hash_of(table)
        result = {name: getattr(verdict, name) for name in ("verdict", "reason", "keys_tested", "tests")}
        document = {
            **dict.fromkeys(("source", "run", "state")),
            "path": _FRAME,
            "sha256": sha256,
            "alpha": alpha,
            "all_keys": True,
            "version": VERSION,
            "method": METHOD,
            "results": [{**result, "member": None, "rows": survey.rows, "finding": None}],
        }
        self._vault.scans.add(document, lookup=sha256, tables=1)
        names = self._vault.buyers.names()
        return Result.of(verdict, {s.key.buyer_id: names.get(s.key.buyer_id, ERASED) for s in verdict.scores()})


def _hash_of(frame: pd.DataFrame) -> str:
    text = frame.to_csv(index=False, lineterminator="\n")
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()
