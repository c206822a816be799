"""JSON and JSON Lines, in the shapes that pandas, databases and web services write."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from auditor.tables.cells import label_of
from auditor.tables.limits import Budget, LimitError, Limits
from auditor.tables.read.formats.sheets import table_from_rows
from auditor.tables.table import HEAD_ROWS, Remarks, Table, Unreadable, cell_chunks, leftover

_DEEPEST_TABLE = 32
# Parsed JSON takes several times the room of its text.
LOAD_FACTOR = 4
# An escaped backslash, a surrogate pair, or (captured) half of one.
_ESCAPE = re.compile(rb"\\(?:\\|u[dD][89abAB]..\\u[dD][c-fC-F]..|(u[dD][89a-fA-F]..))")


def read_json(pieces: Iterator[bytes], remarks: Remarks, budget: Budget) -> Iterator[Table | Unreadable]:
    start = next(pieces)
    lines = start.split(b"\n", 50)[:-1] if start.count(b"\n") > 50 else start.split(b"\n")
    lines = [line for line in lines if line.strip()]
    if len(lines) > 1 and all(map(_is_json, lines[:2][: len(lines) - 1])):
        records = _records(chain([start], pieces), remarks, budget)
        yield from filter(None, [from_records(records, "jsonl", remarks, budget.limits, None)])
        return
    text = bytearray(start)
    for piece in pieces:
        text += piece
        budget.load(LOAD_FACTOR * len(text))
    rest: list[Any] = []  # all that goes into no table

    def keep_repeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            rest.extend(value for name, value in pairs if record[name] is not value)
        return record

    try:
        document = _parse(text, object_pairs_hook=keep_repeated)
        repeated = len(rest)
        tables = list(_tables(document, (), budget, rest))
    except (ValueError, LimitError) as error:
        # It may still hold whole records: it is cut, or several documents, or nested so that it seems too wide.
        yield Unreadable(None, str(error) if isinstance(error, LimitError) else f"not valid JSON: {error}")
        yield leftover([text.decode()], "json", budget.limits)
        return
    if not tables and isinstance(document, dict):
        del rest[repeated:]
        tables = list(filter(None, [from_records(iter([document]), "json", remarks, budget.limits, None)]))
    for table in tables:
        table.remarks.add(remarks)
        yield table
    if tables and rest:
        texts = (value if isinstance(value, str) else json.dumps(value, ensure_ascii=False) for value in rest)
        yield leftover(texts, "json", budget.limits)


def _parse(data: bytes | bytearray, **options: Any) -> Any:
    """JSON allows half a surrogate pair, which no other format can hold. It is read as the text of its escape."""
    if b"\\u" in data:
        data = _ESCAPE.sub(lambda found: b"\\" * bool(found[1]) + found[0], data)
    return json.loads(data, **options)


def _is_json(line: bytes) -> bool:
    try:
        return isinstance(json.loads(line), dict | list)
    except ValueError:
        return False


def _records(pieces: Iterable[bytes], remarks: Remarks, budget: Budget) -> Iterator[Any]:
    left, number = b"", 0
    for piece in chain(pieces, [b"\n"]):
        *lines, left = (left + piece).split(b"\n")
        budget.load(16 * LOAD_FACTOR * len(left))
        for line in lines:
            number += 1
            try:
                if line.strip():
                    yield _parse(line)
            except ValueError:
                remarks.doubt = remarks.doubt or f"line {number:,} is not valid JSON"
                remarks.note("lines that are not valid JSON were passed over")


def _tables(value: Any, path: tuple[str, ...], budget: Budget, rest: list[Any]) -> Iterator[Table]:
    table = _as_table(value, "/".join(path) or None, budget.limits, rest)
    if table:
        budget.add_members(1)
        yield table
    elif isinstance(value, dict) and len(path) < _DEEPEST_TABLE:
        for name, inner in value.items():
            rest.append(name)
            yield from _tables(inner, (*path, name), budget, rest)
    else:
        rest.append(value)


def _as_table(value: Any, member: str | None, limits: Limits, rest: list[Any]) -> Table | None:
    records: Iterable[Any] = ()
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        records = value
    elif isinstance(value, dict) and value:
        parts, names, data = list(value.values()), value.get("columns"), value.get("data", value.get("rows"))
        if isinstance(names, list) and isinstance(data, list) and all(isinstance(row, list) for row in data):
            records = (dict(zip(map(str, names), row, strict=False)) for row in data)
            rest += [part for part in parts if part is not data and part is not names]
            rest += [row for row in data if len(row) > len(names) or len(set(map(str, names))) < len(names)]
        elif "schema" in value and isinstance(data, list):
            records = data
            rest += [part for name, part in value.items() if part is not data and name != "schema"]
        elif all(isinstance(part, list) and len(part) == len(parts[0]) and _is_flat(part) for part in parts):
            records = (dict(zip(value, row, strict=True)) for row in zip(*parts, strict=True))
        elif all(isinstance(part, dict) and _is_flat(part.values()) for part in parts):
            by_column = len(parts[0]) > len(parts) or (
                all(map(str.isdigit, parts[0])) and not all(map(str.isdigit, value))
            )
            rest += [part for part in parts if not part.keys() <= parts[0].keys()] if by_column else []
            rest += parts[0] if by_column else value
            records = (
                ({name: part.get(row) for name, part in value.items()} for row in parts[0]) if by_column else parts
            )
    return from_records(iter(records), "json", Remarks(), limits, member)


def _is_flat(values: Iterable[Any]) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def from_records(
    records: Iterator[Any], kind: str, remarks: Remarks, limits: Limits, member: str | None
) -> Table | None:
    head = list(islice(records, HEAD_ROWS))
    if head and isinstance(head[0], list):
        return _from_lists([*head, *records], kind, remarks, limits, member)
    flat = [_flatten(record) for record in head]
    names = list(dict.fromkeys(name for record in flat for name in record))
    if not names:
        return None

    def rows() -> Iterator[list[Any]]:
        known = set(names)
        for record in chain(flat, map(_flatten, records)):
            if not record.keys() <= known:
                remarks.doubt_about(f"fields that first appear after row {HEAD_ROWS:,} were not read")
            yield [record.get(name) for name in names]

    return Table(kind, names, True, cell_chunks(rows(), len(names)), limits, remarks, member=member)


def _from_lists(values: Sequence[Any], kind: str, remarks: Remarks, limits: Limits, member: str | None) -> Table | None:
    rows = [value for value in values if isinstance(value, list)]
    width = max(map(len, rows))
    if width > limits.columns:
        raise limits.passed("columns", "columns")
    table = table_from_rows([row + [None] * (width - len(row)) for row in rows], kind, limits, None)
    if table:
        table.member, table.remarks.doubt = member, remarks.doubt
        table.remarks.skipped += [label_of(value) for value in values if not isinstance(value, list)]
    return table


def _flatten(record: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(record, dict):
        return {"value": record}
    if not prefix and dict not in map(type, record.values()):
        return record
    flat: dict[str, Any] = {}
    for name, value in record.items():
        flat.update(_flatten(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value})
    return flat
