"""Gathering the text of one file that no reading accounts for, so that rows can be looked for in it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from auditor.tables.read.source import Attempt, SecondReading, Source
from auditor.tables.table import OTHER_TEXT, WHOLE_TEXT, Table
from auditor.tables.text.passages import WHOLE_BYTES, Passage, Passages, texts_of
from auditor.tables.text.screen import Screen

_OF_A_TABLE = 1 << 18  # bytes, of a regular table that shows none of our labels


class Untaken:
    def __init__(self, source: Source, screens: Sequence[Screen], again: SecondReading) -> None:
        self._source, self._again, self._passages = source, again, Passages(screens)
        self._failed: set[str] = set()

    def expect(self, table: Table) -> Callable[[int, bool], None]:
        """Call this before the table is read, and what it gives with the table's place and whether it had signs."""
        chunks = list(table.source) if table.is_leftover else None
        if chunks is not None:
            table.source = iter(chunks)
            self._failed.discard((table.member or "").replace(OTHER_TEXT, WHOLE_TEXT))  # its reader handed it over

        def take(place: int, has_signs: bool) -> None:
            is_regular = chunks is None and len(table.names) > 1 and not table.remarks.notes
            texts = texts_of(table, table.head_chunks if chunks is None else chunks)
            if has_signs and chunks is None and not table.is_all_head and not self._passages.is_full:
                texts = texts_of(whole := self._again.at(place), whole.source)
            most = _OF_A_TABLE if is_regular and not has_signs else WHOLE_BYTES
            with Attempt():
                self._passages.add(table, texts, has_signs=has_signs, most_whole=most)

        return take

    def failed(self, member: str | None) -> None:
        self._failed.add(f"{member}/{WHOLE_TEXT}" if member else WHOLE_TEXT)

    def failed_texts(self) -> Iterator[Table]:
        """The members that their readers gave up on, as bare text."""
        if self._failed:
            with closing(self._source.tables(is_suspect=True, as_text=True)) as entries:
                yield from (entry for entry in entries if isinstance(entry, Table) and entry.member in self._failed)

    def passages(self, all_have_signs: bool) -> list[Passage]:
        return [replace(each, has_signs=each.has_signs or all_have_signs) for each in self._passages.found]
