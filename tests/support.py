"""Tables, paths and the command runner that tests share."""

import io
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

from auditor.cli.main import run
from auditor.jobs.admin.vaults import create_vault
from auditor.records.vault import Records
from auditor.study.customers import customers
from auditor.watermark.keyed import throwaway_secrets
from vault import Vault
from vault.crypto import Cost

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public data in ../shared is not here")
needs_noto = pytest.mark.skipif(
    not shutil.which("fc-list")
    or not all(subprocess.check_output(["fc-list", f":lang={code}"]) for code in ("ko", "ta")),
    reason="the system has no Noto fonts",
)
PASSPHRASE = "correct horse battery staple"
CHEAP = Cost(1, 1, 8)  # stretching the passphrase is tested once, not in every test
BUYERS = ("Alder Analytics", "Birch Insights", "Cedar Research")
ALDER, BIRCH, CEDAR = BUYERS
EDITABLE = list(customers(1, 0))  # in a table that also has names, or none would be edited
SHORT_SEARCH = (200, 200)  # steps
COMMAND = [sys.executable, "-m", "auditor"]


@contextmanager
def hurried():
    """A cheap passphrase and a short search for the plan, where neither is what a test is about."""
    with (
        mock.patch("vault.core.Cost", partial(Cost, **vars(CHEAP))),
        mock.patch("auditor.watermark.planning.search._STEPS", SHORT_SEARCH),
    ):
        yield


def read_text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def halves(name):
    table = read_text(SHARED / "data" / f"{name}.csv.gz").sample(frac=1, random_state=0)
    return table[: len(table) // 2], table[len(table) // 2 :]


def keyring(count, seed="tests"):
    return {f"buyer {i}": secret for i, secret in enumerate(throwaway_secrets(seed, count))}


def seeded(model):
    """With biases that repeat, in place of the random ones of a real plan."""
    return model.sealing(dict(zip(model.biases, keyring(len(model.biases), "biases").values(), strict=True)))


def named(entry):
    return [match["buyer"] for match in entry["matches"]]


def pdf_text(path):
    text = subprocess.run(["pdftotext", path, "-"], capture_output=True, text=True, check=True).stdout
    return " ".join(text.split())


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


@dataclass
class Outcome:
    code: int
    out: str
    err: str


class Shop:
    """A folder with a vault in it, and the command run there."""

    def __init__(self, folder):
        self.folder, self.vault_folder = folder, folder / "vault"
        self.environment = {"TABWITNESS_VAULT": str(self.vault_folder), "TABWITNESS_PASSPHRASE": PASSPHRASE}

    def __truediv__(self, name):
        return self.folder / name

    def create(self):
        records, recovery_key = create_vault(self.vault_folder, PASSPHRASE, "Vendor", CHEAP)
        records.close()
        return recovery_key

    def stock(self):
        # Real keys are random, so the mark is made far stronger than it need be.
        self.create()
        self.save("reference.csv", customers(6000, 1))
        self.save("table.csv", customers(6000, 2))
        self.json("dataset", "add", "customers", "reference.csv", "--p-w", 0.2)
        self.json("buyer", "add", *BUYERS)
        self.json("key", "issue", "customers", "--all-buyers")
        self.json("mark", "customers", "table.csv", "--buyer", ALDER, "--out", "alder.csv", "--contract", "C-17")
        self.json("vault", "certificate", "--out", "root.pem")
        return self

    def open(self):
        return Vault.open(self.vault_folder, PASSPHRASE)

    def records(self):
        return Records(self.open())

    def run(self, *arguments, **environment):
        out, err = io.StringIO(), io.StringIO()
        variables = {**self.environment, **environment}
        with mock.patch.dict(os.environ, variables), chdir(self.folder), redirect_stdout(out), redirect_stderr(err):
            code = run(list(map(str, arguments)))
        return Outcome(code, out.getvalue(), err.getvalue())

    def json(self, *arguments, code=0, **environment):
        outcome = self.run(*arguments, "--json", **environment)
        assert outcome.code == code or code is None, outcome
        return json.loads(outcome.out)

    def fails(self, *arguments, code=1, **environment):
        """The one line that a failing command prints."""
        outcome = self.run(*arguments, **environment)
        assert outcome.code == code, outcome
        assert "Traceback" not in outcome.err
        return outcome.err.strip().splitlines()[-1]

    def scan(self, *arguments):
        (entry,) = self.json("scan", *arguments, code=None)["tables"]
        return entry

    def start(self, *arguments, preexec_fn=None, **environment):
        """The command as a process of its own."""
        return subprocess.Popen(
            [*COMMAND, *map(str, arguments)],
            cwd=self.folder,
            env={**os.environ, **self.environment, **environment},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=preexec_fn,
        )

    def save(self, name, frame, **options):
        (self / name).parent.mkdir(parents=True, exist_ok=True)
        frame.to_csv(self / name, index=False, **options)
        return self / name

    def read(self, name, **options):
        return pd.read_csv(self / name, dtype=str, keep_default_na=False, **options)

    def copy_to(self, folder):
        shutil.copytree(self.folder, folder, dirs_exist_ok=True)
        return Shop(folder)
