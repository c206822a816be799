"""Timing whole commands, with the peak memory of all their processes together."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from msgspec.structs import replace
from pyarrow import csv

from auditor.jobs.admin.vaults import open_vault
from benchmarks.common import halves, permission
from vault.store import new_id

TABWITNESS = str(Path(sys.executable).with_name("tabwitness"))
MB = 1_000_000
REPEATS = int(os.environ.get("BENCHMARK_REPEATS", 3))
_ROWS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float
    out: str

    @property
    def json(self) -> Any:
        return json.loads(self.out)

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:.0f} MB"


def resident_megabytes(process: psutil.Process) -> float:
    """Pages that processes share are counted once for each, so this errs high."""
    total = 0
    with suppress(psutil.Error):
        for member in (process, *process.children(recursive=True)):
            total += member.memory_info().rss
    return total / MB


def timed(command: Sequence[object], folder: Path, environment: dict[str, str] | None = None) -> Timing:
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        began, peak = time.monotonic(), 0.0
        process = subprocess.Popen(list(map(str, command)), cwd=folder, env=environment, stdout=out, stderr=err)
        while process.poll() is None:
            peak = max(peak, resident_megabytes(psutil.Process(process.pid)))
            for _ in range(20):
                time.sleep(0.005 if process.poll() is None else 0)
        seconds = time.monotonic() - began
        out.seek(0), err.seek(0)
        if process.returncode not in (0, 3, 4):
            raise SystemExit(f"{command[:3]} failed: {err.read()}")
        return Timing(seconds, peak, out.read())


def median(measure: Callable[[], Timing], repeats: int = REPEATS) -> Timing:
    return sorted((measure() for _ in range(repeats)), key=lambda timing: timing.seconds)[repeats // 2]


class Vendor:
    """A vault with the default key-derivation cost, a reference and a table for sale: by default, Adult's halves."""

    def __init__(self, folder: Path, keys: int, plan: Sequence[object] = (), tables: Sequence[Any] = ()) -> None:
        self.folder = folder
        self.environment = {**os.environ, "TABWITNESS_VAULT": str(folder / "vault"), "TABWITNESS_PASSPHRASE": "bench"}
        for name, half in zip(("reference.csv", "table.csv"), tables or halves("adult"), strict=True):
            half.to_csv(folder / name, index=False)
        self.run("init")
        allowed = permission(tables[0]) if tables else {}
        plan = [*plan, *(f"--{name}={v if isinstance(v, str) else ','.join(v)}" for name, v in allowed.items())]
        self.plan = self.run("dataset", "add", "sold", "reference.csv", *plan).json["plan"]
        self.run("buyer", "add", *(f"b{i}" for i in range(keys)))
        self.issuing = self.run("key", "issue", "sold", "--all-buyers")

    def run(self, *arguments: object) -> Timing:
        return timed([TABWITNESS, *arguments, "--json"], self.folder, self.environment)

    def python(self, script: str, *arguments: object) -> Timing:
        return timed([sys.executable, "-c", script, *arguments], self.folder)

    @property
    def planned_columns(self) -> list[str]:
        return sorted({column for layer in self.plan["layers"] for column in layer["x"] + layer["y"]})

    def grow(self, name: str, size: int) -> Path:
        """table.csv, repeated to about `size` bytes. The last repeat is partial, so the counts share no factor."""
        header, body = (self.folder / "table.csv").read_bytes().split(b"\n", 1)
        with (self.folder / name).open("wb") as stream:
            stream.write(header + b"\n")
            for _ in range(size // len(body)):
                stream.write(body)
            stream.write(body[: body.find(b"\n", size % len(body)) + 1])
        os.sync()
        return self.folder / name

    def vary(self, name: str, source: str, rows: int, seed: int) -> Path:
        """Rows drawn from one of Adult's halves, each with a new `fnlwgt`, so that they can be told apart."""
        table, random = csv.read_csv(self.folder / source), np.random.default_rng(seed)
        unquoted = csv.WriteOptions(quoting_style="none", quoting_header="none")
        with csv.CSVWriter(self.folder / name, table.schema, write_options=unquoted) as writer:
            for start in range(0, rows, _ROWS_AT_ONCE):
                some = table.take(random.integers(len(table), size=min(rows - start, _ROWS_AT_ONCE)))
                weights = [random.integers(10_000, 1_500_000, len(some))]
                writer.write(some.set_column(table.schema.get_field_index("fnlwgt"), "fnlwgt", weights))
        os.sync()
        return self.folder / name

    def deliver_to_all(self) -> None:
        """One real delivery of table.csv, and a record like it for every other key."""
        self.run("mark", "sold", "table.csv", "--buyer", "b7", "--out", "copy.csv")
        self.deliver_again()

    def deliver_again(self) -> None:
        """A record like the one delivery's, for every other key."""
        records = open_vault(self.folder / "vault", "bench")
        (real,) = records.deliveries.all()
        with records.transaction():
            for key in (key for key in records.keys.all() if key.id != real.key_id):
                records.deliveries.add(replace(real, id=new_id(), key_id=key.id, blob_sha256=None))
        records.vault.close()


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="tabwitness-benchmark-") as folder:
        yield Path(folder)


@contextmanager
def vendor(keys: int, plan: Sequence[object] = ()) -> Iterator[Vendor]:
    with scratch() as folder:
        yield Vendor(folder, keys, plan)
