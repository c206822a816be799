"""The readers: a marked copy in every format and shape, unrelated files, and a long run on damaged ones."""

import io
import os
import random
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from pebble import ProcessExpired, ProcessPool

from auditor.engine.marking import Marker
from auditor.study.customers import customers
from auditor.tables.limits import Limits, TableError
from auditor.tables.read.source import own_file
from auditor.tables.reference import read_reference
from auditor.tables.scan.survey import Surveyor
from auditor.tables.write import write_copy
from auditor.watermark.cost import Cost
from benchmarks.commands import median, scratch, vendor
from benchmarks.common import TABLES, Row, halves, load, run_parts
from benchmarks.speed import GB, READ_AND_HASH
from tests.tables import exports, savers
from tests.tables.conftest import Bench
from tests.tables.disguises import HIDDEN, SHAPES
from tests.tables.exports import EXPORTS

DAMAGED_FILES = int(os.environ.get("DAMAGED_FILES", 4000))
HANG_SECONDS = 20
LEAKED_ROWS, UNRELATED_ROWS, PAGES = 3000, 100, 5000
SPLINTERS = (
    *(bytes([byte]) for byte in b"\0\r\n\t\"',;|\\[]{}: #=\xff"),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"\xed\xa0\x80", b"\\ud800", b"null", b"NaN", b"1e999", b"9" * 5000, b"sep=;\n"),
)


def formats() -> Iterator[Row]:
    with scratch() as folder:
        bench = Bench(folder, *halves("adult"))
        leak = pd.read_csv(io.BytesIO(savers.text(bench.copy[:LEAKED_ROWS])))
        expected = bench.scores(savers.text(leak))
        assert [buyer for buyer, _ in expected] == ["buyer 5"]
        for what, forms in (("Ways of saving", savers.SAVERS), ("Formats of suspects", EXPORTS), ("Shapes", SHAPES)):
            # An archive's parts are tested together last.
            scores = {name: bench.scores(save(leak))[-1:] for name, save in forms.items()}
            differing = {name: score for name, score in scores.items() if score != expected}
            yield f"{what} with the same buyer and score", f"{len(forms) - len(differing)} of {len(forms)}"
            yield from ((f"Differs: {name}", score) for name, score in differing.items())


def hidden() -> Iterator[Row]:
    for name in ("adult", "bank"):
        with scratch() as folder:
            bench = Bench(folder, *halves(name))
            tables = bench.copy[:LEAKED_ROWS], bench.table[-LEAKED_ROWS:].reset_index(drop=True)
            clean = [form for form, hide in HIDDEN.items() if _is_clean(bench, hide(*tables))]
            yield f"Hiding places called clean, {name}", f"{len(clean)} of {len(HIDDEN)} {', '.join(clean)}"


def _is_clean(bench: Bench, data: bytes) -> bool:
    return {verdict.verdict for verdict in bench.verdicts(data)} <= {"unrelated", "no_mark"}


def unrelated() -> Iterator[Row]:
    """Every other public table, in every format, against each one."""
    forms = savers.SAVERS | EXPORTS
    warnings.simplefilter("ignore")  # Stata renames a column called class
    saved = {name: [save(load(name)[:UNRELATED_ROWS]) for save in forms.values()] for name in TABLES}
    for name in TABLES:
        with scratch() as folder:
            bench = Bench(folder, *halves(name))
            files = [data for other in TABLES if other != name for data in saved[other]]
            right = sum({verdict.verdict for verdict in bench.verdicts(data)} == {"unrelated"} for data in files)
            yield f"Other tables called unrelated to {name}", f"{right} of {len(files)}"


def _orders(rows: int, seed: int) -> pd.DataFrame:
    """Unrelated, but with words that Adult has too."""
    random = np.random.default_rng(seed)
    labels = {
        "sex": ["Male", "Female"],
        "country": ["Mexico", "Germany", "United States", "India", "Canada"],
        "member": ["yes", "no"],
        "status": ["shipped to the customer", "may be returned", "other"],
        "store": ["Oslo", "Lima", "Pune"],
    }
    numbers = {"order": random.integers(10**8, size=rows), "price": random.random(rows).round(4)}
    return pd.DataFrame(numbers | {name: random.choice(some, rows) for name, some in labels.items()})


def pages() -> Iterator[Row]:
    with vendor(1000) as shop:
        (shop.folder / "pages").mkdir()
        for i in range(PAGES):
            (shop.folder / f"pages/{i}.html").write_bytes(exports.page(exports.html_table(_orders(25, i))))
        timing = median(lambda: shop.run("scan", "pages"))
        assert [entry["verdict"] for entry in timing.json["tables"]] == ["unrelated"] * PAGES
        yield f"Scan {PAGES:,} unrelated HTML pages", f"{timing}; {PAGES / timing.seconds:.0f} a second"


def large_unrelated() -> Iterator[Row]:
    with vendor(1000) as shop:
        _orders(200_000, 0).to_csv(shop.folder / "table.csv", index=False)
        shop.grow("large.csv", GB)
        plain = median(lambda: shop.python(READ_AND_HASH, "large.csv", "sex", "country", "member", "store"))
        ours = median(lambda: shop.run("scan", "large.csv"))
        assert [entry["verdict"] for entry in ours.json["tables"]] == ["unrelated"]
        yield "Scan 1 GB, unrelated", f"{ours}; {ours.seconds / plain.seconds:.2f} times pyarrow and SHA-256 ({plain})"


@cache
def _setting(folder: Path) -> tuple[Bench, list[bytes]]:
    (folder / str(os.getpid())).mkdir()
    plan = {"x": ["region", "cover"], "y": ["vehicle", "channel"], "p_w": 0.3}
    bench = Bench(folder / str(os.getpid()), customers(2000, 1), customers(1200, 2), **plan)
    forms = savers.SAVERS | EXPORTS | {name: save for name, save in SHAPES.items() if "long table" not in name}
    return bench, [save(bench.table[:40]) for save in forms.values()]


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
    warnings.simplefilter("ignore")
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


@cache
def _exported() -> list[bytes]:
    return [save(customers(12, 1)) for save in EXPORTS.values()]


def read_one(folder: Path, number: int) -> str:
    """Only read it, which is quicker: this tries the libraries behind the formats of suspects."""
    warnings.simplefilter("ignore")
    chance, path = random.Random(number), folder / str(os.getpid())
    path.write_bytes(damage(chance.choice(_exported()), chance))
    return "unreadable" if Surveyor([], Limits()).survey(str(path)).tables[-1].unreadable else "read"


def fuzz() -> Iterator[Row]:
    return _outcomes("Damaged files", try_one)


def fuzz_formats() -> Iterator[Row]:
    return _outcomes("Damaged files, read only", read_one)


def _outcomes(title: str, trial: Callable[[Path, int], str]) -> Iterator[Row]:
    outcomes, first = Counter(), {}
    with scratch() as folder, ProcessPool() as pool:
        tries = [pool.schedule(trial, [folder, n], timeout=HANG_SECONDS) for n in range(DAMAGED_FILES)]
        for number, attempt in enumerate(tries):
            try:
                outcome = attempt.result()
            except TimeoutError:
                outcome = "HANG"
            except ProcessExpired:
                outcome = "A library ended its process"
            outcomes[outcome] += 1
            first.setdefault(outcome, number)
    yield from ((f"{title}: {what}", f"{n:,} (first: number {first[what]})") for what, n in outcomes.most_common())


if __name__ == "__main__":
    run_parts(__doc__, ["Trial", "Result"], formats, hidden, unrelated, pages, large_unrelated, fuzz, fuzz_formats)
