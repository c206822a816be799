import itertools
from functools import cache
from unittest import mock

import pytest

from tests import postgres
from tests.databases.policies import PLANS, TABLE
from tests.support import ALDER, BIRCH, Shop, hurried

_numbers = itertools.count()


@pytest.fixture(scope="session")
def server():
    if postgres.PROGRAMS is None:
        pytest.skip("PostgreSQL is not installed; `./run.sh test` installs it")
    with postgres.server() as first:
        first.run("CREATE ROLE alder LOGIN; CREATE ROLE birch LOGIN; CREATE ROLE guarded LOGIN PASSWORD 'open sesame'")
        yield first


@pytest.fixture(scope="module", autouse=True)
def no_reach_is_stated():
    """Working it out takes longer than the sale, and nothing here reads it."""
    with mock.patch("auditor.jobs.selling.seller.Seller._reach", return_value=None):
        yield


@pytest.fixture
def database(server):
    """An empty one. The roles alder, birch and guarded can log in, and read nothing."""
    return server.another(f"test_{next(_numbers)}")


@pytest.fixture(scope="session")
def registered(tmp_path_factory):
    """A vault with one table registered under each of `PLANS`, the first time that a test asks for it."""
    shop = Shop(tmp_path_factory.mktemp("outlets"))
    shop.create()
    shop.json("buyer", "add", ALDER, BIRCH)
    shop.save("table.csv", TABLE)

    @cache
    def made(plan):
        own = shop.copy_to(tmp_path_factory.mktemp(plan))
        with hurried():
            own.json("dataset", "add", "d", "table.csv", *PLANS[plan].split())
        return own

    return lambda plan, folder: made(plan).copy_to(folder)
