"""The guard's choice of the rows that it tests."""

import numpy as np
import pandas as pd

from auditor.engine.marking import Marker
from auditor.engine.resale import Screen
from auditor.tables.frames import as_table
from tests.engine.test_rows import KEYS, Shop


def test_rows_restated_in_every_layer_do_not_hide_a_copy(watermark, table):
    shop, random = Shop(watermark, table), np.random.default_rng(0)
    edited = {column for layer in watermark.model.plan.layers for column in layer.y}
    restated = table.apply(lambda column: random.permutation(column) if column.name in edited else column)

    def carried(*parts):
        stock = Marker(shop.dataset).stock_of(as_table(pd.concat(parts)))
        screen = Screen(shop.dataset, stock, lambda: iter(shop.stocks))
        return [found.key.id for found in screen.in_altered_rows(shop.judge)]

    assert carried(restated) == []
    assert carried(restated, watermark.mark(table, KEYS["buyer 5"], seed=0)[:600]) == ["buyer 5"]
