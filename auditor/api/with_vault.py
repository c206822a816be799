"""The Python API with a vault: the same jobs as the commands, on DataFrames."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from auditor.api.without_vault import KeyResult, Result, Watermark, plan_request
from auditor.errors import AuditorWarning
from auditor.jobs.admin import vaults
from auditor.jobs.scanning.recording import ScanOptions
from auditor.jobs.scanning.scan import Scanner
from auditor.jobs.scanning.verdicts import gravest
from auditor.jobs.selling import buyers, datasets, feeds, sell, shuffling
from auditor.tables.databases import open_table
from auditor.tables.feed.feed import Feed
from auditor.tables.frames import FrameDestination, FrameSource
from auditor.watermark.marks.layers.prior import Sampler
from auditor.watermark.power import DEFAULT_ALPHA

if TYPE_CHECKING:
    from auditor.records.vault import Records


def open_vault(folder: str | os.PathLike[str], passphrase: str) -> "Auditor":
    return Auditor(vaults.open_vault(Path(folder), passphrase))


def create_vault(folder: str | os.PathLike[str], passphrase: str, organisation: str = "") -> tuple["Auditor", str]:
    """The new vault and its recovery key, which is given only now."""
    records, recovery_key = vaults.create_vault(Path(folder), passphrase, organisation)
    return Auditor(records), recovery_key


class Auditor:
    def __init__(self, records: "Records") -> None:
        self._records = records

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._records.close()

    def register(self, name: str, reference: pd.DataFrame, **options: Any) -> Watermark:
        registered, planned = datasets.register(self._records, name, FrameSource(reference), plan_request(options))
        _warn(registered.outlook.advice)
        return Watermark.of(planned)

    def shuffle(self, dataset: str, sort: Sequence[str] = ()) -> None:
        """Shuffle the rows of all later copies."""
        _warn(shuffling.take_up(self._records, dataset, _texts(sort)))

    def add_buyer(self, name: str) -> None:
        """Does nothing if the buyer is already recorded."""
        buyers.add_buyers(self._records, [name])

    def mark(
        self,
        dataset: str,
        table: pd.DataFrame,
        buyer: str,
        *,
        p_w: float | None = None,
        contract: str | None = None,
        edition: str | None = None,
        columns: Sequence[str] = (),
        where: Mapping[str, object] | None = None,
        keep: Sequence[str] = (),
        shuffle: bool = False,
        sort: Sequence[str] = (),
    ) -> pd.DataFrame:
        """The delivery's hash is that of `copy.to_csv(index=False, lineterminator="\\n")` in UTF-8.

        `where` gives a column's label, or a list of labels.
        """
        order = sell.Order(dataset, p_w, contract, None, edition, _extract(columns, where, keep), shuffle, _texts(sort))
        out = FrameDestination(table)
        _warn(sell.sell(self._records, order, FrameSource(table), buyer, out).warnings)
        return out.copy

    def feed(
        self,
        dataset: str,
        table: pd.DataFrame | str | os.PathLike[str],
        buyer: str,
        *,
        p_w: float | None = None,
        contract: str | None = None,
        edition: str | None = None,
        columns: Sequence[str] = (),
        where: Mapping[str, object] | None = None,
        keep: Sequence[str] = (),
        shuffle: bool = False,
        sort: Sequence[str] = (),
        member: str | None = None,
        query: str | None = None,
    ) -> Feed:
        """One delivery of the whole table, to be sent a page at a time. `table` may be a file or a database's URL."""
        order = sell.Order(dataset, p_w, contract, None, edition, _extract(columns, where, keep), shuffle, _texts(sort))
        with (
            open_table(table, member, query)
            if isinstance(table, str | os.PathLike)
            else nullcontext(FrameSource(table)) as source
        ):
            feed, said = feeds.sell_feed(self._records, order, source, buyer)
        _warn(said)
        return feed

    def scan(self, table: pd.DataFrame, *, alpha: float = DEFAULT_ALPHA, sampler: Sampler | None = None) -> Result:
        """Test against every key. A table that names a buyer becomes a finding, with its CSV form as the exhibit."""
        source, scanner = FrameSource(table), Scanner(self._records, ScanOptions(alpha, all_keys=True, sampler=sampler))
        with source.as_file() as file:
            result = gravest(scanner.scan_open(source.name, file).tables)
        assert result
        _warn(result.warnings())
        matches, every = (
            tuple(KeyResult.of(score.buyer, score) for score in scores)
            for scores in (result.matches, result.keys or ())
        )
        return Result(
            result.verdict,
            result.reason,
            matches,
            every,
            result.finding,
            result.overlap.rows if result.overlap else None,
            result.lead,
        )


def _extract(columns: Sequence[str], where: Mapping[str, object] | None, keep: Sequence[str]) -> sell.Extract:
    conditions = tuple((column, label) for column, labels in (where or {}).items() for label in _texts(labels))
    return sell.Extract(_texts(columns), conditions, _texts(keep))


def _texts(given: object) -> tuple[str, ...]:
    return tuple(map(str, given)) if isinstance(given, list | tuple | set | pd.Index) else (str(given),)


def _warn(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, AuditorWarning, stacklevel=3)
