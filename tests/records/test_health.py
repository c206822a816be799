from datetime import UTC, datetime, timedelta

import time_machine

from tests.support import BIRCH


def lapses(shop):
    return {
        lapse["kind"]: lapse["count"] for lapse in shop.json("status")["exceptions"] if "backed_up" in lapse["kind"]
    }


def test_keys_and_stocks_made_after_a_backup_are_listed_whatever_the_clock_says(shop):
    assert lapses(shop) == {"not_backed_up": 3, "stock_not_backed_up": 1}
    with time_machine.travel(datetime.now(UTC) + timedelta(hours=5)):
        shop.json("vault", "backup", "--out", "backup")
    assert lapses(shop) == {}
    shop.json("key", "retire", "customers", "--buyer", BIRCH)
    shop.json("mark", "customers", "reference.csv", "--buyer", BIRCH, "--out", "b.csv")
    assert lapses(shop) == {"not_backed_up": 1, "stock_not_backed_up": 1}
