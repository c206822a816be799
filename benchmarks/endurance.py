"""Running unattended: kills at random moments, a disk that fills, a long-lived runner, a very large folder."""

import os
import random
import subprocess
from collections.abc import Iterator

import psutil

from benchmarks.commands import MB, TABWITNESS, median, scratch, vendor
from benchmarks.common import Row, run_parts
from tests.crashes import COMMANDS, Crashes
from tests.support import Shop

KILLS, RUNS, KNOWN_FILES = 200, 1000, 100_000


def kills() -> Iterator[Row]:
    with scratch() as folder:
        crashes, killed = Crashes(Shop(folder).stock()), 0
        lengths = {command: crashes.run(command)[0] for command in COMMANDS}
        while killed < KILLS:
            command = COMMANDS[killed % len(COMMANDS)]
            # The first third of a command goes to imports, where a kill shows nothing.
            killed += crashes.run(command, lengths[command] * random.uniform(0.33, 1))[1]
            if killed % 25 == 0:
                crashes.finish()
        yield (
            f"{KILLS} SIGKILLs over {', '.join(COMMANDS)}",
            f"all checks passed; {len(crashes.leaks)} leaks, each one finding",
        )


def full_disk() -> Iterator[Row]:
    """On a small tmpfs, which needs root. Each command meets the end of the disk at several depths."""
    with scratch() as folder:
        if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=96m", "tmpfs", folder], check=False).returncode:
            yield "A full disk", "not run: mounting a tmpfs was refused"
            return
        try:
            crashes, errors, rooms = Crashes(Shop(folder).stock()), 0, (0, 20_000, 60_000, 200_000, 600_000, 720_000)
            for command in COMMANDS:
                for room in rooms:
                    arguments, space = crashes.arguments(command), os.statvfs(folder)
                    (folder / "ballast").write_bytes(bytes(space.f_bavail * space.f_frsize - room))
                    process = crashes.start(arguments)
                    message = "".join(process.communicate())
                    (folder / "ballast").unlink()
                    if process.returncode not in (0, 3):
                        assert "disk is full" in message or "No space left" in message, message
                        errors += 1
                    assert "Traceback" not in message, message
                    crashes.check()
            crashes.finish()
            yield (
                f"{len(COMMANDS) * len(rooms)} commands on a full or nearly full disk",
                f"all checks passed; {errors} clear errors",
            )
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


def long_run() -> Iterator[Row]:
    """Ten watches, each due every second. New tables keep arriving, so that the runs have work."""
    with vendor(100) as shop:
        for i in range(10):
            (shop.folder / f"inbox{i}").mkdir()
            shop.run("watch", "add", f"inbox{i}", "--every", "1s", "--settle", 0)
        shop.run("mark", "sold", "table.csv", "--buyer", "b1", "--out", "copy.csv")
        lines, sizes = {n: (shop.folder / n).read_text().splitlines(True) for n in ("table.csv", "copy.csv")}, {}
        command = [TABWITNESS, "watch", "run"]
        with subprocess.Popen(command, env=shop.environment, stderr=subprocess.PIPE, text=True) as runner:
            for done, _ in enumerate((line for line in runner.stderr if " done" in line), 1):
                if done % 10 == 1:
                    table = lines["copy.csv" if done % 100 == 1 else "table.csv"]
                    (shop.folder / f"inbox{done // 10 % 10}/{done}.csv").write_text("".join(table[:-done]))
                if done % 200 == 0:
                    process = psutil.Process(runner.pid)
                    sizes[done] = f"{process.memory_info().rss / MB:.0f} MB"
                if done == RUNS:
                    runner.terminate()
        yield f"The runner's memory after {', '.join(map(str, sizes))} runs", ", ".join(sizes.values())


def idle_run() -> Iterator[Row]:
    with vendor(1000) as shop:
        for i in range(KNOWN_FILES):
            (shop.folder / f"inbox/{i // 1000}").mkdir(parents=True, exist_ok=True)
            (shop.folder / f"inbox/{i // 1000}/{i}.csv").write_text(f"order,city\n{i},Oslo\n")
        shop.run("watch", "add", "inbox", "--every", "1h")
        first, idle = shop.run("watch", "run", "--once"), median(lambda: shop.run("watch", "run", "--once"))
        assert idle.json["runs"][0]["files"]["unchanged"] == KNOWN_FILES
        yield f"The first run over {KNOWN_FILES:,} small files", first
        yield "An idle run over them", idle


if __name__ == "__main__":
    run_parts(__doc__, ["Trial", "Result"], kills, full_disk, long_run, idle_run)
