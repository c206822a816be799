"""Gathering pages into pools, and testing each pool that has gained one."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain

from msgspec.structs import replace

from auditor.engine.pooling import MOST_TABLES, comparable, parts_held, together, weight
from auditor.files import sha256_of_list
from auditor.jobs.scanning.pooling.outcomes import Outcomes, Trial
from auditor.jobs.scanning.pooling.pages import Page, Which, pages_of, read_again, which
from auditor.jobs.scanning.recording import Examined, Recorder, Scanned, ScanOptions
from auditor.records import pools
from auditor.records.findings import PooledFile, Pooling
from auditor.records.pools import PoolName
from auditor.records.vault import Records


class Pools:
    """A watch's pools last from run to run. Any other scan pools the files that it is given."""

    def __init__(self, records: Records, options: ScanOptions, recorder: Recorder) -> None:
        self._records, self._options, self._recorder, self._judge = records, options, recorder, recorder.keyring.judge
        self._outcomes = Outcomes(records, options, recorder)
        self._earlier: dict[PoolName, tuple[PooledFile, ...]] = {}

    def take(self, files: Sequence[Examined]) -> list[Scanned]:
        """Records the pools, and then the files."""
        arrived: dict[PoolName, dict[Which, Page]] = defaultdict(dict)
        for name, page in (pair for examined in files for pair in pages_of(self._records, examined)):
            arrived[name].setdefault(which(page.file), page)
        trials: dict[tuple[str, frozenset[Which]], list[Trial]] = {}
        for name in sorted(arrived, key=lambda name: name.by != "seller"):
            for pages in self._batches(name, arrived[name]):
                # A seller's pages are often all that a folder holds.
                same = name.dataset_id, frozenset(which(page.file) for page in pages)
                trials[same] = trials.get(same) or self._by_buyer(name, pages)
                for trial in trials[same]:
                    trial.pools.append(name)
        findings_first = sorted(chain.from_iterable(trials.values()), key=lambda trial: not trial.verdict.matches)
        scanned = [self._outcomes.record(trial) for trial in findings_first]
        alone = [self._recorder.record(file, self._outcomes.covers.get(file.survey.sha256)) for file in files]
        if self._options.run and files:
            self._adopt_leads(arrived, alone)
        if scanned:
            self._recorder.save()  # a report lists the scans of its files
        for pool in scanned:
            pool.tables[:] = map(self._recorder.with_reports, pool.tables)
        return scanned + alone

    def _batches(self, name: PoolName, new: dict[Which, Page]) -> Iterator[list[Page]]:
        """A large pool is tested in parts, of which the last reaches back to fill itself."""
        files, known = self._join(name, [page.file for page in new.values()]), dict(new)
        for end in [*range(MOST_TABLES, len(files), MOST_TABLES), len(files)]:
            batch = files[max(end - MOST_TABLES, 0) : end]
            if not any(which(file) in new for file in batch):
                continue
            old, targets = [file for file in batch if which(file) not in known], list(self._judge.datasets.values())
            again = read_again(self._records, old, targets, self._options.limits, self._recorder.texts)
            known |= {which(page.file): page for page in again}
            pages = [Page(file, known[which(file)].table) for file in batch if which(file) in known]
            read = [(page, reading) for page in pages if (reading := page.reading(name.dataset_id))]
            pages = [read[i][0] for i in comparable([reading for _, reading in read])]
            if len({(page.file.sha256, page.file.custody.path) for page in pages}) > 1:
                yield pages

    def _join(self, name: PoolName, new: Sequence[PooledFile]) -> list[PooledFile]:
        """All the pool's files, oldest first."""
        with self._records.transaction():
            pool = pools.load(self._records, name)
            earlier = pool.watched if self._options.run else self._earlier.get(name, ())
            held = set(map(which, earlier))
            files = [*earlier, *(file for file in new if which(file) not in held)]
            self._earlier[name] = tuple(files[-MOST_TABLES:])
            if self._options.run:
                pools.store(self._records, name, replace(pool, watched=self._earlier[name]))
        return files

    def _by_buyer(self, name: PoolName, pages: Sequence[Page]) -> list[Trial]:
        """A buyer's finding leaves out the pages of rows that they never got. Each smaller pool is one more look."""
        trial, every = self._test(name, pages), tuple(range(len(pages)))
        readings = [reading for page in pages if (reading := page.reading(name.dataset_id))]
        keys_by_pages: dict[tuple[int, ...], set[str]] = defaultdict(set)
        for score in trial.verdict.matches:
            assert score.confirmation
            keys_by_pages[parts_held(readings, score.confirmation.of_others) or every].add(score.key.id)
        in_whole, trials, rest = keys_by_pages.pop(every, set()), [], set(every)
        if not keys_by_pages:
            return [trial]
        for places, keys in keys_by_pages.items():
            own = self._test(name, [pages[i] for i in places])
            if named := keys & {score.key.id for score in own.verdict.matches}:
                trials.append(own.naming(named))
                rest -= set(places)
            in_whole |= keys - named
        if in_whole:
            return [*trials, trial.naming(in_whole)]
        return trials + (self._by_buyer(name, [pages[i] for i in sorted(rest)]) if len(rest) > 1 else [])

    def _test(self, name: PoolName, pages: Sequence[Page]) -> Trial:
        files, reference = tuple(page.file for page in pages), self._judge.datasets[name.dataset_id].reference
        # The look is on record before its result is known. Testing the same tables again is no new look.
        with self._records.transaction():
            pool, seen = pools.load(self._records, name), sha256_of_list(ascii(which(file)) for file in files)[:32]
            looks = pool.looks if seen in pool.looks else (*pool.looks, seen)
            pools.store(self._records, name, replace(pool, looks=looks))
        look, tables_in = looks.index(seen) + 1, Counter((file.sha256, file.custody.path) for file in files)
        names = [f.custody.path + (f" [{f.member}]" if tables_in[f.sha256, f.custody.path] > 1 else "") for f in files]
        readings = [reading for page in pages if (reading := page.reading(name.dataset_id))]
        table = together([page.table for page in pages], readings, names, reference)
        verdict = self._judge.judge(table, self._options.alpha, weight(look))
        return Trial(files, Pooling(name.by, look, weight(look)), table, verdict)

    def _adopt_leads(self, arrived: dict[PoolName, dict[Which, Page]], scanned: Sequence[Scanned]) -> None:
        """The lead of a pool's first page becomes the pool's, so that the second page raises no other."""
        own = (table for file in scanned if not file.is_pooled for table in file.tables)
        leads = {(table.sha256, table.member): table.lead for table in own if table.lead}
        with self._records.transaction():
            for name, pages in arrived.items():
                pool = pools.load(self._records, name)
                if lead := next((leads[page] for page in pages if page in leads), None):
                    pools.store(self._records, name, replace(pool, lead=pool.lead or lead))
