"""A program that follows the user docs of any release keeps working."""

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
        return {promise for promise, _ in contract.offered(tmp_path_factory.mktemp("tour"))}


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_command_flag_field_and_name_is_still_there(today, release):
    assert [promise for promise in RELEASES[release]["promised"] if promise not in today] == []


@pytest.mark.parametrize("release", RELEASES)
def test_no_released_command_or_function_needs_more_than_it_did(release):
    then = RELEASES[release]
    added = set(contract.required()) - set(then["required"])
    assert [need for need in added if contract.caller_of(need) in then["promised"]] == []
