"""Rows in pages that hold no table. 1,000 buyers, alpha 1e-6, the default plan with --shuffle.

Runs take turns through the forms of tests/tables/pages.py. Pages are read and judged as in a scan, with no vault.
"""

import os
import random
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from auditor.engine.marking import Marker
from auditor.engine.texts import TextSearch
from auditor.engine.verdict import Verdict
from auditor.tables import frames
from auditor.tables.limits import Limits
from auditor.tables.scan.survey import FileSurvey
from auditor.watermark.power import DEFAULT_ALPHA
from benchmarks.common import Row, halves, load, run_parts
from benchmarks.market import COMPANIES, Market
from tests.tables.exports import html_table, page
from tests.tables.pages import PAGES, masked, unrelated

TABLES = ("adult", "bank", COMPANIES)
RUNS = int(os.environ.get("BENCHMARK_RUNS", 20))
STOCK_ROWS = 2_000_000
UNRELATED = int(os.environ.get("BENCHMARK_PAGES", 1000))


class Watcher(Market):
    """A market that is shown files."""

    def __init__(self, name: str) -> None:
        self.strangers, self.table = halves(name)
        super().__init__(self.strangers, 0, shuffle=True)
        self.offer(self.table)
        stock = Marker(self.dataset).stock_of(frames.as_table(self.table))
        self.texts, self._folder = (
            TextSearch([self.dataset], lambda _: [stock], Limits()),
            tempfile.TemporaryDirectory(),
        )
        self.copy = cache(lambda buyer: self.sell(self.table, buyer))

    def read(self, data: bytes) -> FileSurvey:
        path = Path(self._folder.name, "page")
        path.write_bytes(data)
        return self._surveyor.survey(str(path))

    def verdicts(self, data: bytes) -> list[Verdict]:
        survey = self.read(data)
        return [self._judge.judge(table, DEFAULT_ALPHA) for table in self.texts.complete(survey).tables]

    def buyers(self, data: bytes) -> set[int]:
        return {int(score.key.id) for verdict in self.verdicts(data) for score in verdict.matches}


watcher = cache(Watcher)


def traced(leak: Callable[[pd.DataFrame, int], bytes], tables: tuple[str, ...] = TABLES) -> list[str]:
    cells = dict.fromkeys(TABLES, "")
    for name in tables:
        named = [watcher(name).buyers(leak(watcher(name).copy(run), run)) for run in range(RUNS)]
        wrong = sum(bool(found - {run}) for run, found in enumerate(named))
        cells[name] = f"{sum(run in found for run, found in enumerate(named))}/{RUNS}" + f", {wrong} wrong" * bool(
            wrong
        )
    return list(cells.values())


def form(run: int) -> Callable[[pd.DataFrame], bytes]:
    return list(PAGES.values())[run % len(PAGES)]


def leaks() -> Iterator[Row]:
    def twelve(copy: pd.DataFrame, run: int) -> bytes:
        return form(run)(copy[500 * run :][:12])

    def by_edits(copy: pd.DataFrame, run: int) -> bytes:
        return form(run)(copy.sample(600, random_state=run))

    def as_csv(copy: pd.DataFrame, run: int) -> bytes:
        return copy.sample(600, random_state=run).to_csv(index=False).encode()

    yield "12 rows in their order", *traced(twelve)
    yield "600 rows in random order", *traced(by_edits)
    yield "The same 600 as CSV", *traced(as_csv)


def masks() -> Iterator[Row]:
    def preview(rows: int, in_order: bool) -> Callable[[pd.DataFrame, int], bytes]:
        def leak(copy: pd.DataFrame, run: int) -> bytes:
            return masked(copy[:rows] if in_order else copy.sample(rows, random_state=run)).to_csv(index=False).encode()

        return leak

    yield "12 rows in their order, only the words, all masked", *traced(preview(12, True), (COMPANIES,))
    yield "3,000 rows in random order, likewise", *traced(preview(3000, False), (COMPANIES,))


def innocents() -> Iterator[Row]:
    def alarms(name: str, pages: Iterator[bytes]) -> str:
        found = [any(v.matches or v.lead for v in watcher(name).verdicts(data)) for data in pages]
        return f"{sum(found)} of {len(found):,}"

    def strangers(name: str) -> Iterator[bytes]:
        sold, others = watcher(name).table, watcher(name).strangers
        others = others[~pd.MultiIndex.from_frame(others).isin(pd.MultiIndex.from_frame(sold))]
        return (form(run)(others.sample((12, 100)[run // len(PAGES) % 2], random_state=run)) for run in range(2 * RUNS))

    def wrong_keys(name: str) -> str:
        logs = [
            score.log10_p_single
            for run in range(RUNS // 2)
            for verdict in watcher(name).verdicts(form(2 * run)(watcher(name).copy(run)[: (12, 200)[run % 2]]))
            if verdict.tested
            for score in verdict.scores()
            if score.key.id != str(run)
        ]
        return f"{np.count_nonzero(np.array(logs) <= -2)} of {len(logs):,}"

    others = list(map(load, ("diamonds", "flights", "txhousing", "weather")))
    pages = [unrelated(seed, others[seed % len(others)]) for seed in range(UNRELATED)]
    yield "Unrelated pages with a lead or finding", *(alarms(name, iter(pages)) for name in TABLES)
    yield "Pages of rows that were never sold, likewise", *(alarms(name, strangers(name)) for name in TABLES)
    yield "Wrong keys with p at most 0.01", *map(wrong_keys, TABLES)


def speed() -> Iterator[Row]:
    """CPU time to read unrelated pages, without the search and with it. Its index is built in that time."""
    seen, numbers, orders = watcher(COMPANIES), np.random.default_rng(0), load("diamonds")
    stock = Marker(seen.dataset).stock_of(frames.as_table(seen.table))
    stock = stock.take(numbers.integers(stock.rows, size=STOCK_ROWS))
    for name in stock.outlines:  # every row gets names of its own
        stock.columns[name][:] ^= numbers.integers(1 << 50, size=STOCK_ROWS, dtype=np.uint64)
    for title, pages in (
        ("a table of 25 rows", [page(html_table(orders.sample(25, random_state=i))) for i in range(UNRELATED)]),
        ("prose, a script and a list", [unrelated(seed, orders) for seed in range(UNRELATED)]),
    ):
        texts, (reading, searching) = TextSearch([seen.dataset], lambda _: [stock], Limits()), (0.0, 0.0)
        for data in pages:
            began, survey = time.process_time(), seen.read(data)
            reading, began = reading + time.process_time() - began, time.process_time()
            texts.complete(survey)
            searching += time.process_time() - began
        rates = f"{len(pages) / reading:.0f} without the search, {len(pages) / (reading + searching):.0f} with it"
        yield f"Unrelated pages a CPU second: {title}", "", "", rates


def growth() -> Iterator[Row]:
    """CPU time from the file to the verdict, and the peak of what the search alone allocates."""
    for title, rows, filler in (("Cards", 1400, 0), ("12 cards after prose", 12, 200_000)):
        seen, measures = watcher(COMPANIES), []
        for size in (1, 1, 10):
            words = random.Random(0).choices([f"word{i}x" for i in range(5000)], k=filler * size)
            data = page(f"<p>{' '.join(words)}</p>") + PAGES["grid of divs"](
                seen.copy(0)[: rows * (1 if filler else size)]
            )
            began = time.process_time()
            assert seen.buyers(data) == {0}
            seconds = time.process_time() - began
            survey = seen.read(data)
            tracemalloc.start()
            seen.texts.complete(survey)
            peak = tracemalloc.get_traced_memory()[1] >> 20
            measures.append(f"{len(data) / 1e6:.1f} MB: {seconds:.1f} s, {peak} MiB")
            tracemalloc.stop()
        yield title, "", "", "; ".join(measures[1:])


if __name__ == "__main__":
    run_parts(__doc__, ["Case", "Adult", "Bank", "Companies"], leaks, masks, innocents, speed, growth)
