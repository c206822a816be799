import numpy as np
import pytest

import auditor
from auditor.study.customers import customers
from tests.support import EDITABLE


def listed(rows, seed):
    """Customers with an identifier, a name, an amount and the date of the snapshot."""
    random, table = np.random.default_rng(seed), customers(rows, seed)
    return table.assign(
        id=[f"C{seed}-{i:05}" for i in range(rows)],
        name=[f"Name {n:x} & Söhne" for n in random.integers(2**40, size=rows)],
        premium=[f"{n / 100:.2f}" for n in random.integers(100_000, size=rows)],
        snapshot="2026-10",
    )


@pytest.fixture(scope="package")
def watermark():
    return auditor.plan(listed(6000, 1), edit=EDITABLE)


@pytest.fixture(scope="package")
def table():
    return listed(6000, 2)
