"""Arithmetic on a row's numbers, as plain data. No text is ever run as code."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from auditor.watermark.reference import Floats

# A column's name, a number, or an operation's name followed by its operands.
Expression = str | float | tuple[Any, ...]

OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "ln": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": np.rint,
}
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 3}


def evaluate(expression: Expression, numbers: Callable[[str], Floats]) -> Floats:
    """NaN where a cell is no number, or the result is not finite."""
    if isinstance(expression, str):
        return numbers(expression)
    if not isinstance(expression, tuple):
        return np.array(float(expression))
    operation: Callable[..., Floats] = OPERATORS.get(expression[0]) or FUNCTIONS[expression[0]]
    with np.errstate(all="ignore"):
        result = operation(*(evaluate(operand, numbers) for operand in expression[1:]))
    return np.where(np.isfinite(result), result, np.nan)


def columns_in(*expressions: Expression) -> tuple[str, ...]:
    def walk(expression: Expression) -> Iterator[str]:
        if isinstance(expression, str):
            yield expression
        elif isinstance(expression, tuple):
            for operand in expression[1:]:
                yield from walk(operand)

    return tuple(dict.fromkeys(column for expression in expressions for column in walk(expression)))


def quoted(column: str) -> str:
    return column if re.fullmatch(r"[^\W\d]\w*", column) else '"' + column.replace('"', '""') + '"'


def written(expression: Expression, binding: int = 0) -> str:
    """As `--rule` reads it. `binding` is that of the operator around it."""
    if isinstance(expression, str):
        return quoted(expression)
    if not isinstance(expression, tuple):
        return f"{expression:.15g}" if expression >= 0 or binding < _BINDING["^"] else f"({expression:.15g})"
    name, *operands = expression
    if name in FUNCTIONS:
        return f"{name}({written(operands[0])})"
    own = _BINDING[name]
    text = f"{written(operands[0], own + (name == '^'))} {name} {written(operands[1], own + 1)}"
    return f"({text})" if own < binding else text
