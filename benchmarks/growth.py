"""What lists cost as the vault fills: 10,000 findings, each with its scan, exhibit and report, against 100."""

import hashlib
import json
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import requests

from auditor.jobs.admin.vaults import open_vault
from benchmarks.commands import TABWITNESS, Vendor, median, vendor
from benchmarks.common import Row, run_parts
from vault import Vault
from vault.store import Record

FEW, MANY = 100, 10_000
PAGES = (
    "/",
    "/findings",
    "/findings?status=open&page=400",
    "/findings?q=listing-7",
    "/buyers",
    "/buyers?q=b7",
    "/log",
    "/log?q=listing-7",
)


def multiply(vault: Vault, count: int) -> None:
    """Repeat the one real finding and its records under other hashes and keys. Exhibits get no file."""
    finding, scan, exhibit, report = (s.last() for s in (vault.findings, vault.scans, vault.exhibits, vault.reports))
    keys, drafts = (
        vault.keys.all(),
        {store: [] for store in (vault.findings, vault.scans, vault.exhibits, vault.reports)},
    )
    for i in range(1, count):
        sha256, path, key = hashlib.sha256(b"%d" % i).hexdigest(), f"/crawl/listing-{i}.csv", keys[i % len(keys)]
        match = {**finding["matches"][0], "key_id": key.id, "buyer_id": key["buyer_id"]}
        own = {"sha256": sha256, "custody": {**finding["custody"], "path": path}, "matches": [match]}
        new: Record = vault.findings.draft({**finding.document, **own}, lookup=sha256)
        drafts[vault.findings].append(new)
        drafts[vault.scans].append(
            vault.scans.draft({**scan.document, "sha256": sha256, "path": path}, lookup=sha256, tables=1)
        )
        drafts[vault.exhibits].append(vault.exhibits.draft({**exhibit.document, "sha256": sha256}, lookup=sha256))
        drafts[vault.reports].append(vault.reports.draft(report.document, finding_id=new.id, buyer_id=key["buyer_id"]))
    with vault.transaction():
        for store, entries in drafts.items():
            store.add_all(entries)


@contextmanager
def filled(findings: int, buyers: int) -> Iterator[Vendor]:
    with vendor(buyers) as shop:
        shop.run("mark", "sold", "table.csv", "--buyer", "b7", "--out", "leak.csv")
        shop.run("scan", "leak.csv", "--reports", "reports")
        with open_vault(shop.folder / "vault", shop.environment["TABWITNESS_PASSPHRASE"]) as records:
            multiply(records.vault, findings)
        yield shop


def commands() -> Iterator[Row]:
    with filled(FEW, FEW) as few, filled(MANY, FEW) as many:
        assert (
            len(many.run("status").json["open_findings"]) == len(many.run("finding", "list").json["findings"]) == MANY
        )
        for words in (["status"], ["finding", "list"]):
            slow, quick = (median(lambda shop=shop, words=words: shop.run(*words), 5) for shop in (many, few))
            yield f"`{' '.join(words)} --json`", slow, quick, f"{slow.seconds / quick.seconds:.2f}"


@contextmanager
def console(shop: Vendor) -> Iterator[Callable[[str], float]]:
    """Gives the milliseconds that one page takes, over HTTP."""
    command = [TABWITNESS, "serve", "--port", "0", "--json"]
    with (
        subprocess.Popen(command, env=shop.environment, stdout=subprocess.PIPE) as server,
        requests.Session() as session,
    ):
        try:
            session.trust_env = False
            base = session.get(json.loads(server.stdout.readline())["url"]).url

            def fetch(path: str) -> float:
                began = time.perf_counter()
                session.get(base + path[1:]).raise_for_status()
                return 1000 * (time.perf_counter() - began)

            yield fetch
        finally:
            server.terminate()


def pages() -> Iterator[Row]:
    """With as many buyers as findings. The two servers are asked in turn."""
    with filled(FEW, FEW) as few, filled(MANY, MANY) as many, console(few) as small, console(many) as large:
        for path in PAGES:
            slow, quick = map(statistics.median, zip(*((large(path), small(path)) for _ in range(100)), strict=True))
            yield f"Page `{path}`", f"{slow:.1f} ms", f"{quick:.1f} ms", f"{slow / quick:.2f}"


if __name__ == "__main__":
    run_parts(__doc__, ["Work", "10,000 findings", "100 findings", "Ratio"], commands, pages)
