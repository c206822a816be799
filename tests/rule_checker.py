"""Finds a table's rules by brute force in pandas, and counts the rows of a copy that newly break them.

It shares no code with the planner, and imports nothing of the product.
"""

from itertools import combinations, permutations

import numpy as np
import pandas as pd

SHARE = 0.99
PERMISSIONS = ("do_not", "opt_in", "opt_out", "consent", "deceased", "sanction")
ZONES = ("UTC", "America/New_York", "Europe/Berlin", "Asia/Tokyo")
PARTS = ("year", "month", "day", "hour", "minute", "day_of_week")
OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


def newly_broken(table, copy):
    """Both hold text, and the same rows in the same order. Only rules on a column that changed can be broken."""
    table, copy = table.reset_index(drop=True), copy.reset_index(drop=True)
    changed = {column for column in table if (table[column] != copy[column]).any()}
    rules = {}
    for find in (permissions, keys, look_ups, bands, time_parts, arithmetic):
        rules |= {name: int((after & ~before).sum()) for name, before, after in find(table, copy, changed)}
    return rules


def broken(table, copy):
    return {name: rows for name, rows in newly_broken(table, copy).items() if rows}


def numbers(table):
    coded = {column: pd.factorize(table[column]) for column in table}
    parsed = {c: np.asarray(pd.to_numeric(cells, errors="coerce"), float)[at] for c, (at, cells) in coded.items()}
    return {c: n for c, n in parsed.items() if np.isfinite(n).sum() >= 0.9 * (table[c] != "").sum() > 0}


class Codes:
    """Whole numbers for the cells of both tables, and for tuples of them."""

    def __init__(self, table, copy):
        self.rows = len(table)
        self.of = {c: pd.factorize(pd.concat([table[c], copy[c]]))[0].astype(np.int64) for c in table}
        self.sizes = {c: len(np.unique(codes[: self.rows])) for c, codes in self.of.items()}
        self.varied = [column for column in table if self.sizes[column] > 1]

    def joined(self, columns):
        codes = self.of[columns[0]]
        for column in columns[1:]:
            codes = codes * (self.of[column].max() + 1) + self.of[column]
            codes = pd.factorize(codes)[0] if codes.max() > 20 * self.rows else codes
        return codes[: self.rows], codes[self.rows :]


def permissions(table, copy, changed):
    for column in (column for column in changed if any(word in column.lower() for word in PERMISSIONS)):
        yield f"{column} is a permission", np.zeros(len(table), bool), (table[column] != copy[column]).to_numpy()


def keys(table, copy, changed):
    codes, random = Codes(table, copy), np.random.default_rng(0)
    subsets = [subset for size in (2, 3, 4) for subset in combinations(codes.varied, size)]
    found = []
    for subset in (*subsets, *(tuple(codes.varied[:size]) for size in range(5, len(codes.varied)))):
        tuples = np.prod([float(codes.sizes[column]) for column in subset])
        if not changed & set(subset) or not SHARE * len(table) <= tuples <= 20 * len(table):
            continue
        before, after = (np.bincount(each)[each] > 1 for each in codes.joined(subset))
        if before.mean() <= 1 - SHARE and not any(set(key) < set(subset) for key in found):
            apart = pd.DataFrame({c: random.permutation(codes.of[c][: len(table)]) for c in subset})
            if apart.duplicated().mean() >= 0.05:
                found.append(subset)
                yield f"key {subset}", before, after


def look_ups(table, copy, changed):
    codes = Codes(table, copy)
    for sources in (subset for size in (1, 2) for subset in combinations(codes.varied, size)):
        old, new = codes.joined(sources)
        shared = np.bincount(old)[old] > 1
        for target in (c for c in codes.varied if c not in sources and changed & {c, *sources} and shared.mean() > 0.5):
            was, now = codes.joined([target])
            first = np.full(max(old.max(), new.max()) + 1, -1)
            first[old] = was
            if (first[old] != was)[shared].mean() > 0.05:
                continue
            counted = (
                pd.DataFrame({"source": old, "target": was}).value_counts().reset_index().drop_duplicates("source")
            )
            first[counted["source"]] = counted["target"]
            misses, blind = (first[old] != was)[shared].mean(), 1 - np.bincount(was[shared]).max() / shared.sum()
            if misses <= min(1 - SHARE, blind / 40) and blind * shared.sum() >= 60:
                yield f"{sources} -> {target}", first[old] != was, (first[new] >= 0) & (first[new] != now)


def bands(table, copy, changed):
    old, new = numbers(table), numbers(copy)
    for target in (column for column in table if 1 < table[column].nunique() <= 30):
        for source in (c for c in old if changed & {c, target} and table[c].nunique() > 4 * table[target].nunique()):
            spans = (
                pd.Series(old[source]).groupby(table[target].to_numpy()).agg(["min", "max"]).dropna().sort_values("min")
            )
            if len(spans) > 1 and (spans["max"].to_numpy()[:-1] < spans["min"].to_numpy()[1:]).all():
                low, high = (copy[target].map(spans[end]).to_numpy(float) for end in ("min", "max"))
                outside = (new[source] < low) | (new[source] > high)
                yield f"{target} is a band of {source}", np.zeros(len(table), bool), outside


def time_parts(table, copy, changed):
    old, new = numbers(table), numbers(copy)
    for stamp in (column for column in table if table[column][:500].str.match(r"\d{4}-\d\d-\d\d").mean() > 0.9):
        moments = [pd.to_datetime(each[stamp], utc=True, errors="coerce", format="ISO8601") for each in (table, copy)]
        for zone in ZONES:
            for part in PARTS:
                was, now = (getattr(each.dt.tz_convert(zone).dt, part).to_numpy(float) for each in moments)
                for column in (c for c in old if changed & {c, stamp} and np.mean(old[c] == was) >= SHARE):
                    yield f"{column} is the {part} of {stamp}", old[column] != was, new[column] != now


def arithmetic(table, copy, changed):
    old, new = numbers(table), numbers(copy)
    old = {column: cells for column, cells in old.items() if len(np.unique(cells)) > 2}
    for low, high in (pair for pair in permutations(old, 2) if changed & set(pair)):
        apart = np.random.default_rng(0).permutation(old[high])
        if np.mean(old[low] > old[high]) <= 1 - SHARE and np.mean(old[low] > apart) >= 0.1:
            yield f"{low} <= {high}", old[low] > old[high], new[low] > new[high]
    for target in old:
        half = 0.5 * 10.0 ** -table[target][:2000].str.partition(".")[2].str.len().max() + 1e-9 * np.abs(old[target])
        if half.min() > np.nanstd(old[target]) / 50:
            half = 1e-9 * np.abs(old[target])
        others = [column for column in old if column != target]
        forms = {(a, "ln"): lambda n, a=a: np.log(n[a]) for a in others}
        forms |= {
            (a, sign, b): lambda n, a=a, b=b, operation=operation: operation(n[a], n[b])
            for a, b in permutations(others, 2)
            for sign, operation in OPERATIONS.items()
        }
        for name, form in ((name, form) for name, form in forms.items() if changed & {target, *name}):
            with np.errstate(all="ignore"):
                if np.mean(np.abs(form(old) - old[target]) <= half) >= SHARE:
                    yield f"{target} = {' '.join(name)}", *(~(np.abs(form(n) - n[target]) <= half) for n in (old, new))
