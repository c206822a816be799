"""What a scan does about the parts of a file that are not read as ours: it searches them, and tries other shapes."""

from collections.abc import Callable, Mapping, Sequence

from auditor.tables.match import Matcher, Matching
from auditor.tables.match.forms import name_key
from auditor.tables.reshape import partitions
from auditor.tables.reshape.search import reshape
from auditor.tables.scan.leftovers.lexicon import Lexicon, Signs
from auditor.tables.scan.leftovers.paths import PathLabels
from auditor.tables.scan.leftovers.sweep import Sought, Sweep, why_not_clean
from auditor.tables.table import Table
from auditor.watermark.reference import Reference

RESHAPED = "it was read in another shape than it was saved in, which can name a buyer but cannot clear the file"


class Examiner:
    def __init__(self, datasets: Mapping[str, tuple[Reference, Sequence[str], Matcher]]) -> None:
        """Each data set's reference, planned columns and matcher, by its id."""
        self._datasets = datasets
        self._lexicons = {name: Lexicon(reference) for name, (reference, _, _) in datasets.items()}
        self._paths = {name: PathLabels(reference, planned) for name, (reference, planned, _) in datasets.items()}
        self._names = {name_key(name) for reference, _, _ in datasets.values() for name in reference.header}

    def with_path_columns(self, table: Table, path: str) -> Table:
        step = "" if table.is_leftover else partitions.in_path(path, table, self._names)
        return partitions.with_columns(table, step) if step else table

    def sweep(self, table: Table, matchings: Mapping[str, Matching]) -> Sweep:
        datasets = self._datasets.items()
        return Sweep(table, [Sought(self._lexicons[i], planned, matchings.get(i)) for i, (_, planned, _) in datasets])

    def across(self, tables: Sequence[Sequence[Signs]]) -> str | None:
        """Why unrelated tables are not clean together, as when each holds one of our columns."""
        for place, (name, (_, planned, _)) in enumerate(self._datasets.items()):
            signs = Signs()
            for table in tables:
                signs.add(table[place])
            if reason := why_not_clean(Sought(self._lexicons[name], planned), signs):
                return reason
        return None

    def in_path(self, path: str, matchings: Mapping[str, Matching]) -> str | None:
        found = (p.reason(path, matchings[i].sources if i in matchings else ()) for i, p in self._paths.items())
        return next(filter(None, found), None)

    def reshape(self, table: Table, tick: Callable[[], None]) -> list[Table]:
        return reshape(table, [(matcher, self._lexicons[i]) for i, (_, _, matcher) in self._datasets.items()], tick)
