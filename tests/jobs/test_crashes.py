import random
import resource

import pytest

from tests.crashes import COMMANDS, Crashes
from tests.support import wait_for


def test_kills_lose_nothing(shop):
    crashes, moments = Crashes(shop), random.Random(0)
    for command in COMMANDS:
        seconds, _ = crashes.run(command)
        crashes.run(command, kill_after=seconds * moments.uniform(0.6, 1))
    crashes.finish()


@pytest.mark.parametrize("command", ["mark", "scan", "backup"])
def test_a_disk_that_takes_no_more_gives_a_clear_error(shop, command):
    crashes, room = Crashes(shop), 40_000 if command == "mark" else 150_000
    process = crashes.start(
        crashes.arguments(command), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    error = process.communicate()[1]
    assert (process.returncode, len(error.splitlines())) == (1, 1), error
    assert "written" in error or "disk" in error or "too large" in error
    crashes.check()
    assert list(shop.folder.rglob("*.partial")) == []


@pytest.mark.slow
def test_eight_processes_beside_a_scheduler(shop):
    crashes = Crashes(shop)
    with shop.start("watch", "run") as runner:
        try:
            wait_for(lambda: shop.json("watch", "history")["runs"])
            processes = [crashes.start(crashes.arguments(command)) for command in ("mark", "scan") * 4]
            errors = [process.communicate()[1] for process in processes]
        finally:
            runner.terminate()
    assert [process.returncode for process in [*processes, runner]] == [0, 3] * 4 + [0], errors
    crashes.check()
    assert len(list(shop.folder.glob("copies/*.csv"))) == 4
