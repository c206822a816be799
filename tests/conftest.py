import gc
import os
from functools import partial
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from auditor.watermark.planning import search
from tests.support import SHORT_SEARCH, Shop

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
gc.set_threshold(50_000)
for name in [name for name in os.environ if name.startswith("TABWITNESS_")]:
    del os.environ[name]


def pytest_collection_finish():
    # As in the command: what has been imported lives to the end, and searching it for cycles is slow.
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def full_search():
    """Plans get a short search. Tests of their quality run `with full_search():`."""
    steps = search._STEPS
    with mock.patch.object(search, "_STEPS", SHORT_SEARCH):
        yield partial(mock.patch.object, search, "_STEPS", steps)


@pytest.fixture
def empty(tmp_path):
    """A new vault."""
    shop = Shop(tmp_path)
    shop.create()
    return shop


@pytest.fixture(scope="session")
def sold_once(tmp_path_factory):
    return Shop(tmp_path_factory.mktemp("sold")).stock()


@pytest.fixture
def shop(sold_once, tmp_path):
    """A data set, three buyers with keys, and alder.csv, which is table.csv marked for the first."""
    return sold_once.copy_to(tmp_path)


@pytest.fixture(scope="session")
def found_once(sold_once, tmp_path_factory):
    shop = sold_once.copy_to(tmp_path_factory.mktemp("found"))
    entry = shop.scan("alder.csv", "--reports", "reports", "--source", "a market", "--case", "K-9", "--examiner", "Ex")
    (shop / entry["reports"][0]).rename(shop / "report.pdf")
    return shop, entry


@pytest.fixture
def case(found_once, tmp_path):
    """The shop after alder.csv was found: `finding`, `entry` and report.pdf."""
    shop = found_once[0].copy_to(tmp_path)
    shop.entry, shop.finding = found_once[1], found_once[1]["finding"]
    return shop
