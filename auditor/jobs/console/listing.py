"""A list in memory that can be filtered, searched and paged."""

import unicodedata
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Generic, NamedTuple, TypeVar

PER_PAGE = 25
T = TypeVar("T")
_STROKED = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ħ": "h", "ı": "i", "æ": "ae", "œ": "oe"}
)  # no accent comes off


def folded(text: str) -> str:
    """Without case or accents, as people type a search."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_STROKED)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@dataclass(frozen=True)
class Page(Generic[T]):
    items: Sequence[T]
    number: int
    total: int
    size: int = PER_PAGE

    @classmethod
    def nearest(cls, number: int, total: int, size: int = PER_PAGE) -> int:
        """A page past either end is the page at that end."""
        return max(min(number, -(-total // size)), 1)

    @property
    def first(self) -> int:
        return (self.number - 1) * self.size + 1

    @property
    def last(self) -> int:
        return self.first + len(self.items) - 1


class _Row(NamedTuple, Generic[T]):
    text: str
    tags: frozenset[str]
    value: T


class Listing(Generic[T]):
    def __init__(self, *, alphabetical: bool = False) -> None:
        """Newest first, unless `alphabetical`."""
        self._alphabetical = alphabetical
        self._rows: dict[str, _Row[T]] = {}
        self._more: dict[str, set[str]] = {}
        self._joined: dict[str, tuple[bytes, list[int]]] = {}  # by tag: the rows' texts, and where each ends
        self._tagged: dict[str, list[_Row[T]]] | None = None

    def put(self, row_id: str, value: T, words: Iterable[str | None], tags: Iterable[str] = ()) -> None:
        text = folded(" ".join(filter(None, (*words, row_id, *self._more.get(row_id, ())))))
        self._rows[row_id], self._tagged = _Row(text, frozenset(("", *tags)), value), None

    def also_find(self, row_id: str, words: Iterable[str | None]) -> None:
        """Words from other records, which stay when the row is put again."""
        if row := self._rows.get(row_id):
            new = {word for word in words if word and folded(word) not in row.text}
            if new:
                self._more.setdefault(row_id, set()).update(new)
                self._rows[row_id], self._tagged = row._replace(text=f"{row.text} {folded(' '.join(new))}"), None

    def get(self, row_id: str) -> T | None:
        row = self._rows.get(row_id)
        return row.value if row else None

    def count(self, tag: str = "") -> int:
        return len(self._with(tag))

    def all(self, tag: str = "") -> list[T]:
        return [row.value for row in self._with(tag)]

    def page(self, number: int = 1, words: str = "", tags: Iterable[str] = (), size: int = PER_PAGE) -> Page[T]:
        """The rows that have every tag, and every word somewhere."""
        rarest, *others = sorted({*filter(None, tags)} or {""}, key=self.count)
        wanted = sorted(set(folded(words).split()), key=len)
        rows = self._holding(wanted.pop(), rarest) if wanted else self._with(rarest)
        for tag in others:
            rows = [row for row in rows if tag in row.tags]
        for word in wanted:
            rows = [row for row in rows if word in row.text]
        number = Page.nearest(number, len(rows), size)
        return Page([row.value for row in rows[(number - 1) * size : number * size]], number, len(rows), size)

    def _holding(self, word: str, tag: str) -> list[_Row[T]]:
        """One pass over one long text is several times quicker than a look at each row's."""
        rows = self._with(tag)
        if tag not in self._joined and rows:
            texts = [row.text.encode(errors="surrogatepass") for row in rows]
            self._joined[tag] = b"\n".join(texts), list(accumulate(len(text) + 1 for text in texts))
        text, ends = self._joined.get(tag, (b"", []))
        found, sought, place = [], word.encode(errors="surrogatepass"), 0
        while (place := text.find(sought, place)) >= 0:
            found.append(rows[index := bisect_right(ends, place)])
            place = ends[index]
        return found

    def _with(self, tag: str) -> list[_Row[T]]:
        if self._tagged is None:
            rows, tagged = self._rows.values(), defaultdict(list)
            for row in sorted(rows, key=lambda row: row.text) if self._alphabetical else reversed(rows):
                for own in row.tags:
                    tagged[own].append(row)
            self._tagged, self._joined = dict(tagged), {}
        return self._tagged.get(tag, [])
