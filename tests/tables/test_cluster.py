import os
import signal
import threading

import psutil
import pytest
from distributed import LocalCluster

from auditor.records.keyring import Keyring
from auditor.tables.limits import Limits
from auditor.tables.scan.cluster import survey_on_cluster
from tests.support import wait_for
from tests.tables.conftest import reader_of


def test_a_local_cluster_gives_the_local_result(shop):
    files = ("alder.csv", "table.csv", "root.pem")
    local = shop.json("scan", *files, code=3)["tables"]
    assert shop.json("scan", *files, "--cluster", "local", code=3)["tables"] == local


@pytest.mark.slow
def test_results_survive_a_killed_worker(shop):
    paths, scores = [str(shop / name) for name in ("alder.csv", "table.csv")] * 12, []
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with shop.records() as records, LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        judge = Keyring(records).judge
        for survey in survey_on_cluster(paths, list(judge.datasets.values()), Limits(), cluster.scheduler_address):
            scores.append([match.log10_p for match in judge.names(survey.tables[0], 1e-6)])
            if len(scores) == 2:
                os.kill(cluster.workers[0].pid, signal.SIGKILL)
    expected = shop.scan("alder.csv")["matches"][0]["log10_p"]
    assert scores == [[expected], []] * 12


@pytest.mark.slow
def test_a_reader_that_hangs_on_a_cluster_costs_one_file(shop):
    header, body = (shop / "table.csv").read_bytes().split(b"\n", 1)
    (shop / "a-large.csv").write_bytes(header + b"\n" + body * 200)
    memory = []

    def freeze():
        reader = wait_for(lambda: reader_of("a-large.csv"))
        reader.suspend()
        memory.append(reader.rlimit(psutil.RLIMIT_DATA)[0])

    freezer = threading.Thread(target=freeze)
    freezer.start()
    hung, other = shop.json("scan", "a-large.csv", "alder.csv", "--cluster", "local", "--max-seconds", 2, code=3)[
        "tables"
    ]
    freezer.join()
    assert (hung["verdict"], other["verdict"]) == ("unreadable", "attributed")
    assert "--max-seconds" in hung["reason"]
    assert memory != [psutil.RLIM_INFINITY]
