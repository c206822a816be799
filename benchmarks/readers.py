"""The readers: a marked Adult copy in every format, and a long run on randomly damaged files."""

import io
import os
import random
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import pandas as pd
from pebble import ProcessExpired, ProcessPool

from auditor.engine.marking import Marker
from auditor.study.customers import customers
from auditor.tables.limits import TableError
from auditor.tables.reference import read_reference
from auditor.tables.source import own_file
from auditor.tables.write import write_copy
from auditor.watermark.cost import Cost
from benchmarks.commands import scratch
from benchmarks.common import Row, halves, run_parts
from tests.tables import savers
from tests.tables.conftest import Bench

DAMAGED_FILES = int(os.environ.get("DAMAGED_FILES", 40_000))
HANG_SECONDS = 20
SPLINTERS = (
    *(bytes([byte]) for byte in b"\0\r\n\t\"',;|\\[]{}: #=\xff"),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"\xed\xa0\x80", b"\\ud800", b"null", b"NaN", b"1e999", b"9" * 5000, b"sep=;\n"),
)


def formats() -> Iterator[Row]:
    with scratch() as folder:
        bench = Bench(folder, *halves("adult"))
        typed = pd.read_csv(io.BytesIO(savers.text(bench.copy)))
        saved = {name: save(typed) for name, save in savers.SAVERS.items()}
        same = [name for name, data in saved.items() if bench.scores(data) == [("buyer 5", bench.score)]]
        yield "Forms of one Adult copy with the same buyer and score", f"{len(same)} of {len(saved)}"
        yield from ((f"Differs: {name}", bench.scores(saved[name])) for name in saved if name not in same)


@cache
def _setting(folder: Path) -> tuple[Bench, list[bytes]]:
    (folder / str(os.getpid())).mkdir()
    plan = {"x": ["region", "cover"], "y": ["vehicle", "channel"], "p_w": 0.3}
    bench = Bench(folder / str(os.getpid()), customers(2000, 1), customers(1200, 2), **plan)
    return bench, [save(bench.table[:40]) for save in savers.SAVERS.values()]


def damage(data: bytes, chance: random.Random) -> bytes:
    damaged = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 4, 16])):
        at = chance.randint(0, min(len(damaged), chance.choice([200, len(damaged)])))
        piece = chance.choice(
            [chance.choice(SPLINTERS), chance.randbytes(chance.randint(0, 4)), data[at : at + chance.randint(1, 99)]]
        )
        damaged[at : at + chance.choice([0, 1, len(piece), 50])] = piece * chance.choice([1, 1, 1, 2, 300])
    return bytes(damaged[: chance.randint(0, len(damaged))] if chance.random() < 0.1 else damaged)


def try_one(folder: Path, number: int) -> str:
    """Scan, register and mark one damaged file. Only a TableError may come out of the last two."""
    (bench, seeds), chance = _setting(folder), random.Random(number)
    try:
        verdicts = bench.verdicts(damage(chance.choice(seeds), chance))
        with suppress(TableError), own_file(bench.path) as source, source.table() as table:
            read_reference(table)
        with suppress(TableError), own_file(bench.path) as source, source.table() as table:
            with source.table() as first:
                stock = Marker(bench.dataset).stock_of(first, 0.3)
            marker, cost = Marker(bench.dataset), Cost(bench.dataset.reference, len(table.names))
            changes = marker.changes(table, marker.match(table, 0.3), (bytes(32), 0.3), cost, stock)
            write_copy(table, changes, io.BytesIO(), Path(chance.choice(["a.csv", "a.csv", "a.xlsx", "a.parquet"])))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"TRACEBACK: {type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
    return verdicts[-1].verdict


def fuzz() -> Iterator[Row]:
    outcomes, first = Counter(), {}
    with scratch() as folder, ProcessPool() as pool:
        tries = [pool.schedule(try_one, [folder, n], timeout=HANG_SECONDS) for n in range(DAMAGED_FILES)]
        for number, attempt in enumerate(tries):
            try:
                outcome = attempt.result()
            except TimeoutError:
                outcome = "HANG"
            except ProcessExpired:
                outcome = "A library ended its process"
            outcomes[outcome] += 1
            first.setdefault(outcome, number)
    yield from (
        (f"Damaged files: {what}", f"{n:,} (first: number {first[what]})") for what, n in outcomes.most_common()
    )


if __name__ == "__main__":
    run_parts(__doc__, ["Trial", "Result"], formats, fuzz)
