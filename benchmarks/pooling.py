"""Do 20 pages of 25 rows name their buyer? Default plan, 1,000 buyers, alpha 1e-6; each run sells to a new buyer.

Pages are read one by one and joined as a scan joins them. With --vault they are files, which go through a whole scan
and a watch; that takes some ten seconds a run.
"""

import argparse
import math
import sys
from collections.abc import Iterator
from functools import partial
from statistics import median

import auditor
from auditor.engine.pooling import comparable, together, weight
from auditor.jobs.admin.vaults import open_vault
from auditor.jobs.scanning.recording import ScanOptions
from auditor.jobs.scanning.scan import scan_paths
from auditor.jobs.scanning.watching.run import run_watch
from auditor.jobs.scanning.watching.watches import WatchRequest, add_watch
from auditor.watermark.power import DEFAULT_ALPHA
from benchmarks.commands import Vendor, scratch
from benchmarks.common import TABLES, Row, halves, print_table
from benchmarks.market import COMPANIES, IDENTIFIERS, Market

PAGES, ROWS, BUYERS = 20, 25, 1000


def joined(name: str, runs: int) -> Iterator[Row]:
    """Every buyer holds the same rows. The 19th look is that of a watch which got one page in each run."""
    reference, table = halves(name)
    market, looks, wrong = Market(reference, 0), {1: 0, PAGES - 1: 0}, 0
    market.offer(table)
    for run in range(runs):
        copy = market.sell(table, run).drop(columns=list(IDENTIFIERS), errors="ignore")
        rows = copy.sample(PAGES * ROWS, random_state=run)
        pages = [market.survey(rows[i : i + ROWS]) for i in range(0, len(rows), ROWS)]
        pages = [page for page in pages if page.readings]
        pages = [pages[i] for i in comparable([page.readings[0] for page in pages])]
        pool = together(pages, [page.readings[0] for page in pages], (), market.dataset.reference)
        scores = market.scores(pool)
        for look in looks:
            named = {int(s.key.id) for s in scores if s.log10_p <= math.log10(DEFAULT_ALPHA / weight(look))}
            looks[look] += run in named
        wrong += any(int(score.key.id) != run for score in scores)
    yield name, *(f"{hits}/{runs}" for hits in looks.values()), wrong


def through_a_vault(name: str, runs: int, watched: int) -> Iterator[Row]:
    reference, table = halves(name)
    with scratch() as folder:
        Vendor(folder, BUYERS, tables=(reference, table))
        with auditor.open_vault(folder / "vault", "bench") as seller, open_vault(folder / "vault", "bench") as records:
            hits, wrong, needed = 0, 0, []
            for run in range(runs):
                copy = seller.mark("sold", table, f"b{run}").drop(columns=list(IDENTIFIERS), errors="ignore")
                rows = copy.sample(2 * PAGES * ROWS, random_state=run)
                pages = [rows[i : i + ROWS].to_csv(index=False) for i in range(0, len(rows), ROWS)]
                (at_once := folder / f"scanned{run}").mkdir()
                for i, page in enumerate(pages[:PAGES]):
                    (at_once / f"{i}.csv").write_text(page)
                entries = scan_paths(records, [at_once], ScanOptions()).tables
                hits += any(match.buyer == f"b{run}" for entry in entries if entry.parts for match in entry.matches)
                wrong += any(match.buyer != f"b{run}" for entry in entries for match in entry.matches)
                if run < watched:
                    needed.append(pages_until_named(records, folder / f"watched{run}", pages[PAGES:]))
                print(f"{name}: {hits} of {run + 1} named, {wrong} wrong; watched: {needed}", file=sys.stderr)
    named = [count for count in needed if count]
    slowly = f"{len(named)}/{len(needed)}" + (f" (median {median(named):g} pages)" if named else "")
    yield name, f"{hits}/{runs}", slowly if needed else "not run", wrong


def pages_until_named(records, folder, pages) -> int | None:
    folder.mkdir()
    watch = add_watch(records, WatchRequest(folder, "1h", settle=0))
    for count, page in enumerate(pages, 1):
        (folder / f"{count}.csv").write_text(page)
        if run_watch(records, watch).new_findings:
            return count
    return None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=(*TABLES, COMPANIES), default=["adult", "bank", COMPANIES])
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument(
        "--watched", type=int, default=5, help="with --vault, how many of the runs also go through a watch"
    )
    parser.add_argument("--vault", action="store_true")
    asked = parser.parse_args()
    trial = partial(through_a_vault, watched=asked.watched) if asked.vault else joined
    results = (row for name in asked.tables for row in trial(name, asked.runs))
    print_table(["Table", "Named, at once", "Named, one page a run", "Scans that named a wrong buyer"], results)
