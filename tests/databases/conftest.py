import itertools

import pytest

from tests import postgres

_numbers = itertools.count()


@pytest.fixture(scope="session")
def server():
    if postgres.PROGRAMS is None:
        pytest.skip("PostgreSQL is not installed; `./run.sh test` installs it")
    with postgres.server() as first:
        first.run("CREATE ROLE alder LOGIN; CREATE ROLE birch LOGIN; CREATE ROLE guarded LOGIN PASSWORD 'open sesame'")
        yield first


@pytest.fixture
def database(server):
    """An empty one. The roles alder, birch and guarded can log in, and read nothing."""
    return server.another(f"test_{next(_numbers)}")
