"""Work in a child: its limits, what it is not told, and that it ends with its parent."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import psutil
import pytest

from auditor.errors import AuditorError
from auditor.files import refuse_existing
from auditor.isolation import Child, ChildError, OutOfTime, run_in_child
from tests.support import wait_for


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_child_is_kept_until_it_is_late_or_crashes_and_then_replaced():
    with closing(Child(partial(os.umask, 0o27))) as child:
        first = child.run(os.getpid, 60)
        assert child.run(os.getpid, 60) == first != os.getpid()
        with pytest.raises(OutOfTime):
            child.run(partial(time.sleep, 600), 0.1)
        wait_for(lambda: is_gone(first))
        with pytest.raises(ChildError, match="crashed"):
            child.run(os.abort, 60)
        assert child.run(partial(os.umask, 0), 60) == 0o27
        os.kill(idle := child.run(os.getpid, 60), signal.SIGKILL)
        wait_for(lambda: is_gone(idle))
        last = child.run(os.getpid, 60)
    wait_for(lambda: is_gone(last))


def test_memory_is_limited():
    with pytest.raises(ChildError, match="out of memory"):
        run_in_child(partial(bytearray, 512 << 20), 60, memory=256 << 20)


def test_our_own_errors_come_back_whole_and_others_by_their_kind_alone():
    with pytest.raises(AuditorError, match="already exists"):
        run_in_child(partial(refuse_existing, Path(__file__)), 60)
    with pytest.raises(ChildError, match=r"^failed \(ValueError\)") as failure:
        run_in_child(partial(int, "hunter2"), 60)
    assert "hunter2" not in str([failure.value, failure.value.__notes__])


def test_a_child_has_the_present_environment_and_folder_and_never_the_passphrase(monkeypatch, tmp_path):
    monkeypatch.setenv("TABWITNESS_PASSPHRASE", "hunter2")
    with closing(Child(preload=["this"])) as child:  # a server of its own, started now
        assert "hunter2" not in str(psutil.Process(child.run(os.getpid, 60)).environ())
    monkeypatch.setenv("LATER", "set")
    monkeypatch.chdir(tmp_path)
    asked = [partial(os.getenv, "TABWITNESS_PASSPHRASE"), partial(os.getenv, "LATER"), os.getcwd]
    assert [run_in_child(work, 60, preload=["this"]) for work in asked] == [None, "set", str(tmp_path)]


def test_a_script_runs_once_imports_nothing_from_its_folder_and_leaves_no_child_when_killed(tmp_path):
    (tmp_path / "script.py").write_text(
        "import functools, os, time\n"
        "from auditor.isolation import Child\n"
        "child = Child(preload=['colorsys'])\n"
        "print(child.run(os.getpid, 60), flush=True)\n"
        "child.run(functools.partial(time.sleep, 600), 600)\n"
    )
    (tmp_path / "colorsys.py").write_text("raise SystemExit")
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE) as script:
        try:
            pid = int(script.stdout.readline())
            os.kill(pid, signal.SIGSTOP)
        finally:
            script.kill()
        assert script.stdout.read() == b""
    wait_for(lambda: is_gone(pid))
