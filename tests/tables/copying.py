"""Writing a copy with chosen edits, and no key."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

from auditor.tables.read.source import own_file
from auditor.tables.write import Change, write_copy

REGIONS, SIZES = ["North, upper", "East", "South", "West"], ["small", "medium", "large"]


def firms(count=300, seed=0):
    random = np.random.default_rng(seed)
    ids = [f"id{i:07}" for i in random.permutation(count)]
    columns = {"region": random.choice(REGIONS, count), "size": random.choice(SIZES, count)}
    return pd.DataFrame({"id": ids, **columns, "staff": random.integers(1, 10**6, count)})


def changes(table, edits, dropped=()):
    """`edits` maps (row, column) to the new label."""
    first = 0
    for chunk in table.chunks():
        count, labels = len(chunk.parse([0])[0]), {}
        for (row, column), label in edits.items():
            if first <= row < first + count:
                labels.setdefault(column, {})[row - first] = label
        kept = ~np.isin(np.arange(first, first + count), list(dropped))
        yield Change(chunk, kept, {c: (np.array(list(new)), list(new.values())) for c, new in labels.items()})
        first += count


def copied(folder: Path, data, suffix, edits=None, dropped=(), columns=None, member=None):
    """The copy's bytes, and the warnings."""
    (folder / "table").write_bytes(data)
    with own_file(folder / "table") as source, source.table(member) as table:
        stream = io.BytesIO()
        warnings = write_copy(table, changes(table, edits or {}, dropped), stream, folder / f"copy.{suffix}", columns)
    return stream.getvalue(), warnings


def some_edits(frame, column, share=0.05, seed=1):
    random, labels = np.random.default_rng(seed), sorted(set(frame[column]))
    rows = sorted({0, len(frame) - 1, *random.choice(len(frame), int(share * len(frame))).tolist()})
    old, place = frame[column].tolist(), frame.columns.get_loc(column)
    steps = random.integers(1, len(labels), len(rows))
    return {(r, place): labels[(labels.index(old[r]) + n) % len(labels)] for r, n in zip(rows, steps, strict=True)}


def applied(frame, edits, dropped=(), columns=None):
    cells = frame.astype(object).to_numpy().copy()
    for place, label in edits.items():
        cells[place] = label
    frame = pd.DataFrame(cells, columns=frame.columns).astype(frame.dtypes).drop(index=list(dropped))
    return frame.iloc[:, columns or slice(None)].reset_index(drop=True)


def read_sheet(stream, **options):
    return pd.read_excel(stream, engine="openpyxl", **options)
