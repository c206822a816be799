"""Selling the companies list to 300 subscribers, and scanning once 50 editions have been sold."""

from collections.abc import Iterator

import numpy as np

from benchmarks.commands import Vendor, median, scratch
from benchmarks.common import Row, load, run_parts
from benchmarks.speed import beside

SUBSCRIBERS, EDITIONS = 300, 50
PLAIN_WRITES = {
    "pandas": "import pandas\nt = pandas.read_csv('table.csv', dtype=str)\nwrite = lambda f: t.to_csv(f, index=False)",
    "pyarrow": "from pyarrow import csv\nt = csv.read_csv('table.csv')\nwrite = lambda f: csv.write_csv(t, f)",
    "pyarrow, each read anew": "from pyarrow import csv\nwrite = lambda f: csv.write_csv(csv.read_csv('table.csv'), f)",
}
LOOP = f"""
import os
for i in range({SUBSCRIBERS}):
    with open(f"plain-{{i}}.csv", "wb") as stream:
        write(stream), stream.flush(), os.fsync(stream.fileno())
"""


def company_shop(folder, keys: int) -> Vendor:
    table = load("companies-2026-10")
    return Vendor(folder, keys, ["--id", "company_id"], (table, table))


def subscribers() -> Iterator[Row]:
    with scratch() as folder:
        shop = company_shop(folder, SUBSCRIBERS)
        (folder / "sheet.csv").write_text("buyer,format\n" + "".join(f"b{i},csv\n" for i in range(SUBSCRIBERS)))
        shop.run("subscription", "import", "sold", "sheet.csv")
        sale = shop.run("mark", "sold", "table.csv", "--subscribers", "--edition", "1", "--out", "out")
        assert sum(delivery["traceable"] for delivery in sale.json["deliveries"]) == SUBSCRIBERS
        for name, script in PLAIN_WRITES.items():
            yield beside("300 subscribers of 30,000 rows", sale, shop.python(script + LOOP), f"300 writes by {name}")


def editions() -> Iterator[Row]:
    """Each month 2% of the rows go, as many come, and 2% change their number of employees."""
    with scratch() as folder:
        shop, table, random, timings = (
            company_shop(folder, 100),
            load("companies-2026-10"),
            np.random.default_rng(0),
            [],
        )
        for month in range(EDITIONS):
            table.assign(snapshot=month).to_csv(folder / "edition.csv", index=False)
            shop.run("mark", "sold", "edition.csv", "--buyer", "b7", "--edition", month, "--out", f"{month}.csv")
            if month in (0, EDITIONS - 1):
                lines = (folder / f"{month}.csv").read_text().splitlines(keepends=True)
                (folder / "leak.csv").write_text("".join(lines[:1] + lines[1::75]))
                timings.append(median(lambda: shop.run("scan", "leak.csv"), 5))
                assert timings[-1].json["tables"][0]["overlap"]["edition"] == str(month)
            new, changed = random.random((2, len(table))) < 0.02
            for column in ("company_id", "company_name", "email_domain"):
                table.loc[new, column] = table.loc[new, column] + f"{month}"
            table.loc[changed, "employees"] = (table.loc[changed, "employees"].astype(int) + 1).astype(str)
        yield beside("Scan 400 rows, with 50 editions sold", timings[1], timings[0], "one edition")
        sizes = sorted(path.stat().st_size / 1e6 for path in (folder / "vault/stocks").iterdir())
        yield (
            "The stocks of 50 editions",
            f"{sum(sizes):.1f} MB",
            f"{sizes[-1]:.1f} MB (one edition)",
            f"{sum(sizes) / sizes[-1]:.1f}",
        )


if __name__ == "__main__":
    run_parts(__doc__, ["Work", "tabwitness", "Baseline", "Ratio"], subscribers, editions)
