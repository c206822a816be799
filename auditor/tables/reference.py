"""Reading a reference from a table, and storing it."""

import io
import json
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa

from auditor.tables.limits import TableError
from auditor.tables.match.profile import labels_at, split_dictionary
from auditor.tables.match.spelling import Vocabulary
from auditor.tables.read.source import reading
from auditor.tables.table import Table, in_threads, stand_in_name
from auditor.watermark.reference import MOST_LABELS, Codes, Reference, is_categorical, sort_labels

MOST_REFERENCE_CELLS = 200_000_000


def read_reference(table: Table) -> Reference:
    every = range(len(table.names))
    with reading():
        batches = chain([table.head], in_threads(lambda chunk: table.labels(chunk, every), table.rest()))
        reference = build_reference(table.names, batches)
    if table.remarks.doubt:
        raise TableError(table.remarks.doubt)
    return reference


def build_reference(names: Sequence[str], batches: Iterable[Sequence[pa.Array]]) -> Reference:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise TableError(f"two columns are both called {repeated[0]!r}")
    known: dict[int, dict[str, int]] = {i: {} for i in range(len(names))}
    parts: dict[int, list[Codes]] = {i: [] for i in known}
    rows = 0
    for batch in batches:
        rows += len(batch[0])
        for i, labels in list(known.items()):
            dictionary, positions = split_dictionary(batch[i])
            used = np.flatnonzero(np.bincount(positions, minlength=len(dictionary)))
            recode = np.zeros(len(dictionary), dtype=np.int32)
            if len(used) <= 2 * MOST_LABELS:
                recode[used] = [labels.setdefault(label, len(labels)) for label in labels_at(dictionary, used)]
                parts[i].append(recode[positions])
            if len(used) > 2 * MOST_LABELS or len(labels) > MOST_LABELS:
                del known[i], parts[i]
        if rows * len(known) > MOST_REFERENCE_CELLS:
            raise TableError(f"a reference may hold {MOST_REFERENCE_CELLS:,} categorical cells; register a sample")
    if not rows:
        raise TableError("the table has no rows")
    # A separator at the end of each line makes a column with no name and no value.
    void = {i for i, labels in known.items() if names[i] == stand_in_name(i) and labels.keys() == {""}}
    columns = {
        names[i]: sort_labels(list(labels), np.concatenate(parts.pop(i)))
        for i, labels in known.items()
        if is_categorical(len(labels), rows) and i not in void
    }
    header = tuple(name for i, name in enumerate(names) if i not in void)
    return Reference(header, {c: v[0] for c, v in columns.items()}, {c: v[1] for c, v in columns.items()}, rows)


def alike_labels(reference: Reference) -> list[str]:
    """A warning for each column whose labels look like slips. They stay apart: a label is what it is spelled."""
    warnings = []
    for column, labels in reference.labels.items():
        for change, codes in Vocabulary(labels, reference.counts[column]).look_alikes:
            if change != "blank":
                pair = " and ".join(
                    ascii(labels[code]) if change == "unicode" else repr(labels[code]) for code in codes[:2]
                )
                warnings.append(
                    f"{column!r} has labels that differ only in spelling, such as {pair}. They are kept apart."
                )
                break
    return warnings


def reference_bytes(reference: Reference) -> bytes:
    """A line of JSON, then each column's codes as 16-bit little-endian integers."""
    about = {"format": 1, "header": reference.header, "labels": reference.labels, "rows": reference.rows}
    codes = (reference.codes[column].astype("<u2").tobytes() for column in reference.columns)
    return b"".join([json.dumps(about).encode(), b"\n", *codes])


def pack_reference(reference: Reference) -> bytes:
    return zlib.compress(reference_bytes(reference), 1)


def unpack_reference(data: bytes) -> Reference:
    stream = io.BytesIO(zlib.decompress(data))
    about = json.loads(stream.readline())
    labels = {column: tuple(names) for column, names in about["labels"].items()}
    codes = {column: np.frombuffer(stream.read(2 * about["rows"]), "<u2").astype(np.int32) for column in labels}
    return Reference(tuple(about["header"]), labels, codes, about["rows"])
