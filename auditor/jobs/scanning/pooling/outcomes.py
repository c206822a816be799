"""A tested pool's record. A pool has one finding for a buyer and one open lead, however many pages follow."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from msgspec.structs import replace

from auditor.engine.pooling import common_folder
from auditor.engine.verdict import Verdict
from auditor.files import sha256_of_list
from auditor.jobs.scanning import intake
from auditor.jobs.scanning.recording import Cover, Recorder, Scanned, ScanOptions
from auditor.records import matches, pools
from auditor.records.findings import Finding, Lead, PooledFile, Pooling, SuspectRecord
from auditor.records.matches import Match
from auditor.records.pools import PoolName
from auditor.records.store import RecordStore
from auditor.records.vault import Records
from auditor.tables.scan.survey import FileSurvey, TableSurvey

S = TypeVar("S", bound=SuspectRecord)


@dataclass(frozen=True)
class Trial:
    files: tuple[PooledFile, ...]
    pooling: Pooling
    table: TableSurvey
    verdict: Verdict
    pools: list[PoolName] = field(default_factory=list)  # all that have just these files

    @property
    def hashes(self) -> set[str]:
        return {file.sha256 for file in self.files}

    def naming(self, keys: Collection[str]) -> "Trial":
        return Trial(self.files, self.pooling, self.table, self.verdict.naming(keys))


class Outcomes:
    def __init__(self, records: Records, options: ScanOptions, recorder: Recorder) -> None:
        self._records, self._options, self._recorder = records, options, recorder
        self.covers: dict[str | None, Cover] = {}  # by a file's hash

    def record(self, trial: Trial) -> Scanned:
        records, recorder, verdict = self._records, self._recorder, trial.verdict
        survey, sighted = self._sighted(trial)
        found = intake.matches(recorder.keyring.judge, verdict, self._options.limits)
        finding, lead, is_new = None, None, False
        with records.transaction():
            if found:
                finding, is_new = self._finding(trial, sighted, found)
            elif verdict.lead and not trial.hashes <= self._in_findings():
                lead, is_new = self._lead(trial, sighted)
            result = replace(recorder.result(survey, trial.table, verdict, finding), lead=lead.id if lead else None)
            new_findings, new_leads = ([kept.id] if kept and is_new else [] for kept in (finding, lead))
            recorder.alert(new_findings, new_leads)
            recorder.note(survey, survey.path, [result])
            recorder.save()
        if kept := finding or lead:
            for sha256 in trial.hashes:
                self.covers.setdefault(sha256, Cover("finding" if finding else "lead", kept.id))
        return Scanned(None, [result], new_findings, new_leads)

    def _sighted(self, trial: Trial) -> tuple[FileSurvey, SuspectRecord]:
        first, sizes = trial.files[0].custody, {file.sha256: file.custody.size or 0 for file in trial.files}
        folder = common_folder([file.custody.path for file in trial.files])
        seller = {"seller": first.sidecar["seller"]} if first.sidecar and trial.pooling.by == "seller" else None
        survey = FileSurvey(folder, sha256_of_list(sizes), sum(sizes.values()), [trial.table])
        custody = self._recorder.custody(folder, survey.size, seller)
        sighted = intake.sighted(survey, trial.table, custody, intake.extent(self._recorder.keyring, trial.verdict))
        return survey, replace(sighted, pooling=trial.pooling, files=trial.files)

    def _finding(
        self, trial: Trial, sighted: SuspectRecord, observed: Sequence[tuple[Match, bytes]]
    ) -> tuple[Finding, bool]:
        records, found = self._records, [match for match, _ in observed]
        of_pools = (finding for name in trial.pools for finding in pools.load(records, name).findings)
        known = self._known(records.findings, trial, of_pools)
        naming = {match.buyer_id: finding for finding in reversed(known) for match in finding.matches}
        if all(match.buyer_id in naming for match in found):
            finding, is_new = naming[found[0].buyer_id], False
            self._extend(records.findings, finding, trial, known)
        else:
            finding, is_new = matches.record(records, sighted, observed, trial.table.pictures)
        used = [finding.id, *(naming[match.buyer_id].id for match in found if match.buyer_id in naming)]
        for name in trial.pools:
            pool = pools.load(records, name)
            if pool.lead and (lead := records.leads.get(pool.lead)).every_exhibit <= trial.hashes:
                if finding.id not in lead.reason:
                    reason = f"{lead.reason}; with further files they became finding {finding.id}"
                    records.leads.change(lead.id, "extend", reason=reason)
                pool = replace(pool, lead=None)
            pools.store(records, name, replace(pool, findings=tuple(dict.fromkeys([*pool.findings, *used]))))
        return finding, is_new

    def _lead(self, trial: Trial, sighted: SuspectRecord) -> tuple[Lead, bool]:
        records, verdict, is_new = self._records, trial.verdict, False
        assert verdict.lead
        known = self._known(records.leads, trial, (pools.load(records, name).lead for name in trial.pools))
        # A lead that someone has closed takes no more pages, or nobody would hear of them.
        lead = next((lead for lead in known if lead.status == "open" or trial.hashes <= lead.every_exhibit), None)
        if lead is None:
            lead, is_new = intake.record_lead(records, sighted, verdict)
        elif self._extend(records.leads, lead, trial, known):
            reason = f"in a pool of {len(trial.hashes):,} files, {verdict.reason}"
            keys = list(dict.fromkeys(lead.receivers + verdict.lead.receivers))
            records.leads.change(lead.id, "extend", why=verdict.lead.why, reason=reason, receivers=keys)
        for name in trial.pools:
            pools.store(records, name, replace(pools.load(records, name), lead=lead.id))
        return lead, is_new

    def _known(self, store: RecordStore[S], trial: Trial, of_pools: Iterable[str | None]) -> list[S]:
        """Those that these files may add to. Outside a watch, a folder that was filled anew starts anew."""
        own, met = set(filter(None, of_pools)), {cover.id for cover in self.covers.values()}
        return [
            entry
            for entry in sorted(store.by_id(own | met).values(), key=lambda entry: entry.at)
            if entry.every_exhibit & trial.hashes or (entry.id in own and (self._options.run or entry.id in met))
        ]

    def _extend(self, store: RecordStore[S], entry: S, trial: Trial, known: Sequence[S]) -> bool:
        held = self._in_findings().union(*(other.every_exhibit for other in known))
        if further := [file for file in trial.files if file.sha256 not in held]:
            store.change(entry.id, "extend", later_files=[*entry.later_files, *further])
        return bool(further)

    def _in_findings(self) -> set[str | None]:
        return {sha256 for sha256, cover in self.covers.items() if cover.kind == "finding"}
