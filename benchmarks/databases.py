"""Views, feeds and marking from PostgreSQL, each beside its baseline. It starts a server of its own.

    python -m benchmarks.databases [--only PART...]

BENCHMARK_ROWS sets the size of the large table, which is a million rows of 13 columns by default.
"""

import json
import os
import subprocess
import time
import timeit
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import auditor
from auditor.study.customers import customers
from benchmarks.common import Row, run_parts
from tests import postgres
from tests.support import PASSPHRASE, Shop

ROWS = int(os.environ.get("BENCHMARK_ROWS", 1_000_000))
TRIALS, BUYERS = 20, 1000
STACK = ExitStack()


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(id=np.arange(1, len(frame) + 1))[["id", *frame.columns]]


@cache
def database() -> postgres.Database:
    return STACK.enter_context(postgres.server())


@cache
def large() -> str:
    """Generated customers, repeated under new ids."""
    some = numbered(customers(min(ROWS, 250_000), 2))
    database().load("some", some, id="int")
    database().run(
        f"""CREATE TABLE large AS SELECT id + n * {len(some)} AS id, {", ".join(some.columns[1:])}
        FROM generate_series(0, {ROWS // len(some) - 1}) n, "some" ORDER BY 1; ALTER TABLE large ADD PRIMARY KEY (id)"""
    )
    database().run("VACUUM ANALYZE large")
    return "large"


@cache
def shop(*options: str) -> Shop:
    made = Shop(Path(STACK.enter_context(TemporaryDirectory())))
    made.create()
    reference = numbered(customers(24_000, 1))
    made.json("dataset", "add", "d", made.save("reference.csv", reference), *options)
    made.json("buyer", "add", *(f"b{i}" for i in range(TRIALS)))
    return made


def fastest(*calls: Callable[[], object], runs: int = 3) -> list[float]:
    """In turn, so that a busy machine slows them alike."""
    return np.min([[timeit.timeit(call, number=1) for call in calls] for _ in range(runs)], axis=0).tolist()


def psql(command: str, out: str = os.devnull) -> Callable[[], object]:
    return lambda: subprocess.run([postgres.PROGRAMS / "psql", database().url, "-qc", command, "-o", out], check=True)


def copying(relation: str, out: str = os.devnull) -> Callable[[], object]:
    return psql(f"COPY (TABLE {relation}) TO STDOUT (FORMAT csv)", out)


def marking() -> Iterator[Row]:
    seller = shop("--id", "id")
    (baseline,), began = fastest(copying(large(), str(seller / "plain.csv")), runs=2), time.perf_counter()
    process = seller.start("mark", "d", database().url, "--member", large(), "--buyer", "b0", "--out", "b0.csv")
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    assert status == 0, process.stderr.read()
    yield (
        f"Marking {ROWS:,} rows from PostgreSQL, over `COPY` to a file",
        f"{seconds / baseline:.1f} times ({seconds:.1f} s, {baseline:.1f} s), {usage.ru_maxrss / 1e6:.2f} GB",
    )


def views() -> Iterator[Row]:
    for name, options in (("plain", ()), ("shuffled", ("--shuffle",))):
        seller, with_options = shop("--id", "id"), " with `--shuffle`" * bool(options)
        size, table = "SELECT pg_database_size(current_database())", large()
        before = database().run(size)[0][0]
        seller.json("mark", "d", database().url, "--member", table, "--buyer", "b1", "--view", name, *options)
        share = (database().run(size)[0][0] - before) / database().run(f"SELECT pg_table_size('{table}')")[0][0]
        view, baseline = fastest(copying(name), copying(table))
        plan = str(database().run(f"EXPLAIN SELECT * FROM {name} WHERE id = 77"))
        yield (
            f"Reading a view of {ROWS:,} rows{with_options}, over the table",
            f"{view / baseline:.1f} times ({view:.2f} s, {baseline:.2f} s)",
        )
        yield f"One row by id{with_options}", "uses the table's index" if f"{table}_pkey" in plan else "NO INDEX"
        yield f"300 times one view's size{with_options}, over the table's", f"{300 * share:.1f} times"


def feeds() -> Iterator[Row]:
    table = large()
    for label, options in (("with `--id`", ("--id", "id")), ("without `--id`", ())):
        seller = shop(*options)
        with auditor.open_vault(seller.vault_folder, PASSPHRASE) as vault:
            began = time.perf_counter()
            vault.feed("d", database().url, "b2", member=table).save(path := seller / "b2.feed")
        made = time.perf_counter() - began
        loading, reading = fastest(lambda path=path: auditor.Feed.load(path), path.read_bytes, runs=5)
        yield (
            f"A feed of {ROWS:,} rows {label}",
            f"{path.stat().st_size / 1e6:.1f} MB, made in {made:.0f} s, "
            f"loaded in {loading / reading:.1f} times its reading ({loading * 1e3:.0f} ms)",
        )
        feed, names = auditor.Feed.load(path), list(numbered(customers(10)))
        rows = database().run(f"SELECT * FROM {table} ORDER BY hashint4(id) LIMIT 30000")
        ratios = []
        for start in range(0, len(rows), 100):  # each page once, as a server meets them
            page = [dict(zip(names, row, strict=True)) for row in rows[start : start + 100]]
            frame = pd.DataFrame(page)
            calls = (lambda p=page, f=feed: f.mark(p), lambda p=frame, f=feed: f.mark(p))
            dumps = (lambda p=page: json.dumps(p), lambda p=frame: json.dumps(p.to_dict("records")))
            ratios.append(fastest(*dumps, *calls, runs=1))
        of_dicts, of_frame, dicts, frame = np.median(ratios, axis=0)
        assert not feed.unknown
        yield (
            f"`feed.mark` on 100 rows {label}, over `json.dumps`",
            f"dicts {dicts / of_dicts:.1f} times ({dicts * 1e3:.2f} ms); a DataFrame {frame / of_dicts:.0f} times, "
            f"or {frame / of_frame:.1f} with its `to_dict` counted",
        )


def _traced(size: int, *options: str) -> str:
    """Each trial is another buyer, and the bar is that for 1,000."""
    table, random, name = numbered(customers(24_000, 2)), np.random.default_rng(0), f"sold_{size}"
    database().load(name, table, id="int PRIMARY KEY")
    seller, leaks = shop("--id", "id", *options), []
    with auditor.open_vault(seller.vault_folder, PASSPHRASE) as vault:
        for buyer in (f"b{i}" for i in range(TRIALS)):
            view, start = f"{buyer}_{size}", int(random.integers(len(table) - 300))
            seller.json("mark", "d", database().url, "--member", name, "--buyer", buyer, "--view", view)
            rows = database().run(f"TABLE {view} OFFSET {start} LIMIT {size}")
            page = vault.feed("d", database().url, buyer, member=name).mark(table[start : start + max(size, 100)])
            leaks += [("view", buyer, pd.DataFrame(rows, columns=table.columns)), ("feed", buyer, page[:size])]

        def named() -> str:
            alpha = 1e-6 * TRIALS / BUYERS
            found = [kind for kind, buyer, leak in leaks if vault.scan(leak, alpha=alpha).buyers == [buyer]]
            return ", ".join(f"{kind} {found.count(kind)} of {TRIALS}" for kind in ("view", "feed"))

        at_first = named()
        vault.feed("d", table[100:], "b0")
        return f"{at_first}; after a later edition, {named()}"


def reach() -> Iterator[Row]:
    yield "300 rows of 24,000 name the buyer", _traced(300)


def order() -> Iterator[Row]:
    yield "With `--shuffle`, 10 rows of a view, or of a page of 100, name the buyer", _traced(10, "--shuffle")


if __name__ == "__main__":
    warnings.simplefilter("ignore", auditor.errors.AuditorWarning)
    with STACK:
        run_parts(__doc__, ("Measure", "Result"), marking, views, feeds, reach, order)
