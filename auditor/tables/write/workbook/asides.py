"""Links, notes and text boxes lie apart from their cells, and would keep a label from before its edit."""

import html
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from urllib.parse import quote, quote_plus

from auditor.tables.read.formats.package import NS, attribute, elements, relations_part
from auditor.tables.write.workbook.book import Book, Draft, each, with_attribute
from auditor.tables.write.workbook.cells import Edits
from auditor.tables.write.workbook.sheet_cells import SheetCells

Words = tuple[str, ...]  # all that a link or a note says

_LINK_WORDS = ("display", "tooltip", "location")
_NOTE_WORDS = re.compile(rf"(<{NS}(?:t|text)(?:\s[^<>]*)?(?<!/)>)([^<]+)(?=</)")
_SHORT = 3  # letters. A label this short may be a word of any text by chance.
_COMPARED = 50  # rows, to tell a label from a word that stands in all of them
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    *(str, quote, quote_plus),
    *(lambda label, gap=gap: label.replace(" ", gap) for gap in ("%20", "-", "_")),
)


def relabel(book: Book, draft: Draft, grid: SheetCells, edits: Edits) -> None:
    """All cells are still in their old places."""
    _relabel_links(book, draft, grid, edits)
    for part in book.package.related(book.part, "comments", "threadedComment"):
        draft[part] = _relabelled_notes(book, edits, draft[part], "comment|threadedComment", "ref")
    for part in book.package.related(book.part, "drawing"):
        draft[part] = _relabelled_notes(book, edits, draft[part], "sp", "textlink")


def _relabel_links(book: Book, draft: Draft, grid: SheetCells, edits: Edits) -> None:
    listing, links = relations_part(book.part), elements("hyperlink").findall(grid.after)
    relations = {attribute(tag, "Id"): tag for tag in elements("Relationship").findall(draft[listing])}
    users = Counter(attribute(link, r"\w+:id") for link in links)
    written: dict[str, list[str]] = {name: [tag] for name, tag in relations.items()}

    def words(link: str) -> Words:
        target = attribute(relations.get(attribute(link, r"\w+:id"), ""), "Target")
        return target, *(attribute(link, name) for name in _LINK_WORDS)

    new = _reworded(book, edits, {attribute(link, "ref"): words(link) for link in links})

    def relinked(link: str) -> str:
        if (cell := attribute(link, "ref")) not in new:
            return link
        (target, *texts), name = new[cell], attribute(link, r"\w+:id")
        if name in relations and target != attribute(relations[name], "Target"):
            relation = _with_text(relations[name], "Target", target)
            users[name] -= 1
            if users[name]:  # other links still lead there
                own = f"{name}_{users[name]}"
                link = with_attribute(link, r"\w+:id", own)
                written[name].append(with_attribute(relation, "Id", own))
            else:
                written[name][0] = relation
        for what, text in zip(_LINK_WORDS, texts, strict=True):
            link = _with_text(link, what, text)
        return link

    if new:
        grid.after = each("hyperlink", relinked, grid.after)
        if relations:
            draft[listing] = each("Relationship", lambda tag: "".join(written[attribute(tag, "Id")]), draft[listing])


def _with_text(tag: str, name: str, text: str) -> str:
    return tag if attribute(tag, name) == text else with_attribute(tag, name, html.escape(text))


def _relabelled_notes(book: Book, edits: Edits, xml: str, names: str, anchor: str) -> str:
    said: dict[str, Words] = defaultdict(tuple)
    for note in elements(names).findall(xml):  # a thread has several notes on one cell
        said[attribute(note, anchor)] += tuple(html.unescape(text) for _, text in _NOTE_WORDS.findall(note))
    new = {cell: iter(words) for cell, words in _reworded(book, edits, said).items()}

    def rewritten(note: str) -> str:
        words = new.get(attribute(note, anchor))
        return _NOTE_WORDS.sub(lambda found: found[1] + html.escape(next(words), False), note) if words else note

    return each(names, rewritten, xml) if new else xml


def _reworded(book: Book, edits: Edits, said: dict[str, Words]) -> dict[str, Words]:
    """Both are by the name of a cell, such as B4. Only what changes is given back."""
    rows = {place + 1: row for row, place in enumerate(book.layout.rows)}
    columns: dict[str, dict[int, str]] = defaultdict(dict)
    for cell in said:
        if (found := re.match(r"\$?([A-Z]+)\$?(\d+)", cell)) and int(found[2]) in rows:
            columns[found[1]][rows[int(found[2])]] = cell
    new = dict(said)
    for cells in columns.values():
        for column, labels in edits.items():
            old = {cell: (book.labels[column][row], said[cell]) for row, cell in cells.items()}
            if edited := {cell: labels[row] for row, cell in cells.items() if row in labels}:
                _follow_labels(new, old, edited)
    return {cell: words for cell, words in new.items() if words != said[cell]}


def _follow_labels(said: dict[str, Words], old: dict[str, tuple[str, Words]], edited: dict[str, str]) -> None:
    """`old` has the label and the words of each row that has a link or a note in one column."""
    by_label, some = dict(old.values()), list(old.values())[:: max(len(old) // _COMPARED, 1)]
    go_with_label = 2 * len(by_label) <= len(old) and all(by_label[label] == words for label, words in old.values())
    spell_label = 2 * sum(_spells("\n".join(words), label) for label, words in some) > len(some)
    for cell, new in edited.items():
        label, words = old[cell]
        has_example = new in by_label and list(map(bool, by_label[new])) == list(map(bool, words))
        if go_with_label and has_example and by_label[new] != words:
            said[cell] = by_label[new]
        elif (spell_label or len(label) > _SHORT or label in words) and _spells("\n".join(words), label):
            others = [theirs for other, theirs in some if not _spells(other, label)]
            said[cell] = _replaced(said[cell], label, new, others)


def _pattern(label: str) -> re.Pattern[str]:
    spellings = sorted({re.escape(spell(label)) for spell in _SPELLINGS})
    return re.compile(rf"(?<![^\W_])(?:{'|'.join(spellings)})(?![^\W_])", re.IGNORECASE)


def _spells(text: str, label: str) -> bool:
    return bool(label) and _pattern(label).search(text) is not None


def _replaced(words: Words, old: str, new: str, others: list[Words]) -> Words:
    """`others` are of rows with other labels. What most of them say too, such as a host's name, stays."""

    def respelled(place: int, found: re.Match[str]) -> str:
        start = found.string[: found.end()]
        if 2 * sum("".join(theirs[place : place + 1]).startswith(start) for theirs in others) > len(others) > 1:
            return found[0]
        is_address = "://" in start and " " not in found.string
        ways = ((spell, case) for case in (str, str.lower, str.upper, str.title) for spell in _SPELLINGS)
        text = next((spell(case(new)) for spell, case in ways if spell(case(old)) == found[0]), new)
        return text.replace(" ", "%20") if is_address else text

    return tuple(_pattern(old).sub(partial(respelled, i), text) for i, text in enumerate(words))
