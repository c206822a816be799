"""SQL dumps of MySQL, PostgreSQL and SQLite. They are cut into tokens by sqlglot, and never run."""

import re
import sys
from collections.abc import Iterator, Sequence
from itertools import zip_longest

import pyarrow as pa
from sqlglot import Dialect
from sqlglot.errors import SqlglotError
from sqlglot.tokenizer_core import Token, TokenType

from auditor.tables.cells import labels_from_cells
from auditor.tables.limits import Budget
from auditor.tables.read.content import Text
from auditor.tables.read.kinds import Entries
from auditor.tables.table import ROWS_PER_CHUNK, Table, Unreadable, arrow_chunks, leftover

_LOAD_FACTOR = 4
_TOKEN_FACTOR = 64
_MYSQL = re.compile(r"/\*!\d|(?i:(?:table|into|exists) `|\) ?engine ?=|-- (?:mysql|mariadb))")
_POSTGRESQL = re.compile(r"-- PostgreSQL|FROM stdin;|pg_catalog|::\w|[(, ]E'")
_STRINGS = {"mysql": r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+"|`[^`]*+`""", "sqlite": r"""'[^']*+'|"[^"]*+\""""}
_STRINGS["postgres"] = r"(?<=\bE)'(?:[^'\\]++|\\.|'')*+'|\$(\w*)\$.*?\$\1\$|" + _STRINGS["sqlite"]
_BETWEEN = re.compile(r"(?:\s++|(?:--|#|\\)[^\r\n]*+|/\*.*?\*/)*+", re.DOTALL)
_WANTED = re.compile(r"\b(?:insert|replace|create\s+(?:\w+\s+)?table|copy)\b", re.IGNORECASE)
_COPY_END = re.compile(r"^\\\.\r?$|\Z", re.MULTILINE)
_COPY_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "b": "\b", "f": "\f", "v": "\v", "N": ""}
_CONSTRAINTS = frozenset({"PRIMARY", "FOREIGN", "UNIQUE", "CONSTRAINT", "CHECK"})
# Elsewhere these are names like any other.
_MYSQL_CONSTRAINTS = frozenset({"KEY", "INDEX", "FULLTEXT", "SPATIAL"})
_TEXTS = frozenset(TokenType[f"{kind}STRING"] for kind in ("", "NATIONAL_", "BYTE_", "HEREDOC_", "UNICODE_"))
_UNICODE_ESCAPE = re.compile(r"\\(?:u?([0-9a-fA-F]{4})|\+([0-9a-fA-F]{6})|U([0-9a-fA-F]{8})|\\)")


class _Rows:
    """One table's rows, packed as they come."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.batches, self._rows = names, list[pa.RecordBatch](), list[list[str]]()

    def add(self, row: list[str]) -> None:
        self._rows.append(row)
        if len(self._rows) == ROWS_PER_CHUNK:
            self.pack()

    def pack(self) -> None:
        if self._rows:
            columns = list(map(labels_from_cells, zip_longest(*self._rows, fillvalue="")))
            self.batches.append(pa.RecordBatch.from_arrays(columns, list(map(str, range(len(columns))))))
            self._rows = []


class _Dump:
    def __init__(self, text: str, budget: Budget) -> None:
        start = text[: 1 << 20]
        name = "mysql" if _MYSQL.search(start) else "postgres" if _POSTGRESQL.search(start) else "sqlite"
        self._text, self._budget, self._dialect = text, budget, Dialect.get_or_raise(name)
        self._statement = re.compile(
            rf"""(?:[^;'"`$/-]++|{_STRINGS[name]}|--[^\r\n]*+|/\*.*?\*/|[`$/-])*+(?:;|\Z)""", re.DOTALL
        )
        self._constraints = _CONSTRAINTS | _MYSQL_CONSTRAINTS if name == "mysql" else _CONSTRAINTS
        self._declared: dict[str, list[str]] = {}
        self.tables: dict[tuple[str, tuple[str, ...], int], _Rows] = {}
        self.texts: list[str] = []

    def read(self) -> bool:
        """Whether it could be read to its end."""
        text, at = self._text, 0
        while at < len(text):
            between = _BETWEEN.match(text, at)
            assert between
            self.texts += filter(str.strip, [between[0]])
            if not (statement := self._statement.match(text, between.end())):
                self.texts.append(text[between.end() :])
                return False
            at = statement.end()
            self._budget.load(_TOKEN_FACTOR * len(statement[0]))
            try:
                tokens = self._dialect.tokenize(statement[0]) if _WANTED.search(statement[0]) else []
            except SqlglotError:
                tokens = []
            if tokens and tokens[0].text.upper() == "COPY" and "stdin" in statement[0].lower():
                at = self._copy(tokens, at)
            elif not self._insert(tokens):
                self._declare(tokens)
                self.texts.append(statement[0] if not tokens or tokens[0].token_type != TokenType.CREATE else "")
        return True

    def _add(self, table: str, names: Sequence[str], row: list[str]) -> None:
        names = names or self._declared.get(table, ())
        key = table, tuple(names) if len(names) == len(row) else (), len(row)
        if key not in self.tables:
            self._budget.add_members(1)
            self.tables[key] = _Rows(key[1])
        self.tables[key].add(row)

    def _declare(self, tokens: Sequence[Token]) -> None:
        self.texts += (
            token.text
            for token in tokens[1:]
            if tokens[0].token_type == TokenType.CREATE and token.token_type in _TEXTS
        )
        for before, items in list(_lists(tokens))[:1]:
            if any(token.token_type == TokenType.TABLE for token in before):
                firsts = [item[0] for item in items if item]
                self._declared[before[-1].text] = [
                    token.text
                    for token in firsts
                    if token.token_type == TokenType.IDENTIFIER
                    or token.text.upper().partition(" ")[0] not in self._constraints
                ]

    def _insert(self, tokens: Sequence[Token]) -> bool:
        """Whether these are rows and nothing more."""
        table, names, is_plain, has_rows = None, list[str](), True, False
        for before, items in _lists(tokens):
            kinds = [token.token_type for token in before]
            is_plain &= not any(kind in _TEXTS for kind in kinds)
            if TokenType.INSERT in kinds or TokenType.REPLACE in kinds:
                has_values = kinds[-1] == TokenType.VALUES
                words = [token.text for token in before[: -1 if has_values and len(before) > 1 else None]]
                is_overriding = len(words) > 3 and words[-3].upper() == "OVERRIDING"  # SYSTEM VALUE, or USER VALUE
                table, names = words[-4 if is_overriding else -1], []
                if not has_values:
                    names = [item[0].text for item in items if item]
                    continue
            elif table is None or (kinds != [TokenType.COMMA] and kinds[-1:] != [TokenType.VALUES]):
                is_plain = False
                continue
            self._add(table, names, list(map(_value, items)))
            has_rows = True
        self.texts += (comment for token in tokens for comment in token.comments)
        return has_rows and is_plain and tokens[-1].token_type in (TokenType.SEMICOLON, TokenType.R_PAREN)

    def _copy(self, tokens: Sequence[Token], at: int) -> int:
        end = _COPY_END.search(self._text, at)
        assert end
        source = next((i for i, token in enumerate(tokens) if token.token_type == TokenType.FROM), 0)
        before, items = next(_lists(tokens[:source]), (tokens[: source or 1], []))
        names = [item[0].text for item in items if item]
        for line in self._text[at : end.start()].split("\n"):
            if line := line.removesuffix("\r"):
                cells = line.split("\t")
                self._add(before[-1].text, names, list(map(_unescaped, cells)) if "\\" in line else cells)
        return end.end()


def read(text: Text, budget: Budget) -> Entries:
    dump, taken = _Dump(text.load(budget, _LOAD_FACTOR).decode(), budget), set()
    is_whole = dump.read()
    for number, ((name, _, width), rows) in enumerate(dump.tables.items(), 1):
        rows.pack()
        member = f"{name} ({number})" if name in taken or not name else name
        taken.add(name)
        names = rows.names or [""] * width
        yield Table("sql", names, bool(rows.names), arrow_chunks(rows.batches), budget.limits, member=member)
    if not is_whole:
        yield Unreadable("(the end)", "a quote is never closed, so the dump seems cut")
    yield leftover(dump.texts, "sql", budget.limits)


def _lists(tokens: Sequence[Token]) -> Iterator[tuple[Sequence[Token], list[list[Token]]]]:
    """Each outermost bracket: the tokens before it, and its items."""
    depth, start, opened, items = 0, 0, 0, list[list[Token]]()
    for i, token in enumerate(tokens):
        kind = token.token_type
        depth -= kind == TokenType.R_PAREN
        if depth > 0 and not (depth == 1 and kind == TokenType.COMMA):
            items[-1].append(token)
        elif depth == 1:
            items.append([])
        elif kind == TokenType.L_PAREN:
            opened, items = i, [[]]
        elif kind == TokenType.R_PAREN and depth == 0:
            yield tokens[start:opened], items
            start = i + 1
        depth = max(depth, 0) + (kind == TokenType.L_PAREN)


def _value(tokens: Sequence[Token]) -> str:
    """Dumps write control characters with the functions below. Any other function or cast leaves a text as it is."""
    if len(tokens) == 1 and tokens[0].token_type != TokenType.UNICODE_STRING:
        return "" if tokens[0].token_type == TokenType.NULL else tokens[0].text
    texts, at = list[str](), 0
    for before, items in _lists(tokens):
        function, arguments = before[-1].text.lower() if before else "", list(map(_value, items))
        texts += _texts(before)
        if function == "replace" and len(arguments) == 3:
            texts.append(arguments[0].replace(arguments[1], arguments[2]) if arguments[1] else arguments[0])
        elif function == "unistr":
            texts.append(_unistr(arguments[0]))
        elif function in ("char", "chr") and all(map(_is_code_point, arguments)) and not _is_type(before):
            texts += (chr(int(code)) for code in arguments)
        else:
            texts += (value for value, item in zip(arguments, items, strict=True) if _texts(item))
        at += len(before) + sum(map(len, items)) + len(items) + 1
    texts += _texts(tokens[at:])
    return "".join(texts or (token.text for token in tokens if token.token_type != TokenType.NULL))


def _texts(tokens: Sequence[Token]) -> list[str]:
    texts = (token for token in tokens if token.token_type in _TEXTS)
    return [_unistr(text.text) if text.token_type == TokenType.UNICODE_STRING else text.text for text in texts]


def _is_code_point(code: str) -> bool:
    return code.isdecimal() and len(code) < 8 and int(code) <= sys.maxunicode


def _is_type(before: Sequence[Token]) -> bool:
    """As in `CAST('a' AS char(10))`."""
    return len(before) > 1 and before[-2].token_type in (TokenType.ALIAS, TokenType.DCOLON)


def _unistr(text: str) -> str:
    def character(escape: re.Match[str]) -> str:
        return chr(min(int(escape[escape.lastindex], 16), sys.maxunicode)) if escape.lastindex else "\\"

    # Oracle writes a character past U+FFFF as a pair of surrogates.
    return _UNICODE_ESCAPE.sub(character, text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _unescaped(cell: str) -> str:
    return re.sub(r"\\(.)", lambda found: _COPY_ESCAPES.get(found[1], found[1]), cell)
