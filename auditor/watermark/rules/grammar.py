"""Reading `--rule`.

    rule    = sum ("<=" | "<" | ">=" | ">") sum ...  |  column "=" sum  |  columns "->" columns
            | ("key" | "fixed" | "free") "(" columns ")"
    sum     = product (("+" | "-") product)*
    product = power (("*" | "/") power)*
    power   = "-" power  |  atom ["^" power]
    atom    = column | number | function "(" sum ")" | "(" sum ")"

A column is its heading, bare or in double quotes. Case does not count.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

from auditor.watermark.errors import WatermarkError
from auditor.watermark.rules.expression import FUNCTIONS, Expression, columns_in
from auditor.watermark.rules.kinds import Formula, Key, LookUp, Order, Permission, TableRule

MOST_TOKENS = 200  # which also bounds an expression's depth
_SHOWN_LETTERS = 80
_EXAMPLES = "'low <= close', 'total = price * units', 'origin, dest -> distance', 'key(city, year)' or 'fixed(vip)'"
_WORDS = ("key", "fixed", "free", *FUNCTIONS)
_QUOTED = re.compile(r'"((?:[^"]|"")*)"|`([^`]*)`')
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?(?![\w.])", re.ASCII)
_SIGN = re.compile(rf"({'|'.join(_WORDS)})(?=\s*\()|<=|>=|->|==|[-+*/^()<>=,≤≥]", re.IGNORECASE | re.ASCII)
_SPELLINGS = {"≤": "<=", "≥": ">=", "==": "="}


@dataclass(frozen=True)
class Declared:
    rules: tuple[TableRule, ...] = ()
    free: tuple[str, ...] = ()  # the columns whose learned rules are waived


@dataclass(frozen=True)
class _Sign:
    text: str


def parse_rules(texts: Sequence[str], header: Sequence[str]) -> Declared:
    every = [_Parser(text, header).declared() for text in texts]
    rules = dict.fromkeys(replace(rule, declared=True) for each in every for rule in each.rules)
    return Declared(tuple(rules), tuple(column for each in every for column in each.free))


class _Parser:
    def __init__(self, text: str, header: Sequence[str]) -> None:
        self._text, self._header = text, header
        self._tokens: list[str | float | _Sign] = []
        for token in self._scan():
            self._tokens.append(token)
            if len(self._tokens) > MOST_TOKENS:
                self._refuse(f"it has over {MOST_TOKENS} names, numbers and signs")

    def declared(self) -> Declared:
        if word := self._take("key", "fixed", "free"):
            self._require("(")
            columns = self._columns()
            self._require(")")
            rules = {"key": (Key(columns=columns),), "fixed": tuple(Permission(columns=(c,)) for c in columns)}
            declared = Declared(free=columns) if word == "free" else Declared(rules[word])
        elif _Sign("->") in self._tokens:
            sources = self._columns()
            self._require("->")
            declared = Declared(tuple(LookUp(columns=(*sources, target)) for target in self._columns()))
        else:
            declared = Declared(tuple(self._comparisons()))
        if self._tokens:
            self._expected("the end")
        for rule in declared.rules:
            if not rule.columns or len(set(rule.columns)) < len(rule.columns):
                self._refuse("a column stands twice in it" if rule.columns else "a part of it names no column")
        return declared

    def _comparisons(self) -> Iterator[TableRule]:
        left = self._sum()
        if self._take("="):
            right = self._sum()
            target, formula = (left, right) if isinstance(left, str) else (right, left)
            if not isinstance(target, str):
                self._refuse("one side of = must be a single column")
            yield Formula(columns=(*columns_in(formula), target), expression=formula)
            return
        if not self._tokens:
            self._expected("a comparison")
        while sign := self._take("<=", "<", ">=", ">"):
            right = self._sum()
            yield Order.of(*((left, right) if "<" in sign else (right, left)), strict="=" not in sign)
            left = right

    def _sum(self) -> Expression:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._power))

    def _chain(self, signs: tuple[str, ...], operand: Callable[[], Expression]) -> Expression:
        result = operand()
        while sign := self._take(*signs):
            result = (sign, result, operand())
        return result

    def _power(self) -> Expression:
        if self._take("-"):
            operand = self._power()
            return -operand if isinstance(operand, float) else ("*", -1.0, operand)
        base = self._atom()
        return ("^", base, self._power()) if self._take("^") else base

    def _atom(self) -> Expression:
        if self._tokens and not isinstance(token := self._tokens[0], _Sign):
            del self._tokens[0]
            return token
        function = self._take(*FUNCTIONS)
        if not self._take("("):
            self._expected("a column or a number")
        inner = self._sum()
        self._require(")")
        return (function, inner) if function else inner

    def _columns(self) -> tuple[str, ...]:
        columns: list[str] = []
        while not columns or self._take(","):
            if not self._tokens or not isinstance(column := self._tokens[0], str):
                self._expected("a column")
            columns.append(column)
            del self._tokens[0]
        return tuple(columns)

    def _take(self, *signs: str) -> str | None:
        if self._tokens and isinstance(token := self._tokens[0], _Sign) and token.text in signs:
            del self._tokens[0]
            return token.text
        return None

    def _require(self, sign: str) -> None:
        if not self._take(sign):
            self._expected(repr(sign))

    def _scan(self) -> Iterator[str | float | _Sign]:
        """The longest heading wins, so `hours-per-week` needs no quotes. One that reads as a number does."""
        rest, longest_first = self._text.strip(), sorted(self._header, key=len, reverse=True)
        while rest:
            heading = next((name for name in longest_first if _begins(rest, name)), "")
            number, sign = _NUMBER.match(rest), _SIGN.match(rest)
            if found := _QUOTED.match(rest):
                yield self._column(found[2] if found[1] is None else found[1].replace('""', '"'))
                size = found.end()
            elif number and number.end() >= len(heading):
                if not math.isfinite(float(number[0])):
                    self._refuse(f"{number[0][:_SHOWN_LETTERS]} is too large")
                yield float(number[0])
                size = number.end()
            elif sign and sign.end() >= len(heading):
                yield _Sign(_SPELLINGS.get(sign[0], sign[0].lower()))
                size = sign.end()
            else:
                size = len(heading) or len(re.split(r"\W", rest, maxsplit=1)[0])
                if not size:
                    self._refuse(f"{rest[0]!r} has no meaning in a rule. Rules look like {_EXAMPLES}")
                yield self._column(rest[:size])
            rest = rest[size:].lstrip()

    def _column(self, name: str) -> str:
        alike = [column for column in self._header if column.lower() == name.strip().lower()]
        if name not in self._header and len(alike) != 1:
            self._refuse(f"there is no column {name[:_SHOWN_LETTERS]!r}; the columns are {', '.join(self._header)}")
        return name if name in self._header else alike[0]

    def _expected(self, what: str) -> NoReturn:
        token = self._tokens[0] if self._tokens else None
        found = "it ends" if token is None else f"it has {token.text if isinstance(token, _Sign) else token!r}"
        self._refuse(f"{found} where {what} should come. Rules look like {_EXAMPLES}")

    def _refuse(self, cause: str) -> NoReturn:
        raise WatermarkError(f"--rule {self._text[:_SHOWN_LETTERS]!r} cannot be read: {cause}")


def _begins(text: str, heading: str) -> bool:
    splits_a_word = re.fullmatch(r"\w\w", text[len(heading) - 1 : len(heading) + 1])
    return text[: len(heading)].lower() == heading.lower() and not splits_a_word
