import os
from pathlib import Path

import pytest

from auditor.errors import AuditorError
from auditor.files import new_file


@pytest.fixture(params=["nameless drafts", "hidden drafts"], autouse=True)
def system(request, monkeypatch):
    if request.param == "hidden drafts":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)


def write(path, data, meanwhile=lambda: None, **options):
    with new_file(path, **options) as stream:
        stream.write(data)
        stream.flush()
        assert Path(stream.name).read_bytes() == data
        meanwhile()


def test_a_file_is_replaced_only_when_asked(tmp_path):
    write(tmp_path / "out", b"first")
    with pytest.raises(AuditorError, match="already exists"):
        write(tmp_path / "out", b"second")
    write(tmp_path / "out", b"third", overwrite=True, private=True)
    assert [(path.read_bytes(), path.stat().st_mode & 0o077) for path in tmp_path.iterdir()] == [(b"third", 0)]


def test_a_name_taken_meanwhile_is_left_to_its_owner(tmp_path):
    with pytest.raises(AuditorError, match="out: cannot be written"):
        write(tmp_path / "out", b"ours", lambda: (tmp_path / "out").write_bytes(b"theirs"))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"theirs"]


def test_a_failure_leaves_nothing(tmp_path):
    with pytest.raises(ZeroDivisionError):
        write(tmp_path / "out", b"half", lambda: 1 / 0)
    assert list(tmp_path.iterdir()) == []
