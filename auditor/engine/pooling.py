"""Testing small tables together. Nothing here sees a key."""

from collections.abc import Sequence
from functools import reduce
from itertools import takewhile

import numpy as np

from auditor.tables.scan.survey import MatchedTable, TableSurvey
from auditor.watermark.linking import Sample
from auditor.watermark.reference import Flags, Reference
from auditor.watermark.repeats import Repeats
from auditor.watermark.summary import Summary

MOST_ROWS = 5000  # in a file that may join a pool
MOST_TABLES = 200  # in one test
_FEW_OF_OTHERS = 0.25  # of a table's rows; so many may be wrong links
_POOLS_OF_A_FILE = 2  # its folder's and its seller's


def weight(look: int) -> int:
    """How many times the tests of a pool's k-th look count. Over all looks at both pools, 1 / weight sums to 1."""
    return _POOLS_OF_A_FILE * look * (look + 1)


def folder_of(path: str) -> str:
    """The partitions of one table, as in `country=FR/part-0.parquet`, lie in the folder that holds them all."""
    folder = path.rpartition("/")[0]
    while "=" in folder.rpartition("/")[2]:
        folder = folder.rpartition("/")[0]
    return folder or "/"


def common_folder(paths: Sequence[str]) -> str:
    """Of paths or URLs."""
    steps = zip(*(path.split("/")[:-1] for path in paths), strict=False)
    return "/".join(step[0] for step in takewhile(lambda step: len(set(step)) == 1, steps)) or "/"


def comparable(readings: Sequence[MatchedTable]) -> list[int]:
    """Rows are linked on the columns that all tables have, so those are taken that leave the most cells."""
    columns = [frozenset(reading.sample.codes) | frozenset(reading.sample.values) for reading in readings]

    def having(wanted: frozenset[str]) -> list[int]:
        return [i for i, held in enumerate(columns) if wanted <= held]

    choices = dict.fromkeys([frozenset.intersection(*columns), *columns])
    return having(max(choices, key=lambda wanted: len(wanted) * sum(readings[i].sample.rows for i in having(wanted))))


def parts_held(readings: Sequence[MatchedTable], of_others: Flags) -> tuple[int, ...]:
    """The tables that could come from one buyer's copy. `of_others` gives the joined rows that they never got."""
    ends = np.cumsum([reading.sample.as_part(len(readings)).rows for reading in readings])
    parts = enumerate(np.split(of_others, ends[:-1]))
    return tuple(place for place, rows in parts if rows.sum() <= _FEW_OF_OTHERS * len(rows))


def together(
    tables: Sequence[TableSurvey], readings: Sequence[MatchedTable], names: Sequence[str], reference: Reference
) -> TableSurvey:
    """One table of them all, joined as `replayed` joins a bundle's."""
    summary, sample = reduce(Summary.merge, (r.summary for r in readings)), Sample.join([r.sample for r in readings])
    reading = MatchedTable(
        dataset_id=readings[0].dataset_id,
        summary=summary,
        matchings=[matching for reading in readings for matching in reading.matchings],
        columns=min(reading.columns for reading in readings),
        effective_rows=Repeats(reference).effective_rows(sample.codes, summary.rows)
        or sum(reading.effective_rows for reading in readings),
        misfit=next((reading.misfit for reading in readings if reading.misfit), None),
        doubt=next((reading.doubt for reading in readings if reading.doubt), None),
        sample=sample,
    )
    return TableSurvey(
        member=None,
        format=", ".join(dict.fromkeys(table.format or "" for table in tables)),
        rows=summary.rows,
        notes=list(dict.fromkeys(note for table in tables for note in table.notes)),
        doubt=next((table.doubt for table in tables if table.doubt), None),
        readings=[reading],
        parts=names,
        loose_rows=sum(table.loose_rows for table in tables),
        pictures=[picture for table in tables for picture in table.pictures],
        leftover_doubt=next((table.leftover_doubt for table in tables if table.leftover_doubt), None),
    )
