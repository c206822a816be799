"""Made-up tables whose columns are tied together as those of real products are."""

import numpy as np
import pandas as pd

from auditor.study.customers import customers


def prices(rows: int, seed: int = 0) -> pd.DataFrame:
    """Daily prices of one share: numbers alone, with low <= open, close <= high."""
    random = np.random.default_rng(seed)
    close = 150 * np.exp(np.cumsum(random.normal(0, 0.012, rows)) / 3)
    opened = close * np.exp(random.normal(0, 0.01, rows))
    high = np.maximum(opened, close) * (1 + np.abs(random.normal(0, 0.006, rows)))
    low = np.minimum(opened, close) * (1 - np.abs(random.normal(0, 0.006, rows)))
    columns = {"open": opened, "high": high, "low": low, "close": close}
    table = pd.DataFrame({name: [f"{price:.2f}" for price in cells] for name, cells in columns.items()})
    return table.assign(volume=random.integers(100_000, 9_000_000, rows).astype(str))


def orders(rows: int, seed: int = 0) -> pd.DataFrame:
    """Lines of orders, with a chain of computed columns and the parts of a time-stamp in another zone."""
    random = np.random.default_rng(seed)
    price, units = random.lognormal(4, 0.8, rows).round(2), random.integers(1, 9, rows)
    net = (price * units).round(2)
    tax = (net * 0.19).round(2)
    placed = pd.to_datetime(1_767_225_600 + random.integers(0, 365 * 86_400, rows), unit="s", utc=True)
    local = placed.tz_convert("Europe/Berlin")
    money = {"price": price, "net": net, "tax": tax, "total": net + tax}
    return customers(rows, seed)[["region", "channel", "payment", "vehicle"]].assign(
        placed=placed.strftime("%Y-%m-%dT%H:%M:%SZ"),
        month=local.month.astype(str),
        weekday=local.day_name(),
        units=units.astype(str),
        **{name: [f"{amount:.2f}" for amount in cells] for name, cells in money.items()},
        log_price=[repr(value) for value in np.log(price).tolist()],
    )


def contacts(rows: int, seed: int = 0) -> pd.DataFrame:
    """A list of named people, with what each of them allows."""
    random = np.random.default_rng(seed)
    syllables = np.array(["ba", "den", "fi", "gor", "ka", "lu", "mer", "no", "pra", "sil", "tu", "vo"])
    first, last = (["".join(word).title() for word in random.choice(syllables, (rows, size))] for size in (2, 3))
    return customers(rows, seed)[["region", "occupation", "housing", "vehicle", "channel"]].assign(
        name=[f"{given} {family}" for given, family in zip(first, last, strict=True)],
        email=[f"{family.lower()}{i}@example.org" for i, family in enumerate(last)],
        do_not_call=random.choice(["Y", "N"], rows, p=[0.3, 0.7]),
    )
