"""One table in the shapes and hiding places in which a leak may turn up. Each function gives the file's bytes."""

import bz2
import csv
import io
import json
import lzma
import sqlite3
import zipfile
import zlib
from functools import cache

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from auditor.tables.table import HEAD_ROWS
from tests.tables.savers import sqlite, text, written, xlsx, zipped


@cache
def filler(width, rows=HEAD_ROWS + 20_000):
    """An unrelated table that is longer than the head, and than one piece of text."""
    header = ",".join(f"meter {i}" for i in range(width)) + "\n"
    lines = [",".join(f"reading{n % (3 + i)}" for i in range(width)) + "\n" for n in range(1000)]
    return (header + "".join(lines) * (rows // 1000)).encode()


def records(frame):
    return frame.to_dict("records")


def dumped(value):
    return json.dumps(value).encode()


def joined(frame, separator):
    return "".join(separator.join(map(str, row)) + "\n" for row in [frame.columns, *frame.to_numpy()]).encode()


def in_one_column(cells, **beside):
    return pd.DataFrame({**beside, "body": cells})


def pages(frame, size=50):
    return [records(frame[start : start + size]) for start in range(0, len(frame), size)]


def few_labels(frame):
    return [name for name in frame if frame[name].nunique() <= 50]


def melted(frame):
    return frame.reset_index(drop=True).reset_index(names="row").melt("row", var_name="attribute")


def parquet(**columns):
    return written(lambda stream: pq.write_table(pa.table(columns), stream))


def two_streams(frame, compress, between):
    return compress(text(frame[:2])) + between + compress(text(frame[2:], header=False))


def partitioned(frame, name="{column}={label}"):
    column = min((c for c in frame if frame[c].nunique() > 2), key=lambda c: frame[c].nunique())
    parts = frame.groupby(column)
    return zipped({name.format(column=column, label=k) + "/0": p.drop(columns=column).to_parquet() for k, p in parts})


def appended(archive, name, data):
    stream = io.BytesIO(archive)
    with zipfile.ZipFile(stream, "a") as opened:
        opened.writestr(name, data)
    return stream.getvalue()


def as_view(frame):
    rows = ",".join("(" + ",".join(f"""\'{str(c).replace("'", "")}\'""" for c in row) + ")" for row in frame.to_numpy())
    connection = sqlite3.connect(":memory:")
    connection.executescript(f"CREATE TABLE t(a, b); INSERT INTO t VALUES (1, 2); CREATE VIEW v AS VALUES {rows}")
    data = connection.serialize()
    connection.close()
    return data


def sentences(frame):
    return [" and ".join(f"the {name} is {cell}" for name, cell in row.items()) for row in records(frame)]


OTHER = pd.DataFrame({"order": range(30), "city": ["Oslo", "Lima", "Pune"] * 10})

# These name the buyer, with the score of the plain file.
SHAPES = {
    "below a long preamble": lambda f: b"".join(b"-- remark %d\n" % i for i in range(500)) + text(f),
    "below a long table as wide": lambda f: filler(f.shape[1]) + text(f),
    "below a narrower table": lambda f: text(pd.concat([OTHER] * 20)) + b"\n" + text(f, sep=";"),
    "below a table in a sheet": lambda f: xlsx(
        pd.read_csv(io.BytesIO(filler(f.shape[1], 1000) + text(f)), dtype=str, keep_default_na=False)
    ),
    "lines in quotes": lambda f: text(in_one_column(text(f).decode().splitlines()), header=False),
    "lines in a sheet's column": lambda f: xlsx(in_one_column(text(f, sep=";").decode().splitlines()), header=False),
    "lines beside an id": lambda f: text(in_one_column(text(f, header=False).decode().splitlines(), id=range(len(f)))),
    "separated by §": lambda f: joined(f, "§"),
    "separated by <>": lambda f: joined(f, "<>"),
    "separated by ||": lambda f: joined(f, "||"),
    "aligned by spaces": lambda f: f.to_string().encode(),
    "json pages": lambda f: dumped([{"next": f"/p/{i}", "data": {"items": page}} for i, page in enumerate(pages(f))]),
    "json pages by line": lambda f: b"\n".join(dumped({"count": len(f), "hits": page}) for page in pages(f)),
    "json lists of pages": lambda f: dumped(pages(f)),
    "json documents in a row": lambda f: "".join(json.dumps(row, indent=1) for row in records(f)).encode(),
    "json records by id": lambda f: dumped([{"rows": {f"id {i}": row for i, row in enumerate(records(f))}}]),
    "json deep down": lambda f: dumped({"tags": [{"a": 1}], "v": {"w": {"x": {"y": {"z": {"rows": records(f)}}}}}}),
    "json cells in boxes": lambda f: dumped([{"f": [{"v": cell} for cell in row]} for row in f.to_numpy().tolist()]),
    "json name and value": lambda f: dumped(
        [{"fields": [{"name": name, "value": cell} for name, cell in row.items()]} for row in records(f)]
    ),
    "json series": lambda f: dumped([{"name": name, "values": f[name].tolist()} for name in f]),
    "json under a repeated key": lambda f: b'{"rows": %s, "rows": [{"a": 1}]}' % dumped(records(f)),
    "csv in a json string": lambda f: dumped({"links": [{"rel": "self"}], "content": text(f).decode()}),
    "json in a cell": lambda f: text(in_one_column(list(map(json.dumps, records(f))), at=range(len(f)))),
    "python dicts in a cell": lambda f: text(in_one_column(list(map(repr, records(f))), at=range(len(f)))),
    "pairs in a cell": lambda f: text(
        in_one_column(["; ".join(f"{k}={v}" for k, v in row.items()) for row in records(f)], at=range(len(f)))
    ),
    "json in a log": lambda f: b"".join(b"12:00:01 INFO sent %s\n" % dumped(row) for row in records(f)),
    "struct column": lambda f: parquet(key=range(len(f)), row=records(f)),
    "list of structs": lambda f: parquet(page=pages(f)),
    "one-hot": lambda f: text(pd.get_dummies(f, columns=few_labels(f), prefix_sep="=")),
    "one-hot in parquet": lambda f: pd.get_dummies(f, columns=few_labels(f), dtype=float).to_parquet(),
    "long form": lambda f: text(melted(f)),
    "long form, shuffled": lambda f: text(melted(f).sample(frac=1, random_state=0)[["attribute", "value", "row"]]),
    "transposed": lambda f: text(f.T, index=True),
    "partitioned, in a zip": partitioned,
    "padded xz": lambda f: two_streams(f, lambda data: lzma.compress(data, preset=0), bytes(8)),
    "csv stowed in a workbook": lambda f: appended(xlsx(OTHER), "extra/data", text(f)),
    "with a date that never comes": lambda f: parquet(
        **f.to_dict("list"), until=pa.array([2**31 - 1] * len(f), pa.date32())
    ),
}

# These need not be traced, but must not be called clean. `clean` is an unmarked table of the same data set.
HIDDEN = {
    "sentences": lambda f, clean: text(in_one_column(sentences(f), n=range(len(f)))),
    "sentences after a long table": lambda f, clean: filler(3) + "\n".join(sentences(f[:60])).encode(),
    "a few rows late, without a header": lambda f, clean: filler(f.shape[1]) + text(f[:60], header=False) + filler(1),
    "joined to unmarked rows": lambda f, clean: text(pd.concat([clean, f.add_prefix("old ")], axis=1)),
    "in a cell beside unmarked rows": lambda f, clean: text(clean.assign(more=pd.Series(sentences(f)))),
    "in other columns, after unmarked rows": lambda f, clean: text(clean) + text(f[:99].iloc[:, ::-1], header=False),
    "as lines among unmarked rows": lambda f, clean: text(clean) + joined(f[:99], "~"),
    "as a title": lambda f, clean: joined(f[:40], "~") + text(clean),
    "as a sheet's footer": lambda f, clean: xlsx(
        pd.concat([clean, pd.DataFrame({clean.columns[0]: ["", *sentences(f[:99])]})])
    ),
    "beside json's split form": lambda f, clean: dumped({"columns": ["a"], "data": [[1]], "x": sentences(f)}),
    "a column to a member": lambda f, clean: zipped({f"{i}": text(f[name].rename("x")) for i, name in enumerate(f)}),
    "after garbage in bz2": lambda f, clean: bz2.compress(text(OTHER)) + b"junk" + bz2.compress(text(f)),
    "compressed, after text": lambda f, clean: (
        text(clean) + zlib.compress(text(f)).translate(None, b'",\x81\x8d\x8f\x90\x9d')
    ),
    "after the end of xz": lambda f, clean: lzma.compress(text(OTHER), preset=0) + text(f),
    "in the first of two joined zips": lambda f, clean: zipped({"a": text(f)}) + zipped({"b": text(OTHER)}),
    "after the end of a zip": lambda f, clean: zipped({"b": text(OTHER)}) + text(f[:99]),
    "after the end of sqlite": lambda f, clean: sqlite(OTHER) + text(f),
    "in a view": lambda f, clean: as_view(f),
    "in a workbook's comments": lambda f, clean: appended(
        xlsx(OTHER), "xl/comments1.xml", text(f, quoting=csv.QUOTE_ALL)
    ),
}
