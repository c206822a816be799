"""A program written against any release keeps working."""

import json
from pathlib import Path

import pytest

from tests import contract
from tests.documents.pages import skip_typesetting
from tests.support import hurried

RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("fixtures/contracts/*.json")}


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    with hurried(), skip_typesetting():
        return contract.surface(tmp_path_factory.mktemp("tour"))


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_command_flag_field_and_name_is_still_there(today, release):
    lost = set(RELEASES[release]["promised"]) - set(today["promised"])
    # An empty list, such as that of a sale's warnings, cannot show the type of its items.
    filled = {promise.partition("[] is ")[0] for promise in today["promised"] if "[] is " in promise}
    assert sorted(p for p in lost if "[] is " not in p or p.partition("[] is ")[0] in filled) == []


@pytest.mark.parametrize("release", RELEASES)
def test_no_released_command_or_function_needs_more_than_it_did(today, release):
    then = RELEASES[release]
    added = set(today["required"]) - set(then["required"])
    assert [
        need for need in added if need.split("(")[0].split(" --")[0].split(" argument")[0] in then["promised"]
    ] == []
