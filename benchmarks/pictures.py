"""What does a screenshot of 12 rows give away? 1,000 buyers of the same rows, `--p-w 0 --shuffle`, alpha 1e-6.

Chromium shows the rows, and the pictures go through the same reading, search and tests as in a scan. Unrelated
pictures show rows of other tables, prose, and rows of the same table that were never for sale.
"""

import argparse
import html
import pydoc_data.topics
import resource
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from auditor.engine.judge import Judge
from auditor.engine.marking import Marker
from auditor.engine.texts import TextSearch
from auditor.engine.verdict import Key, Verdict
from auditor.tables import frames
from auditor.tables.limits import Limits
from auditor.tables.read.pictures.transcript import Transcript
from auditor.tables.read.source import Source
from auditor.tables.scan.survey import Surveyor
from auditor.watermark.power import DEFAULT_ALPHA
from benchmarks.common import load, print_table
from benchmarks.market import COMPANIES, Market
from tests.tables.screenshots import STYLES, screenshots, table_of

TABLES = (COMPANIES, "adult", "bank")
_OTHERS = ("flights", "weather", "planes", "txhousing", "diamonds", "mushroom", "nursery")
_ROWS, _UNSOLD = 12, 2000


class Vendor:
    def __init__(self, name: str, transcripts: dict[str, Transcript]) -> None:
        """Vendors share `transcripts`, so that a picture is recognised once."""
        whole = load(name).sample(frac=1, random_state=0, ignore_index=True)
        self.unsold, self.table = whole[:_UNSOLD], whole[_UNSOLD:].reset_index(drop=True)
        self.market, self._transcripts = Market(self.table, 0, p_w=0, shuffle=True), transcripts
        dataset = self.market.dataset
        stock = Marker(dataset).stock_of(frames.as_table(self.table))
        keys = [Key(str(i), str(i), "", 0, secret, (stock.sha256,)) for i, secret in enumerate(self.market.secrets)]
        self._judge = Judge([dataset], keys, None, lambda _: stock)
        self._surveyor, self._texts = Surveyor([dataset], Limits()), TextSearch([dataset], lambda _: [stock], Limits())

    def scan(self, picture: bytes) -> Verdict:
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(picture)
            with Source(Path(file.name), Limits(), transcripts=self._transcripts) as source:
                survey = self._surveyor.survey_source(file.name, source)
        self._transcripts.update({each.id: each.transcript for table in survey.tables for each in table.pictures})
        (table,) = self._texts.complete(survey).tables
        return self._judge.judge(table, DEFAULT_ALPHA)


def stretch(table: pd.DataFrame, rows: int, random: np.random.Generator) -> str:
    start = random.integers(len(table) - rows)
    return table_of(table[start : start + rows])


def leaks(vendor: Vendor, runs: int) -> list[str]:
    copies, random = [vendor.market.sell(vendor.table, run) for run in range(runs)], np.random.default_rng(0)
    cells, innocent, wrong, seconds = [], [], 0, 0.0
    for style in STYLES:
        pictures, hits = list(screenshots([(style, stretch(copy, _ROWS, random)) for copy in copies])), 0
        began = _cpu_seconds()
        for run, verdict in enumerate(map(vendor.scan, pictures)):
            named = {int(score.key.id) for score in verdict.matches}
            hits, wrong = hits + (run in named), wrong + bool(named - {run})
            innocent += [score.log10_p_single for score in verdict.scores() if score.key.id != str(run)]
        seconds += _cpu_seconds() - began
        cells.append(f"{hits}/{runs}")
    share = np.mean(np.array(innocent) <= -2)
    return [*cells, str(wrong), f"{share:.3%} of {len(innocent):,}", f"{seconds / runs / len(STYLES):.1f}"]


def unrelated(vendors: Sequence[Vendor], count: int) -> Iterator[bytes]:
    random, prose = np.random.default_rng(0), " ".join(pydoc_data.topics.topics.values())
    tables, shown = [*map(load, _OTHERS), *(vendor.unsold for vendor in vendors)], []
    for number in range(count):
        if (kind := number % (len(tables) + 1)) < len(tables):
            body = stretch(tables[kind], random.integers(3, _ROWS + 1), random)
        else:
            body = html.escape(prose[random.integers(len(prose) - 1000) :][:1000])
        shown.append((STYLES[number % len(STYLES)], body))
    return screenshots(shown)


def _cpu_seconds() -> float:
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--unrelated", type=int, default=1000)
    chosen, transcripts = parser.parse_args(), dict[str, Transcript]()
    vendors = {name: Vendor(name, transcripts) for name in chosen.tables}
    if chosen.runs:
        headings = ["Table", *STYLES, "Wrong buyers", "Other keys with p ≤ 1%", "CPU seconds a picture"]
        print_table(headings, ([name, *leaks(vendor, chosen.runs)] for name, vendor in vendors.items()))
    if chosen.unrelated:
        pictures = unrelated(list(vendors.values()), chosen.unrelated)
        verdicts = [vendor.scan(picture) for picture in pictures for vendor in vendors.values()]
        counts = [sum(bool(verdict.lead) for verdict in verdicts), sum(bool(verdict.matches) for verdict in verdicts)]
        print_table(["Unrelated pictures", "Scans", "Leads", "Findings"], [[chosen.unrelated, len(verdicts), *counts]])


if __name__ == "__main__":
    main()
