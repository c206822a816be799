"""The guard against resale. Were A's copy marked again for B, or made a reference, B's leak would name A."""

import math
from concurrent.futures import ThreadPoolExecutor

from auditor.engine.judge import Judge
from auditor.errors import AuditorError
from auditor.records.books import Books
from auditor.tables.origin import TableSource, content_sha256
from auditor.tables.source import reading
from auditor.tables.survey import Surveyor
from auditor.watermark.power import DEFAULT_ALPHA

# Looser than a scan, because a part of a table can score higher than the whole.
_REFUSED_AT = 1e-4


class Inspection:
    """One reading of a table that the vendor means to sell or to register."""

    def __init__(self, books: Books, judge: Judge, source: TableSource) -> None:
        self._books, self._name = books, source.name
        with ThreadPoolExecutor(1) as pool, source.table() as table, reading():
            hashing = pool.submit(source.sha256)
            self.survey = Surveyor(list(judge.datasets.values()), source.limits).survey_table(table)
            self.sha256, content = hashing.result(), content_sha256(table)
        # A copy too weak for any test is still known by its hash, unless marking left it as it was.
        self._carried = [
            (books.keys.get(delivery.key_id).buyer_id, "already carries")
            for delivery in books.deliveries.all()
            if (delivery.sha256 == self.sha256 or (content and delivery.content_sha256 == content))
            and delivery.cells_changed + delivery.rows_withheld
        ]
        for score in judge.names(self.survey, _REFUSED_AT):
            is_sure = score.log10_p <= math.log10(DEFAULT_ALPHA)
            self._carried.append((score.key.buyer_id, "already carries" if is_sure else "very likely carries"))

    def refuse_marked(self, but_for: str | None = None) -> None:
        """A buyer may be sold their own copy again."""
        for buyer_id, carries in self._carried:
            if buyer_id != but_for:
                buyer = self._books.buyers.get(buyer_id).name
                raise AuditorError(
                    f"{self._name}: {carries} the mark of {buyer!r}, so a leak of it could name them; "
                    "use the unmarked table"
                )
