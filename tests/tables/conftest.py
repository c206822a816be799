from contextlib import suppress

import psutil
import pytest

import auditor
from auditor.engine.dataset import Dataset
from auditor.engine.judge import Judge
from auditor.engine.texts import TextSearch
from auditor.engine.verdict import Key
from auditor.tables.limits import Limits
from auditor.tables.scan.survey import Surveyor
from tests.support import keyring


class Bench:
    """A planned reference and a marked copy. Files are read and judged as in a scan, with no vault."""

    def __init__(self, folder, reference, table, **options):
        keys, watermark = keyring(20), auditor.plan(reference, draws=100, **options)
        self.path, self.table, self.copy = folder / "suspect", table, watermark.mark(table, keys["buyer 5"], seed=0)
        self.score = watermark.key_test(self.copy, keys).matches[0].log10_p_single
        self.dataset = Dataset("", watermark.reference, watermark.model, "")
        p_w = watermark.model.plan.p_w
        self._judge = Judge([self.dataset], [Key(name, name, "", p_w, key) for name, key in keys.items()])

    def survey(self, data, **limits):
        self.path.write_bytes(data)
        survey = Surveyor([self.dataset], Limits(**limits)).survey(str(self.path))
        return TextSearch([self.dataset], lambda _: [], Limits(**limits)).complete(survey).tables

    def judge(self, table):
        return self._judge.judge(table, 1e-6)

    def verdicts(self, data, **limits):
        return list(map(self.judge, self.survey(data, **limits)))

    def scores(self, data):
        return [(m.key.id, m.log10_p_single) for verdict in self.verdicts(data) for m in verdict.matches]

    def named(self, data):
        return [name for name, _ in self.scores(data)]

    def column(self, data, name):
        """What the matching records of one reference column."""
        columns = self.survey(data)[0].readings[0].matchings[0]["columns"]
        return next(column for column in columns if column["reference"] == name)


def reader_of(name):
    """Our child that has this file open."""
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error, OSError):
            if any(file.path.endswith(name) for file in process.open_files()):
                return process
    return None


@pytest.fixture(scope="session")
def make_bench(tmp_path_factory):
    return lambda *tables, **options: Bench(tmp_path_factory.mktemp("bench"), *tables, **options)


@pytest.fixture(scope="session")
def bench(make_bench):
    from auditor.study.customers import customers

    return make_bench(customers(4000, 1), customers(1200, 2), x=["region", "cover"], y=["vehicle", "channel"], p_w=0.3)
