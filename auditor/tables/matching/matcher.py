"""Decide whether a table is the reference's, and how to read it."""

from collections.abc import Sequence

import pyarrow as pa

from auditor.tables.matching.fit import Fit
from auditor.tables.matching.forms import name_key
from auditor.tables.matching.profile import Profile
from auditor.tables.matching.record import ColumnEncoder, Matching, Origin
from auditor.tables.matching.spelling import Spelling, Vocabulary
from auditor.watermark.reference import Reference, Rows


class Matcher:
    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._fit = Fit(reference)
        self._vocabularies = {
            c: Vocabulary(reference.labels[c], reference.counts[c]) for c in reference.columns
        }

    def match(self, names: Sequence[str], has_header: bool, head: Sequence[pa.Array]) -> Matching | None:
        places = {name_key(name): i for i, name in enumerate(names)} | {n: i for i, n in enumerate(names)}
        encoders = {}
        for column, vocabulary in self._vocabularies.items():
            index = places.get(column, places.get(name_key(column)))
            if index is None:
                continue
            profile = Profile(index, names[index], head[index])
            spelling = Spelling(vocabulary, profile.labels, profile.counts)
            if any(sense.code >= 0 for sense in spelling.senses.values()):
                origin = Origin(names[index], index, "name")
                encoders[column] = ColumnEncoder(
                    origin, vocabulary.labels, spelling.senses, recoded=False, respell=spelling.sense
                )
        if 2 * len(encoders) < min(len(names), len(self._vocabularies)):
            return None
        used = {encoder.origin.index for encoder in encoders.values()}
        missing = tuple(column for column in self._vocabularies if column not in encoders)
        return Matching(encoders, missing, tuple(n for i, n in enumerate(names) if i not in used), None)

    def misfit(self, rows: Rows) -> str | None:
        return self._fit.misfit(rows)
