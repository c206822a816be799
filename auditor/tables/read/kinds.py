"""Which reader gets a file. Its first bytes decide; no name or extension is consulted.

A reader is a module's `read`. It takes the content (for text, its UTF-8) and the budget, and gives tables, parts to be
read in their turn, and what it could not read. It is imported only when a file needs it.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from auditor.tables.limits import Budget, TableError
from auditor.tables.read.content import PIECE_BYTES, Part
from auditor.tables.table import Table, Unreadable

Entries = Iterator[Table | Part | Unreadable]
_EXAMINED_BYTES = 1 << 16


@dataclass(frozen=True)
class Kind:
    what: str
    start: bytes  # a pattern
    module: str | None = None  # None if it is not read
    own: bool = False  # whether the vendor's own table may be of this kind
    faint: bool = False  # delimited text can start like this too, and the vendor's own is taken for that
    small: bool = False  # a large file that starts like this is delimited text, with a rule under its header

    def fits(self, start: bytes, budget: Budget) -> bool:
        if (self.faint and not budget.is_suspect) or (self.small and len(start) > PIECE_BYTES // 2):
            return False
        return bool(re.match(self.start, start[:_EXAMINED_BYTES]))

    def read(self, content: Any, budget: Budget) -> Entries:
        if self.module is None:
            raise TableError(f"{self.what}, which is not a format that can be read")
        if not self.own and not budget.is_suspect:
            raise only_a_suspect(self.what)
        entries: Entries = import_module(f"auditor.tables.read.{self.module}").read(content, budget)
        return entries


_CONTROL = rb"[\x00-\x08\x0b\x0c\x0e-\x1f\x80-\xff]"
_MAIL_FIELD = rb"[\w-]+:.*\n(?:[ \t].*\n)*"

SQLITE = Kind("SQLite", rb"SQLite format 3\0", "formats.stores", own=True)
SQLITE_LOG = Kind("a SQLite log, part of the database beside it", rb"\x37\x7f\x06[\x82\x83]|\xd9\xd5\x05\xf9 \xa1c\xd7")
DUCKDB = Kind("DuckDB", rb"(?s).{8}DUCK..\0\0", "formats.duck", own=True)
DUCKDB_LOG = Kind("a DuckDB log, part of the database beside it", rb"d\0be\0")
BINARY = (
    Kind("a zip archive", rb"PK\x03\x04|PK\x05\x06", "containers.zips", own=True),
    Kind("a tar archive", rb"(?s).{257}ustar", "containers.tars", own=True),
    Kind("a 7z or RAR archive", rb"7z\xbc\xaf|Rar!\x1a", "containers.solid", own=True),
    Kind("Parquet", rb"(?s)PAR1.{0,3}[^\t -~]", "formats.stores", own=True),
    SQLITE,
    SQLITE_LOG,
    DUCKDB,
    DUCKDB_LOG,
    Kind("a workbook", rb"\xd0\xcf\x11\xe0", "formats.sheets", own=True),
    Kind("an Arrow file", rb"ARROW1\0|FEA1\0|\xff\xff\xff\xff", "formats.arrow"),
    Kind("an ORC file", rb"ORC[\s\S]{0,2}[\x00-\x08]|ORC\n" + _CONTROL, "formats.orc"),
    Kind("an Avro file", rb"Obj\x01", "formats.avro"),
    Kind("a Stata file", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00", "formats.statistics"),
    Kind("an SPSS file", rb"\$FL[23]@\(#\)", "formats.statistics"),
    Kind("a SAS file", rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", "formats.statistics"),
    Kind("a dBase file", rb"(?s)[\x03-\x05\x30-\x32\x83\x8b\xf5].[\0-\x0c][\0-\x1f].{38}\0[A-Z]", "formats.dbase"),
    Kind("a PDF", rb"%PDF-", "formats.pdf"),
    Kind(
        "a saved mail",
        rb"(?i)(?:From .*\n)?(?:%s){0,200}?(?:MIME-Version|Message-ID|Content-Type|Subject|Received|Delivered-To):.*\n"
        rb"(?:[ \t].*\n)*(?:%s){0,200}\r?\n" % (_MAIL_FIELD, _MAIL_FIELD),
        "containers.mail",
        faint=True,
    ),
    Kind(
        "a picture",
        rb"(?s)\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF.{4}WEBP|II[*+]\0|MM\0[*+]|BM.{4}\0{4}..\0\0",
        "pictures.files",
    ),
    Kind("a HEIC or AVIF picture", rb"(?s)\0\0..ftyp(?:hei[cx]|mif1|avif)"),
    Kind("a pickle", rb"\x80[\x02-\x05][\x95c}\](]"),
    Kind("a pg_dump archive", rb"PGDMP\x01"),
)
TEXT = (
    Kind(
        "HTML",
        rb"(?is)\s*(?=<[!?a-z])(?:<\?xml[^>]*>\s*|<!--.*?-->\s*)*+"
        rb"<(?:!doctype html|html|head|body|meta|title|style|script|link|table|div|section|main|article|p|pre|h\d)"
        rb"(?=[\s>])(?!.{0,400}?<(?:row|record|field)\b)",
        "formats.html",
    ),
    Kind("XML", rb"(?i)\s*<(\?xml|!doctype|!--|[a-z_][\w:.-]*(\s[^<>]*)?>\s*<)", "formats.xml"),
    Kind(
        "a notebook", rb'(?s)\s*\{\s*"(cells|metadata|nbformat\w*)"\s*:.*?"cell_type"', "formats.notebook", faint=True
    ),
    Kind(
        "an SQL dump",
        rb"(?i)(?:\s*+(?:--|/\*|#).*\n){0,200}?\s*+-- (?:MySQL|MariaDB|PostgreSQL|phpMyAdmin).* dump|(?:.*+\n){0,200}?"
        rb"[ \t]*(?:create table |(?:insert|replace) into |copy .* from stdin;)",
        "formats.sql",
    ),
    Kind("a Git LFS pointer", rb"version https://git-lfs"),
    Kind(
        "Markdown",
        rb'(?!\s*[{\[]\s*["{\[])(?:.*+\n)+? {0,3}\|? *+:?-++:? *+\|(?: *+:?-++:? *+\|?)++\s*?\n',
        "formats.markdown",
        faint=True,
        small=True,
    ),
)


def kind_of(start: bytes, kinds: Sequence[Kind], budget: Budget) -> Kind | None:
    return next((kind for kind in kinds if kind.fits(start, budget)), None)


def only_a_suspect(what: str) -> TableError:
    return TableError(f"{what}, which only a scan reads; save the table as CSV, xlsx or Parquet")
