"""Nested values as rows. Whatever lies at the same path, on any page or under any parent, makes one table."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from auditor.tables.cells import label_of
from auditor.tables.limits import Limits

Path = tuple[str, ...]
Record = dict[Path, Any]
_KEYED_FROM = 4


def tabulate(values: Iterable[Any], limits: Limits) -> dict[Path, list[list[str]]]:
    """Rows by path, under a row of names unless their cells have none. A row also gets its parents' fields."""
    found: dict[Path, list[Record]] = defaultdict(list)
    for value in values:
        _gather(value, (), {}, found)
    return {path: rows for path, records in found.items() if (rows := _rows(records, limits))}


def _gather(value: Any, path: Path, inherited: Record, found: dict[Path, list[Record]]) -> None:
    record: Record = {}
    lists: dict[Path, Sequence[Any]] = {}
    _flatten(value, path, record, lists)
    record = inherited | record
    found[path].append(record)
    if lists:
        record = record | {(*path, "number"): len(found[path])} if (*path, "number") not in record else record
        for place, items in lists.items():
            for item in items:
                _gather(item, (*place, ""), record, found)


def _flatten(value: Any, path: Path, record: Record, lists: dict[Path, Sequence[Any]]) -> None:
    if isinstance(value, dict):
        inner = list(value.values())
        if len(inner) >= _KEYED_FROM and _are_alike(inner):
            lists[path] = [{"key": key, **item} for key, item in value.items()]
        elif _are_columns(inner):
            lists[path] = [dict(zip(value, row, strict=True)) for row in zip(*inner, strict=True)]
        else:
            for key, item in value.items():
                _flatten(item, (*path, str(key)), record, lists)
    elif isinstance(value, list | tuple):
        cells = list(map(_unwrapped, value))
        if any(isinstance(cell, dict | list | tuple) for cell in cells):
            lists[path] = value
        else:
            record.update({(*path, f"[{i}]"): cell for i, cell in enumerate(cells)})
    else:
        record[path] = value


def _unwrapped(value: Any) -> Any:
    """A cell may come in a box, as BigQuery's {"v": ...} does."""
    return next(iter(value.values())) if isinstance(value, dict) and len(value) == 1 else value


def _are_alike(values: Sequence[Any]) -> bool:
    """Records under their ids. Boxed cells, and columns by row number, are not."""
    return all(isinstance(value, dict) and value.keys() == values[0].keys() for value in values) and (
        len(values[0]) > 2 and not all(str(key).isdigit() for key in values[0])
    )


def _are_columns(values: Sequence[Any]) -> bool:
    return len(values) > 1 and all(
        isinstance(value, list) and len(value) == len(values[0]) and not any(isinstance(v, dict | list) for v in value)
        for value in values
    )


def _rows(records: Sequence[Record], limits: Limits) -> list[list[str]]:
    paths = list(dict.fromkeys(path for record in records for path in record))
    if not paths or len(paths) > limits.columns:
        return []
    rows = [[label_of(record.get(path)) for path in paths] for record in records]
    unnamed = sum(path[-1:] != () and path[-1].startswith("[") for path in paths)
    return rows if 2 * unnamed > len(paths) else [_names(paths), *rows]


def _names(paths: Sequence[Path]) -> list[str]:
    """A field goes by the last part of its path that few others share, so `row.age.value` is `age`."""
    uses: dict[str, int] = defaultdict(int)
    for path in paths:
        for part in set(path):
            uses[part] += 1
    return [next((p for p in reversed(path) if p and uses[p] == 1), ".".join(filter(None, path))) for path in paths]
