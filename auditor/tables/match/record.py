"""A finished matching: it encodes rows, says what it did, and can be repeated from what it said."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from auditor.errors import AuditorError
from auditor.tables.match.habit import habit
from auditor.tables.match.profile import labels_at, split_dictionary
from auditor.tables.match.spelling import AMBIGUOUS, EXACT, NO_SENSE, Sense
from auditor.watermark.reference import UNKNOWN, Codes

RECORD_FORMAT = 1

# Past this many labels in one column, new ones count only if they are spelled as in the reference.
MOST_REMEMBERED = 20_000


@dataclass(frozen=True)
class Origin:
    """Where a reference column lies in the suspect, and what showed it."""

    name: str
    index: int
    by: str


class ColumnEncoder:
    """Turns one suspect column into reference codes, and tallies what it could not read.

    In a `recoded` column spelling means nothing, so only the labels in `senses` are known.
    """

    def __init__(
        self,
        origin: Origin,
        labels: Sequence[str],
        senses: Mapping[str, Sense],
        *,
        recoded: bool,
        respell: Callable[[str], Sense] | None = None,
    ) -> None:
        self.origin = origin
        self._labels = labels
        self.recoded = recoded
        self._respell = None if recoded else respell
        exact = {} if recoded else {label: Sense(code, EXACT) for code, label in enumerate(labels)}
        self._senses = {**exact, **senses}
        self._verbatim = {sense.code for sense in senses.values() if sense.by == EXACT}
        self._pairs = [(labels[sense.code], label) for label, sense in senses.items() if sense.code >= 0]
        self._unknown_cells = 0
        self._ambiguous_cells = 0
        self._lock = threading.Lock()

    def encode(self, values: pa.Array) -> Codes:
        dictionary, positions = split_dictionary(values)
        table = self._known_table(dictionary)
        if table is None:
            with self._lock:
                table = self._tallied_table(dictionary, positions)
        return table.take(positions)

    def spellings(self) -> list[str]:
        """Each reference label as this table spells it, for writing edits."""
        with self._lock:
            senses = list(self._senses.items())
        theirs = {sense.code: label for label, sense in reversed(senses) if sense.by != EXACT}
        verbatim = self._verbatim
        return [label if code in verbatim else theirs.get(code, label) for code, label in enumerate(self._by_habit)]

    @cached_property
    def _by_habit(self) -> list[str]:
        """Each label in the manner of those that the head shows, if it would still be read as that label."""
        spell, read = habit(self._pairs), self._respell
        if spell is str or not read:
            return list(self._labels)
        return [
            spell(label) if label and code not in self._verbatim and read(spell(label)).code == code else label
            for code, label in enumerate(self._labels)
        ]

    def _known_table(self, dictionary: pa.Array) -> Codes | None:
        """The usual batch has nothing to learn and nothing to tally, so its rows need no counting."""
        if len(dictionary) > len(self._senses):
            return None
        codes = [self._senses.get(label, NO_SENSE).code for label in dictionary.to_pylist()]
        return np.array(codes, dtype=np.int32) if min(codes, default=0) >= 0 else None

    def _tallied_table(self, dictionary: pa.Array, positions: Codes) -> Codes:
        counts = np.bincount(positions, minlength=len(dictionary))
        used = np.flatnonzero(counts)
        table = np.full(len(dictionary), UNKNOWN, dtype=np.int32)
        table[used] = [self._learn(label).code for label in labels_at(dictionary, used)]
        self._unknown_cells += int(counts[table == UNKNOWN].sum())
        self._ambiguous_cells += int(counts[table == AMBIGUOUS].sum())
        return np.maximum(table, UNKNOWN)

    def _learn(self, label: str) -> Sense:
        if label not in self._senses and len(self._senses) < MOST_REMEMBERED:
            self._senses[label] = self._respell(label) if self._respell else NO_SENSE
        return self._senses.get(label, NO_SENSE)

    def to_json(self) -> dict[str, Any]:
        senses = sorted(self._senses.items())
        return {
            "source": self.origin.name,
            "index": self.origin.index,
            "by": self.origin.by,
            "recoded": self.recoded,
            "labels": [
                {"source": label, "reference": self._labels[sense.code], "by": sense.by}
                for label, sense in senses
                if sense.code >= 0 and sense.by != EXACT
            ],
            "ambiguous": [label for label, sense in senses if sense.code == AMBIGUOUS],
            "unknown_labels": sum(sense.code == UNKNOWN for _, sense in senses),
            "unknown_cells": self._unknown_cells,
            "ambiguous_cells": self._ambiguous_cells,
        }


@dataclass(frozen=True, eq=False)
class Matching:
    """How one table is read as one reference. With a `doubt`, the table must not be called unmarked."""

    encoders: Mapping[str, ColumnEncoder]
    missing: tuple[str, ...]
    ignored: tuple[str, ...]
    doubt: str | None

    @property
    def sources(self) -> dict[str, int]:
        """The suspect's column for each reference column that was found, in the reference's order."""
        return {column: encoder.origin.index for column, encoder in self.encoders.items()}

    @property
    def guessed(self) -> list[str]:
        """The columns whose place or labels rest on counts alone."""
        return [c for c, encoder in self.encoders.items() if encoder.recoded or encoder.origin.by == "frequencies"]

    def encode(self, column: str, values: pa.Array) -> Codes:
        """Give reference codes, with UNKNOWN for unknown and ambiguous labels. Each call is tallied."""
        return self.encoders[column].encode(values)

    def to_json(self) -> dict[str, Any]:
        return {
            "format": RECORD_FORMAT,
            "columns": [{"reference": name, **encoder.to_json()} for name, encoder in self.encoders.items()],
            "missing": list(self.missing),
            "ignored": list(self.ignored),
            "doubt": self.doubt,
        }


def replay(record: Mapping[str, Any], labels: Mapping[str, tuple[str, ...]]) -> Matching:
    """Rebuild a matching from its record. Nothing is inferred, so later releases repeat it exactly."""
    try:
        if record["format"] > RECORD_FORMAT:
            raise AuditorError("The recorded matching comes from a newer release of tabwitness.")
        encoders = {c["reference"]: _replay_column(c, labels[c["reference"]]) for c in record["columns"]}
        return Matching(encoders, tuple(record["missing"]), tuple(record["ignored"]), record["doubt"])
    except (KeyError, TypeError, ValueError) as error:
        raise AuditorError("The recorded matching is damaged or belongs to another data set.") from error


def _replay_column(column: Mapping[str, Any], labels: tuple[str, ...]) -> ColumnEncoder:
    senses = {m["source"]: Sense(labels.index(m["reference"]), m["by"]) for m in column["labels"]}
    senses.update(dict.fromkeys(column["ambiguous"], Sense(AMBIGUOUS, "record")))
    origin = Origin(column["source"], int(column["index"]), column["by"])
    return ColumnEncoder(origin, labels, senses, recoded=column["recoded"])
