"""A data set with 1,000 buyers, and a count of whom its leaks name."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

import auditor
from auditor.engine.dataset import Dataset
from auditor.engine.judge import Judge
from auditor.engine.marking import Marker
from auditor.engine.verdict import Key, Score
from auditor.jobs.own_keys import mark_frame
from auditor.tables import frames
from auditor.tables.limits import Limits
from auditor.tables.scan.survey import Surveyor, TableSurvey
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.power import DEFAULT_ALPHA
from benchmarks.common import permission

Frame = pd.DataFrame
COMPANIES, IDENTIFIERS = "companies-2026-10", ("company_id", "company_name", "email_domain")


class Market:
    def __init__(self, reference: Frame, seed: int, stocked: bool = True, **options: float | str) -> None:
        """Unless `stocked`, rows are picked at random and only counts are tested, as for a copy of format 1."""
        self.stocked = stocked
        self.watermark = watermark = auditor.plan(
            reference, **(permission(reference) if options.get("p_w") != 0 else {}), **options
        )
        parts = watermark.model.biases
        model = watermark.model.sealing(dict(zip(parts, throwaway_secrets(f"biases/{seed}", len(parts)), strict=True)))
        self.dataset, self.plan = Dataset("", watermark.reference, model, ""), model.plan
        self.secrets = throwaway_secrets(f"market/{seed}", 1000)
        self._surveyor = Surveyor([self.dataset], Limits())
        self.offer()

    def offer(self, *tables: Frame) -> None:
        """All buyers are taken to hold these tables, so each innocent one has the very rows that leak."""
        stocks = [Marker(self.dataset).stock_of(frames.as_table(table)) for table in tables if self.stocked]
        by_name = {stock.sha256: stock for stock in stocks}
        held = tuple(by_name)
        keys = [Key(str(i), str(i), "", self.plan.p_w, secret, held, not held) for i, secret in enumerate(self.secrets)]
        self._judge = Judge([self.dataset], keys, None, by_name.__getitem__)

    def sell(self, table: Frame, buyer: int) -> Frame:
        return mark_frame(self.dataset, table, self.secrets[buyer], self.plan.p_w, None if self.stocked else buyer)[0]

    def survey(self, leak: Frame) -> TableSurvey:
        return self._surveyor.survey_table(frames.as_table(leak))

    def scores(self, survey: TableSurvey) -> list[Score]:
        return self._judge.names(survey, DEFAULT_ALPHA)

    def named(self, leak: Frame) -> set[int]:
        return {int(score.key.id) for score in self.scores(self.survey(leak))}

    def log10_p(self, leak: Frame, buyer: int) -> float:
        scores = self._judge.judge(self._surveyor.survey_table(frames.as_table(leak)), DEFAULT_ALPHA).scores()
        return min((score.log10_p for score in scores if score.key.id == str(buyer)), default=0.0)

    def is_lead(self, leak: Frame) -> bool:
        return self._judge.judge(self._surveyor.survey_table(frames.as_table(leak)), DEFAULT_ALPHA).lead is not None


class Tally:
    """A case with variants, such as each column dropped, counts as its worst variant."""

    def __init__(self) -> None:
        self.hits: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
        self.losses: dict[str, list[float]] = defaultdict(list)
        self.leaks = self.wrong = 0

    def add(self, case: str, variant: str, named: set[int], sources: Sequence[int], least: int | None = None) -> None:
        self.hits[case][variant].append(len(named & set(sources)) >= (least or len(sources)))
        self.leaks += 1
        self.wrong += bool(named - set(sources))

    def cells(self) -> dict[str, str]:
        cells = {}
        for case, variants in self.hits.items():
            worst, losses = min(variants.values(), key=sum), self.losses[case]
            cells[case] = f"{sum(worst)}/{len(worst)}" + (f" ({-np.mean(losses):+.3f})" if losses else "")
        return cells | {"Leaks that named a wrong buyer": f"{self.wrong} of {self.leaks:,}"}
