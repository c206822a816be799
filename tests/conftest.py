import hashlib
import os
from functools import cache
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from auditor.signing.cms import is_canonical
from auditor.watermark.planning.search import find_layers
from tests.support import Shop

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
for name in [name for name in os.environ if name.startswith("TABWITNESS_")]:
    del os.environ[name]


@pytest.fixture(scope="session", autouse=True)
def slow_pure_functions_run_once():
    """Many tests plan one table, or check one signature's encoding."""
    layers = {}

    def remembered(reference, guard, *options):
        codes = tuple(hashlib.sha256(column.tobytes()).digest() for column in reference.codes.values())
        asked = repr((reference.header, reference.labels, codes, options))
        if asked not in layers:
            layers[asked] = find_layers(reference, guard, *options)
        return layers[asked]

    with (
        mock.patch("auditor.watermark.planning.request.find_layers", remembered),
        mock.patch("auditor.signing.trust.is_canonical", cache(is_canonical)),
    ):
        yield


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
