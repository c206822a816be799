"""How scans scale over Dask workers, each pinned to a core of its own, and the cores that 100 TB a day needs."""

import math
import os
from collections.abc import Iterator

import dask
from distributed import LocalCluster

from auditor.tables.scan.cluster import WORKER_SETTINGS
from benchmarks.commands import MB, median, vendor
from benchmarks.common import Row, run_parts

FILES, FILE_BYTES = 16, 250 * MB
DAILY_BYTES = 100 * 10**12


def workers() -> Iterator[Row]:
    with vendor(1000) as shop, dask.config.set(WORKER_SETTINGS):
        (shop.folder / "crawl").mkdir()
        first = shop.grow("crawl/0.csv", FILE_BYTES)
        for i in range(1, FILES):
            os.link(first, first.with_stem(str(i)))
        local, cores = median(lambda: shop.run("scan", "crawl")), sorted(os.sched_getaffinity(0))
        yield row("No cluster", len(cores), local.seconds)
        for count in sorted({2**i for i in range(len(cores).bit_length())} | {len(cores)}):
            loopback = {"dashboard_address": "127.0.0.1:0"}
            with LocalCluster(
                n_workers=count, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=loopback
            ) as cluster:
                for worker, core in zip(cluster.workers.values(), cores, strict=False):
                    for thread in os.listdir(f"/proc/{worker.pid}/task"):
                        os.sched_setaffinity(int(thread), {core})
                timing = median(lambda: shop.run("scan", "crawl", "--cluster", cluster.scheduler_address))
            assert timing.json["tables"] == local.json["tables"]
            yield row(f"{count} worker(s)", count, timing.seconds)


def row(name: str, cores: int, seconds: float) -> Row:
    rate = FILES * FILE_BYTES / seconds
    return name, cores, f"{seconds:.1f}", f"{rate / MB:.0f}", math.ceil(DAILY_BYTES / 86_400 / (rate / cores))


if __name__ == "__main__":
    run_parts(__doc__, ["4 GB in 16 files", "Cores", "Seconds", "MB a second", "Cores for 100 TB a day"], workers)
