"""Merged cells are taken apart for editing, and merged again as the vendor's program would have merged them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise, product

from auditor.tables.read.formats.package import attribute, elements
from auditor.tables.write.workbook.book import Book, each, with_attribute
from auditor.tables.write.workbook.cells import Edits
from auditor.tables.write.workbook.references import Area, Moves, area
from auditor.tables.write.workbook.sheet_cells import Cell, SheetCells


class Merges:
    def __init__(self, book: Book) -> None:
        self._book, layout = book, book.layout
        self._areas = [area(attribute(tag, "ref")) for tag in elements("mergeCell").findall(book.grid.after)]
        self._last_row, self._last_column = max(book.grid.rows, default=0), max(layout.columns)
        self._last_row = max([self._last_row, *layout.rows[-1:]])
        down: dict[int, set[tuple[int, int]]] = defaultdict(set)
        for merged in self._areas:
            if merged.top in book.body:
                down[merged.left].add((merged.top, merged.bottom if merged.left == merged.right else -1))
        # The columns in which every run of one label is merged: within the runs to their left or not, blanks or not.
        self._patterns: dict[int, tuple[bool, bool]] = {}
        starts: set[int] = set()
        for column, place in enumerate(layout.columns):
            for nested, blanks in product((True, False), repeat=2) if place in down else ():
                runs = _runs(book.labels[column], layout.rows, starts if nested else set(), blanks)
                if {(layout.rows[a], layout.rows[b]) for a, b in runs if a < b} == down[place]:
                    self._patterns[column] = nested, blanks
                    starts |= {first for first, _ in runs}
                    break

    def take_apart(self, grid: SheetCells) -> None:
        for merged in self._areas:
            if shown := grid.rows[merged.top].cells.get(merged.left) if merged.top in grid.rows else None:
                for row, column in self._cells(merged):
                    grid.cells(row)[column] = shown

    def put_together(self, grid: SheetCells, moves: Moves, edits: Edits, order: Sequence[int]) -> None:
        """`grid` has its rows and columns in their new places. `order` lists the table's rows as they now stand."""
        if not self._areas:
            return
        layout, covered = self._book.layout, self._covered(moves)
        edited = {(layout.rows[row], layout.columns[column]) for column, rows in edits.items() for row in rows}
        patterned = {layout.columns[column] for column in self._patterns}
        areas = []
        for old in self._areas:
            if (old.left in patterned and old.top in self._book.body) or not edited.isdisjoint(self._cells(old)):
                continue
            new = moves.area(old)
            rows = {moves.row(row) for row in range(old.top, min(old.bottom, self._last_row) + 1)} - {None}
            if new and rows <= set(new.rows) and len(new.rows) * len(new.columns) > 1:
                areas.append(new)
        places = [place for row in order if (place := moves.row(layout.rows[row])) is not None]
        starts: set[int] = set()
        for column, (nested, blanks) in self._patterns.items():
            if (left := moves.column(layout.columns[column])) is not None:
                labels = [edits.get(column, {}).get(row, self._book.labels[column][row]) for row in order]
                runs = _runs(labels, places, starts if nested else set(), blanks)
                starts |= {first for first, _ in runs}
                areas += [Area(places[a], left, places[b], left) for a, b in runs if a < b]
        usual = {column: cell for (_, column), cell in covered.items()}
        for merged in areas:
            for row, column in self._cells(merged)[1:]:
                if blank := covered.get((row, column), usual.get(column)):
                    grid.cells(row)[column] = blank
                elif row in grid.rows:
                    grid.cells(row).pop(column, None)
        p = grid.prefix
        listed = "".join(f'<{p}mergeCell ref="{merged}"/>' for merged in areas)

        def relisted(old: str) -> str:
            return with_attribute(old[: old.index(">") + 1], "count", len(areas)) + f"{listed}</{p}mergeCells>"

        grid.after = each("mergeCells", relisted if areas else lambda _: "", grid.after)

    def _cells(self, merged: Area) -> list[tuple[int, int]]:
        rows = range(merged.top, min(merged.bottom, self._last_row) + 1)
        return list(product(rows, range(merged.left, min(merged.right, self._last_column) + 1)))

    def _covered(self, moves: Moves) -> dict[tuple[int | None, int | None], Cell | None]:
        """The cells that lay hidden, by their new places. They keep their borders, and lose any hidden value."""
        rows, found = self._book.grid.rows, {}
        for merged in sorted(self._areas):
            for row, column in self._cells(merged)[1:]:
                cell = rows[row].cells.get(column) if row in rows else None
                found[moves.row(row), moves.column(column)] = Cell(cell.style) if cell else None
        return found


def _runs(labels: Sequence[str], places: Sequence[int], starts: set[int], blanks: bool) -> list[tuple[int, int]]:
    """The first and last row of each."""
    firsts = [
        i
        for i, label in enumerate(labels)
        if not i or i in starts or label != labels[i - 1] or places[i] > places[i - 1] + 1 or not (label or blanks)
    ]
    return [(first, following - 1) for first, following in pairwise([*firsts, len(labels)])]
