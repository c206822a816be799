"""Time and memory of whole commands, each beside its baseline. Needs about 5 GB of temporary space."""

import gzip
import os
import shutil
import time
import zipfile
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

import auditor
from auditor.watermark.detector import Detector
from auditor.watermark.keyed import throwaway_secrets
from auditor.watermark.summary import Summary
from benchmarks.commands import MB, TABWITNESS, Timing, Vendor, median, scratch, timed, vendor
from benchmarks.common import Row, halves, load, run_parts
from tests import oracle

GB = 1000 * MB
ADULT_ROW_BYTES = 108
SCALE = float(os.environ.get("BENCHMARK_SCALE", 1))  # of the parts on shuffled rows

READ_AND_HASH = """
import hashlib, sys
from pyarrow import csv
for batch in csv.open_csv(sys.argv[1], convert_options=csv.ConvertOptions(include_columns=sys.argv[2:])):
    pass
hashlib.file_digest(open(sys.argv[1], "rb"), "sha256")
"""
READ_AND_WRITE = """
import sys
from pyarrow import csv
reader = csv.open_csv(sys.argv[1])
with csv.CSVWriter(sys.argv[2], reader.schema) as writer:
    for batch in reader:
        writer.write(batch)
"""


def beside(work: str, ours: Timing, baseline: Timing, name: str) -> Row:
    return work, ours, f"{baseline} ({name})", f"{ours.seconds / baseline.seconds:.2f}"


def large_file() -> Iterator[Row]:
    with vendor(1000) as shop:
        rows, vault = GB // ADULT_ROW_BYTES, shop.folder / "vault"
        shop.vary("large.csv", "table.csv", rows, 1)
        shutil.copytree(vault, shop.folder / "unsold")

        plain, name = median(lambda: shop.python(READ_AND_WRITE, "large.csv", "leak.csv")), "pyarrow read and write"
        yield beside("Mark 1 GB, stock included", median(lambda: mark_first(shop)), plain, name)
        yield beside("Mark it for a later buyer", median(lambda: mark(shop, "b7")), plain, name)

        shop.vary("large.csv", "reference.csv", rows, 2)
        plain, name = median(lambda: shop.python(READ_AND_HASH, "leak.csv", *shop.planned_columns)), "pyarrow, SHA-256"
        unsold = median(lambda: shop.run("scan", "large.csv"))
        assert unsold.json["tables"][0]["verdict"] == "no_mark"
        yield beside("Scan 1 GB with none of our rows, 1,000 keys", unsold, plain, name)
        first = shop.run("scan", "leak.csv")
        assert named_by_rows(first) == ["b7"]
        yield beside("Scan 1 GB, marked, 1,000 keys", median(lambda: shop.run("scan", "leak.csv")), plain, name)
        yield "Keeping that exhibit, once", f"{first.json['seconds_keeping_exhibits']:.2f} s", "", ""


def large_tolerance() -> Iterator[Row]:
    with vendor(1000, ("--tolerance", "fnlwgt=1%")) as shop:
        shop.vary("large.csv", "table.csv", GB // ADULT_ROW_BYTES, 1)
        shutil.copytree(shop.folder / "vault", shop.folder / "unsold")
        plain, name = median(lambda: shop.python(READ_AND_WRITE, "large.csv", "leak.csv")), "pyarrow read and write"
        yield beside("Mark 1 GB with `--tolerance`, stock included", median(lambda: mark_first(shop)), plain, name)


def large_shuffle() -> Iterator[Row]:
    with vendor(1000) as shop:
        shop.vary("large.csv", "table.csv", int(SCALE * GB) // ADULT_ROW_BYTES, 1)
        size, vault = f"{SCALE:g} GB", shop.folder / "vault"
        shutil.copytree(vault, shop.folder / "unsold")
        plain, name = median(lambda: shop.python(READ_AND_WRITE, "large.csv", "leak.csv")), "pyarrow read and write"
        mark_first(shop)
        shop.deliver_again()
        vault.rename(shop.folder / "unshuffled")
        shutil.copytree(shop.folder / "unsold", vault)
        for options in (("--shuffle", "--sort", "occupation"), ("--shuffle",)):
            ours = median(lambda options=options: mark_first(shop, *options))
            yield beside(f"Mark {size} with `{' '.join(options)}`, stock included", ours, plain, name)
        shop.deliver_again()
        # Both vaults have the same keys, so the edits name the buyer in both. The first scans keep the exhibit.
        (shop.folder / "leak.csv").rename(shop.folder / "shuffled.csv")
        assert shop.run("scan", "shuffled.csv").json["tables"][0]["matches"][0]["tests_passed"][-1] == "order"
        ours = median(lambda: shop.run("scan", "shuffled.csv"))
        shop.run("scan", "shuffled.csv", "--vault", "unshuffled")
        plain = median(lambda: shop.run("scan", "shuffled.csv", "--vault", "unshuffled"))
        yield beside(f"Scan {size}, shuffled, 1,000 keys that hold its rows", ours, plain, "without the order's test")


def previews() -> Iterator[Row]:
    plan, count, timings = ("--p-w", 0, "--shuffle"), int(SCALE * 1000), []
    for keys in (10_000, 10):
        with vendor(keys, plan) as shop:
            shop.deliver_to_all()
            header, *lines = (shop.folder / "copy.csv").read_text().splitlines(True)
            (shop.folder / "previews").mkdir()
            for i in range(count):
                (shop.folder / f"previews/{i}.csv").write_text("".join([header, *lines[10 * i : 10 * i + 10]]))
            timings.append(shop.run("scan", "previews"))
            assert [[match["buyer"] for match in t["matches"]] for t in timings[-1].json["tables"]] == [["b7"]] * count
    yield beside(f"Scan {count:,} previews of 10 rows, 10,000 keys that hold them", *timings, "10 keys")


def mark(shop: Vendor, buyer: str, *options: str) -> Timing:
    timing = shop.run("mark", "sold", "large.csv", "--buyer", buyer, "--out", "copy.csv", *options)
    (shop.folder / "copy.csv").replace(shop.folder / "leak.csv")
    return timing


def mark_first(shop: Vendor, *options: str) -> Timing:
    shutil.rmtree(shop.folder / "vault")
    shutil.copytree(shop.folder / "unsold", shop.folder / "vault")
    return mark(shop, "b6", *options)


def named_by_rows(scan: Timing) -> list[str]:
    return [match["buyer"] for match in scan.json["tables"][0]["matches"] if "rows" in match["tests_passed"]]


def large_stock() -> Iterator[Row]:
    with vendor(1000) as shop:
        shop.vary("large.csv", "table.csv", 2_000_000, 1)
        shutil.copytree(shop.folder / "vault", shop.folder / "unsold")
        shop.run("mark", "sold", "large.csv", "--buyer", "b7", "--out", "copy.csv")
        with (shop.folder / "copy.csv").open() as copy:
            (shop.folder / "leak.csv").write_text("".join(islice(copy, 0, 2_000_001, 8000)))
        ours = median(lambda: shop.run("scan", "leak.csv"))
        assert named_by_rows(ours) == ["b7"]
        plain = median(lambda: shop.run("scan", "leak.csv", "--vault", "unsold"))
        yield beside("Scan 250 rows against a stock of 2 million", ours, plain, "no stock")


def ten_times() -> Iterator[Row]:
    with vendor(1000) as shop:
        header, body = shop.grow("part.csv", 100 * MB).read_bytes().split(b"\n", 1)
        member, timings = gzip.compress(body, 1), []
        for members in (10, 100):
            (shop.folder / "large.gz").write_bytes(gzip.compress(header + b"\n") + member * members)
            timings.append(shop.run("scan", "large.gz"))
            assert timings[-1].json["tables"][0]["rows"] == members * body.count(b"\n")
        yield beside("Scan 10 GB, gzipped", timings[1], timings[0], "1 GB, gzipped")


def write_tables(shop: Vendor, count: int, rows: int) -> None:
    adult = load("adult")
    (shop.folder / "tables").mkdir()
    for i in range(count):
        adult.sample(rows, random_state=i).to_csv(shop.folder / f"tables/{i}.csv", index=False)


def many_keys() -> Iterator[Row]:
    with vendor(10) as few, vendor(10_000) as many:
        yield "Issue 10,000 keys", many.issuing, "", ""
        for shop in (few, many):
            shop.deliver_to_all()
        slow, quick = (median(lambda shop=shop: shop.run("scan", "copy.csv")) for shop in (many, few))
        assert named_by_rows(slow) == ["b7"]
        yield beside("Scan a marked copy, 10,000 keys that hold its rows", slow, quick, "10 keys")
        write_tables(few, 100, 25_000)
        slow, quick = (median(lambda shop=shop: shop.run("scan", few.folder / "tables")) for shop in (many, few))
        assert {entry["keys_tested"] for entry in slow.json["tables"]} == {10_000}
        yield beside("Scan 100 tables of 25,000 rows, half of them ours, the same keys", slow, quick, "10 keys")


def per_key() -> Iterator[Row]:
    x, y = ["education", "relationship", "sex", "income"], ["occupation", "workclass"]
    (reference, table), secrets, tables = halves("adult"), throwaway_secrets("speed", 10_000), 100
    watermark = auditor.plan(reference, x=x, y=y, scheme="uniform")
    cells, began = (oracle.cells(reference, x, y), oracle.cells(table, x, y)), time.perf_counter()
    oracle.detect(*cells, secrets[0], 0.05)
    plain = time.perf_counter() - began

    summary, began = Summary.of(watermark.model, watermark.reference.codes), time.perf_counter()
    detector = Detector(watermark.model, secrets, 0.05)
    for done in range(1, tables + 1):
        detector.key_test(summary), detector.inverse_test(summary)
        if done in (1, tables):
            each = (time.perf_counter() - began) / done / len(secrets)
            work = f"Both tests per key and table, set-up included: 10,000 keys, {done} table(s)"
            yield work, f"{each * 1e6:.1f} µs", f"{plain:.2f} s (plain detector)", f"1/{plain / each:,.0f}"


def small_files() -> Iterator[Row]:
    with vendor(1000) as shop:
        random, count = np.random.default_rng(0), 5000
        (shop.folder / "small").mkdir()
        for i in range(count):
            rows = (f"{n},{random.choice(['Oslo', 'Lima', 'Pune'])},{random.random():.3f}\n" for n in range(50))
            (shop.folder / f"small/{i}.csv").write_text("order,city,price\n" + "".join(rows))
        timing = median(lambda: shop.run("scan", "small"))
        assert [entry["verdict"] for entry in timing.json["tables"]] == ["unrelated"] * count
        yield "Scan 5,000 small unrelated files", f"{timing}; {count / timing.seconds:.0f} a second", "", ""


def start_up() -> Iterator[Row]:
    with scratch() as folder:
        yield "`--help`", f"{median(lambda: timed([TABWITNESS, '--help'], folder), 9).seconds:.2f} s", "", ""


def planning() -> Iterator[Row]:
    random = np.random.default_rng(0)
    hidden = random.normal(size=(100_000, 5))
    columns = (hidden @ random.normal(size=5) + 2 * random.normal(size=len(hidden)) for _ in range(50))
    table = pd.DataFrame({f"c{i}": pd.cut(c, 2 + i % 25, labels=False) for i, c in enumerate(columns)}).map(
        "v{}".format
    )
    with scratch() as folder:
        table.to_csv(folder / "wide.csv", index=False)
        for options in ([], ["--withhold", "0.05", "--trace-rows", "500"]):
            timing = timed([TABWITNESS, "dataset", "plan", "wide.csv", *options], folder)
            yield " ".join(["Plan 100,000 rows by 50 columns", *options]), timing, "", ""


def bombs() -> Iterator[Row]:
    with vendor(10) as shop:
        piece = b"0,0\n" * (25 * MB)
        (shop.folder / "bomb.gz").write_bytes(gzip.compress(piece) * 100)
        with (
            zipfile.ZipFile(shop.folder / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive,
            archive.open("bomb.csv", "w", force_zip64=True) as member,
            gzip.open(shop.folder / "bomb.gz") as expanded,
        ):
            shutil.copyfileobj(expanded, member, 16 * MB)
        for name in ("bomb.gz", "bomb.zip"):
            timing, size = shop.run("scan", name), (shop.folder / name).stat().st_size
            assert "--max-ratio" in timing.json["tables"][-1]["reason"]
            yield f"Refuse {name}, {size / MB:.0f} MB that expand to 10 GB", timing, "", ""


if __name__ == "__main__":
    large = large_file, large_tolerance, large_shuffle, large_stock, ten_times
    parts = *large, many_keys, previews, per_key, small_files, start_up, planning, bombs
    run_parts(__doc__, ["Work", "tabwitness", "Baseline", "Ratio"], *parts)
