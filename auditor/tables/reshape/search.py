"""Choosing the shape in which a table shows most of a reference's cells. No key has a say in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from auditor.tables.cells import as_lines
from auditor.tables.limits import Limits
from auditor.tables.match import Matcher
from auditor.tables.reshape.matrix import CellMatrix
from auditor.tables.reshape.steps import SHAPES, reshaped, step_name
from auditor.tables.scan.leftovers.lexicon import Lexicon
from auditor.tables.table import HEAD_ROWS, Table, stand_in_name

_MOST_STEPS = 3
_MOST_TRIES, _CELLS_PER_TRY = 400, 250_000
_SPARE_WIDTH = 20
_WORTHWHILE = 1.01


@dataclass(frozen=True)
class _Fit:
    grids: Sequence[tuple[tuple[str, ...], CellMatrix]] = ()  # each with the steps that led to it
    cells: float = 0
    is_whole: bool = False  # it has all of the reference's columns, and nearly all their cells are known


class _Search:
    def __init__(self, known: Sequence[tuple[Matcher, Lexicon]], limits: Limits, tick: Callable[[], None]) -> None:
        self._known, self._limits, self._tick, self._tried = known, limits, tick, 0
        self.has_shapes = False
        self._widest = _SPARE_WIDTH + 2 * max(lexicon.width for _, lexicon in known)

    def best(self, grid: CellMatrix, steps: tuple[str, ...], depth: int) -> _Fit:
        best = self.as_it_is(grid, steps)
        if not depth or (steps and (best.is_whole or not self._has_signs(grid))):
            return best
        for name, shape in SHAPES.items():
            for way, parts in enumerate(shape.ways(grid, self._limits)):
                self.has_shapes = True
                fits = [self.best(g, (*steps, step_name(name, way, i)), depth - 1) for i, g in enumerate(parts)]
                if (cells := sum(fit.cells for fit in fits)) > _WORTHWHILE * best.cells:
                    best = _Fit([g for fit in fits for g in fit.grids], cells, any(fit.is_whole for fit in fits))
                    if best.is_whole:
                        return best
                if self._tried > _MOST_TRIES:
                    return best
        return best

    def as_it_is(self, grid: CellMatrix, steps: tuple[str, ...]) -> _Fit:
        self._tick()
        self._tried += 1 + grid.rows * len(grid.columns) // _CELLS_PER_TRY
        best = _Fit()
        # Matching is slow on a table that lies on its side, and finds nothing there.
        if not grid.rows or len(grid.columns) > min(self._limits.columns, max(grid.rows, self._widest)):
            return best
        names = [name.strip() or stand_in_name(i) for i, name in enumerate(grid.headings)]
        for matcher, _ in self._known:
            matching = matcher.match(names, bool(grid.names), [c[:HEAD_ROWS] for c in grid.columns], recover=False)
            if matching:
                known = sum(int((matching.encode(c, grid.columns[i]) >= 0).sum()) for c, i in matching.sources.items())
                # A column under our name counts a little even if its labels were replaced.
                named = len(names) - len(matching.ignored)
                if (cells := known + named * grid.rows / 10) > best.cells:
                    is_whole = not matching.missing and known >= 0.9 * grid.rows * len(matching.sources)
                    best = _Fit([(steps, grid)], cells, is_whole)
        return best

    def _has_signs(self, grid: CellMatrix) -> bool:
        text = b"\n".join(["\t".join(grid.names).encode(errors="replace"), as_lines(grid.columns)])
        return any(lexicon.holds_rows(s := lexicon.signs(text)) or s.has_header for _, lexicon in self._known)


def reshape(table: Table, known: Sequence[tuple[Matcher, Lexicon]], tick: Callable[[], None]) -> list[Table]:
    """Empty if no shape reads better than the table's own. Few steps are tried before many."""
    grid, search, best = CellMatrix.of_table(table), _Search(known, table.limits, tick), _Fit()
    for depth in range(1, _MOST_STEPS + 1):
        if (fit := search.best(grid, (), depth)).cells > _WORTHWHILE * best.cells:
            best = fit
        if best.is_whole or not search.has_shapes:
            break
    return [reshaped(table, found, steps) for steps, found in best.grids if steps]
