"""Kills commands at random moments and checks what is left. The benchmark runs the same rounds, many more times."""

import hashlib
import subprocess
import time
from itertools import count

from tests.support import ALDER, BUYERS, PASSPHRASE, named, read_text

COMMANDS = ("mark", "scan", "watch", "passwd", "backup")
OTHER_PASSPHRASE = "the other long passphrase"


class Crashes:
    def __init__(self, shop):
        self.shop, self.leaks, self._numbers, self._checked = shop, [], count(), set()
        for folder in ("inbox", "copies", "backups"):
            (shop / folder).mkdir()
        shop.json("watch", "add", "inbox", "--every", "1h", "--settle", 0, "--reports", "reports")

    def arguments(self, command):
        shop, n = self.shop, next(self._numbers)
        if command == "mark":
            shop.json("buyer", "add", f"buyer{n}")
            return "mark", "customers", "table.csv", "--buyer", f"buyer{n}", "--out", f"copies/buyer{n}.csv"
        if command in ("scan", "watch"):
            self.leaks.append(shop.save(f"inbox/{n}.csv", read_text(shop / "alder.csv")[n:]))
            return ("scan", self.leaks[-1]) if command == "scan" else ("watch", "run", "--once")
        return ("vault", "passwd") if command == "passwd" else ("vault", "backup", "--out", f"backups/{n}")

    def start(self, arguments, **options):
        return self.shop.start(*arguments, TABWITNESS_NEW_PASSPHRASE=OTHER_PASSPHRASE, **options)

    def run(self, command, kill_after=None):
        """The seconds that it ran, and whether it was killed."""
        with self.start(self.arguments(command)) as process:
            began = time.monotonic()
            try:
                assert process.wait(kill_after) in (0, 3), process.stderr.read()
            except subprocess.TimeoutExpired:
                process.kill()
            seconds = time.monotonic() - began
        self.check()
        return seconds, process.returncode < 0

    def check(self):
        shop = self.shop
        if "wrong passphrase" in shop.run("buyer", "list").err:
            shop.json("vault", "passwd", TABWITNESS_PASSPHRASE=OTHER_PASSPHRASE, TABWITNESS_NEW_PASSPHRASE=PASSPHRASE)
        assert shop.json("vault", "check")["ok"]
        delivered = {delivery["sha256"] for delivery in shop.json("delivery", "list")["deliveries"]}
        for path in self._new("copies/*"):
            entry = shop.scan(path)
            assert (named(entry), entry["rows"], entry["sha256"] in delivered) == ([path.stem], 6000, True)
        for path in self._new("backups/*"):
            shop.json("vault", "restore", path, "--vault", f"restored/{path.name}")
        for path in self._new("reports/*"):
            assert shop.json("verify", path, "--trust", "root.pem")["ok"]

    def finish(self):
        """After one whole run, each leak has exactly one finding and one report."""
        self.shop.json("watch", "run", "--once")
        self.check()
        findings = [f for f in self.shop.json("finding", "list")["findings"] if named(f)[0] in BUYERS]
        assert all(named(finding) == [ALDER] for finding in findings)
        hashes = [hashlib.sha256(leak.read_bytes()).hexdigest() for leak in self.leaks]
        assert sorted(finding["sha256"] for finding in findings) == sorted(hashes)
        assert len(list(self.shop.folder.glob("reports/*.pdf"))) == len(hashes)

    def _new(self, pattern):
        fresh = set(self.shop.folder.glob(pattern)) - self._checked
        self._checked |= fresh
        return sorted(fresh)
