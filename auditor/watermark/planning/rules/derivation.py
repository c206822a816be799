"""Deciding which column of a formula is the computed one. In a = b + c, any of the three could be."""

import re
from collections.abc import Collection, Sequence

from auditor.watermark.errors import WatermarkError
from auditor.watermark.planning.rules.formulas import flag_sums, formula_for
from auditor.watermark.planning.rules.permissions import words_of
from auditor.watermark.planning.rules.profile import Profile
from auditor.watermark.rules.expression import Expression, columns_in
from auditor.watermark.rules.kinds import Formula

_STUDIED_ROWS, _MOST_COLUMNS = 3000, 64
_FEW_VALUES = 100
_RESULT = re.compile(r"\b((sub)?total|sum|profit|margin|change|diff(erence)?|delta|spread|range|remaining|ratio|per)\b")


def find_formulas(profile: Profile, moved: Collection[str], declared: Sequence[Formula]) -> list[Formula]:
    """The declared ones and those found, each after the formulas of its sources."""
    studied = sorted(profile.numbers, key=lambda column: column not in moved)[:_MOST_COLUMNS]
    numbers = {column: cells[:_STUDIED_ROWS] for column, cells in profile.numbers.items() if column in studied}
    chosen, places = _in_order(declared), list(profile.codes)

    def found(column: str) -> Formula | None:
        later = following(chosen, [column])
        return formula_for(column, {name: cells for name, cells in numbers.items() if name not in later})

    def likeness_to_a_result(formula: Formula) -> tuple[bool, bool, bool, bool, int]:
        target, operations = formula.target, _operations(formula.expression)
        is_named = bool(_RESULT.search(words_of(target)))
        is_last = target == max(formula.columns, key=places.index)
        # Whoever asks to move the first column of a sum takes it for a given one.
        is_given = target in moved and not (is_named or is_last) and operations <= {"+", "-"}
        is_direct = not operations & {"-", "/"}
        return not is_given, is_named, is_direct, profile.sizes[target] > _FEW_VALUES, places.index(target)

    taken = {formula.target for formula in chosen}
    offered = [f for column in numbers if column not in taken and profile.sizes[column] > 2 and (f := found(column))]
    while offered:
        best = max(offered, key=likeness_to_a_result)
        chosen.append(best)
        rest = (formula for formula in offered if formula is not best)
        anew = (found(f.target) if set(f.sources) & set(following(chosen, [f.target])) else f for f in rest)
        offered = list(filter(None, anew))
    tied = {column for formula in chosen for column in formula.columns}
    return _in_order([*chosen, *(formula for formula in flag_sums(numbers) if formula.target not in tied)])


def following(formulas: Sequence[Formula], columns: Collection[str]) -> list[str]:
    """The columns that are computed from these, directly or not."""
    found: list[str] = []
    while more := [f.target for f in formulas if f.target not in found and {*columns, *found} & set(f.sources)]:
        found += more
    return found


def _in_order(formulas: Sequence[Formula]) -> list[Formula]:
    left, ordered = list(formulas), []
    while left:
        ready = [formula for formula in left if not any(other.target in formula.sources for other in left)]
        if not ready:
            raise WatermarkError(
                f"these rules compute columns from one another in a circle: {'; '.join(map(str, left))}"
            )
        ordered += ready
        left = [formula for formula in left if formula not in ready]
    return ordered


def _operations(expression: Expression) -> set[str]:
    """Those that join two columns. A constant, or a factor such as 1 - discount, says nothing of the direction."""
    if not isinstance(expression, tuple):
        return set()
    name, *operands = expression
    own = {name} if all(map(columns_in, operands)) else set()
    return own.union(*map(_operations, operands))
