import copy
import gc
import hashlib
import os
import pickle
from functools import cache, partial
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from auditor.signing.cms import is_canonical
from auditor.watermark.marks.layers.inverse import null_distances
from auditor.watermark.planning import search
from auditor.watermark.planning.accepting import with_acceptance
from auditor.watermark.planning.rules import prediction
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


def remembered(function, key, size):
    """`function`, run once for each `key` of its arguments among the last `size`."""
    results = {}

    def recall(*arguments):
        asked = hashlib.sha256(pickle.dumps(key(*arguments))).digest()
        result = results.pop(asked) if asked in results else function(*arguments)
        results[asked] = result
        if len(results) > size:
            del results[next(iter(results))]
        return copy.copy(result)

    return recall


@pytest.fixture(scope="session", autouse=True)
def slow_pure_functions_run_once():
    """Many tests plan one table, draw one null for the same keys, or check one signature's encoding."""

    def table(reference, guard, stock, *options):
        return repr(
            (reference.header, reference.labels, options, sorted(guard.locked), sorted(guard.pinned), search._STEPS)
        ), stock.sha256

    def layers(reference, guard, stock, model):
        return repr(model.plan), table(reference, guard, stock)

    def trees(model, known, wanted):
        return type(model).__name__, known.tobytes(), wanted.tobytes()

    def draws(plan, layer, grid, targets, p):
        arrays = (grid.cell_rows, grid.cell_x, grid.x_rows, grid.candidates, grid.marked_x, targets)
        return repr((plan.prior, plan.seed, plan.draws, layer, p, targets.shape)), [array.tobytes() for array in arrays]

    with (
        mock.patch("auditor.watermark.planning.request.find_layers", remembered(search.find_layers, table, 1000)),
        mock.patch("auditor.watermark.planning.request.with_acceptance", remembered(with_acceptance, layers, 100)),
        mock.patch("auditor.watermark.marks.layers.inverse.null_distances", remembered(null_distances, draws, 24)),
        mock.patch(
            "auditor.watermark.planning.rules.prediction._crossed", remembered(prediction._crossed, trees, 5000)
        ),
        mock.patch("auditor.signing.trust.is_canonical", cache(is_canonical)),
    ):
        yield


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
