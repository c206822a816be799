"""Decoys: one letter among 1,000 buyers, the bound on guessed addresses, and what the search costs."""

import os
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

from auditor.jobs.selling import planning
from auditor.tables.frames import FrameSource
from auditor.tables.limits import Limits
from auditor.tables.scan.survey import Surveyor
from auditor.tables.scan.target import Target
from auditor.watermark.key_set import KeySet
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.marks.decoys.addresses import BITS, decoy_numbers, spell
from auditor.watermark.marks.decoys.choice import DecoyPlan
from auditor.watermark.marks.decoys.proof import decoy_test
from auditor.watermark.model import Model
from auditor.watermark.plan import Plan
from auditor.watermark.planning import PlanRequest
from benchmarks.commands import MB, Vendor, scratch
from benchmarks.common import Row, load, run_parts
from tests.contacts import DOMAIN, contacts, decoys_in, letter

BUYERS, RUNS, DECOYS, GUESSES, INNOCENT_KEYS = 1000, 20, 10, 1_000_000, 100_000
REFERENCE_ROWS = 2000
MEGABYTES = int(os.environ.get("BENCHMARK_MB", 1000))
OPTIONS = ("--p-w", 0, "--decoys", DECOYS, "--decoy-domain", DOMAIN)


def people() -> Iterator[Row]:
    yield "One letter to a decoy, in a generated list of people", _letters(contacts(5000), "email")


def firms() -> Iterator[Row]:
    yield "One letter to a decoy's host, in companies", _letters(load("companies-2026-10"), "email_domain")


def _letters(table: pd.DataFrame, column: str) -> str:
    """Through the commands. Each run is another buyer's copy, and one letter to one of its decoys."""
    random = np.random.default_rng(0)
    with scratch() as folder:
        shop = Vendor(folder, BUYERS, OPTIONS, (table[:REFERENCE_ROWS], table))
        (folder / "sheet.csv").write_text("buyer\n" + "".join(f"b{i}\n" for i in range(RUNS)))
        shop.run("subscription", "import", "sold", "sheet.csv")
        (folder / "mail").mkdir()
        for delivery in shop.run("mark", "sold", "table.csv", "--subscribers", "--out", "out").json["deliveries"]:
            cell = random.choice(decoys_in(pd.read_csv(delivery["path"], usecols=[column]), column)[column])
            (folder / "mail" / delivery["buyer"]).write_bytes(bytes(letter(cell if "@" in cell else f"info@{cell}")))
        found = shop.run("scan", "mail").json["tables"]
    right = sum([f"mail/{match['buyer']}" for match in entry["matches"]] == [entry["path"]] for entry in found)
    worst = max(match["log10_p"] for entry in found for match in entry["matches"])
    return f"{right} of {RUNS} name that buyer alone; log10 p {worst:.1f}"


def guesses() -> Iterator[Row]:
    with scratch() as folder:
        shop = Vendor(folder, BUYERS, OPTIONS, (contacts(1000),) * 2)
        numbers = np.random.default_rng(0).integers(2**BITS, size=GUESSES).tolist()
        (folder / "guesses.csv").write_text("".join(f"{spell(number).joined()}@{DOMAIN}\n" for number in numbers))
        (entry,) = shop.run("scan", "guesses.csv").json["tables"]
    yield "A file of a million guessed addresses", f"{entry['verdict']}; {len(entry['matches'])} buyers named"


def bound() -> Iterator[Row]:
    """Ten suspects of a million addresses each, against 100,000 keys that they owe nothing to."""
    model = Model(Plan((), 0.0, decoys=DecoyPlan(DECOYS, DOMAIN)), {}, ())
    keys, random = KeySet(model, throwaway_secrets("innocent", INNOCENT_KEYS), 0.0), np.random.default_rng(0)
    others = np.array([decoy_numbers(secret, 1000) for secret in throwaway_secrets("others", 1000)], np.uint64).ravel()
    suspects = [random.integers(2**BITS, size=GUESSES, dtype=np.uint64) for _ in range(7)]
    suspects += [others, np.arange(GUESSES, dtype=np.uint64), others[0] ^ np.arange(GUESSES, dtype=np.uint64)]
    log10_p = np.concatenate([decoy_test(keys, np.unique(suspect)).log10_p[()] for suspect in suspects])
    expected = len(log10_p) * GUESSES * DECOYS / 2**BITS
    result = f"{np.count_nonzero(log10_p)} with any hit, where {expected:.2f} are expected"
    yield f"{len(log10_p):,} pairs of a million addresses and an innocent key", result


def search() -> Iterator[Row]:
    """Processor time to read a large table of companies, as a scan does before it tests keys."""
    table, seconds = load("companies-2026-10"), []
    header, body = table.to_csv(index=False).encode().split(b"\n", 1)
    with scratch() as folder:
        with (folder / "large.csv").open("wb") as stream:
            stream.writelines([header + b"\n", *[body] * (MEGABYTES * MB // len(body))])
        for decoys in ({}, {"decoys": DECOYS, "decoy_domain": DOMAIN}):
            planned = planning.plan(FrameSource(table[:REFERENCE_ROWS]), PlanRequest(p_w=0, shuffle=True, **decoys))
            surveyor, runs = Surveyor([Target("sold", planned.reference, planned.model)], Limits()), []
            for _ in range(3):
                began = time.process_time()
                assert surveyor.survey(str(folder / "large.csv")).tables[0].readings
                runs.append(time.process_time() - began)
            seconds.append(min(runs))
    yield f"Reading {MEGABYTES:,} MB", f"{seconds[1]:.1f} s, and {seconds[0]:.1f} s without decoys"


if __name__ == "__main__":
    run_parts(__doc__, ["Trial", "Result"], people, firms, guesses, bound, search)
