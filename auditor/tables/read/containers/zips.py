"""zip, and the workbooks and Word files that are zips."""

import re
import stat
import zipfile
from functools import partial

from auditor.tables.limits import Budget, TableError
from auditor.tables.read.content import Content, Part
from auditor.tables.read.formats.sheets import read_workbook
from auditor.tables.read.kinds import Entries, only_a_suspect
from auditor.tables.read.pictures.files import is_furniture
from auditor.tables.table import Unreadable, leftover

_WORD_PART = "word/document.xml"
_MAIN_PARTS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", _WORD_PART: "docx"}
# Comments, text boxes, footnotes and pivot caches, which the readers of tables pass by.
_ASIDES = re.compile(
    r"(?!xl/worksheets/|\w+/theme/|\w+/(sharedStrings|styles\w*|workbook|document)\.)(xl|word|customXml)/.*\.xml",
    re.IGNORECASE,
)
_OFFICE_PARTS = re.compile(
    r"(?!\w+/embeddings/|word/afchunk)(xl|word|doc[A-Z]\w+|custom\w+|_rels|_xmlsignatures|\[trash\]|META-INF|Thumbnails"
    r"|Pictures|Configurations2|Object[^/]*|Basic|Fonts)/.*"
    r"|\[Content_Types\]\.xml|mimetype|(content|styles|meta|settings)\.xml|manifest\.rdf",
    re.IGNORECASE,
)
_MEDIA = re.compile(r"(?:(?:xl|word)/media|Pictures)/.*", re.IGNORECASE)
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_HEADERS, _END, _OFFICE_PADDING = 160, 256, 8192  # bytes; generous, since writers add fields of their own


def read(content: Content, budget: Budget) -> Entries:
    stream, size = content.seekable_stream(budget)
    with zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
        budget.add_members(len(members))
        budget.foresee(sum(member.file_size for member in members), size)
        texts, unlisted = [archive.comment.decode(errors="replace")], _unlisted_bytes(archive, size)
        if kind := _office_kind(archive):
            budget.load(max(size, sum(member.file_size for member in members)))
            for member in members:  # The workbook parser would not notice sizes that lie.
                for piece in _open(archive, member, budget).pieces():
                    if _ASIDES.fullmatch(member.filename):
                        texts.append(piece.decode(errors="replace"))
            if kind != "docx":
                stream.seek(0)
                yield from read_workbook(stream.read(), kind, budget)
            elif budget.is_suspect:
                from auditor.tables.read.formats.word import read_word

                yield from read_word(archive.read(_WORD_PART), texts, budget)
            else:
                raise only_a_suspect("a Word file")
            media = [member for member in members if budget.is_suspect and _MEDIA.fullmatch(member.filename)]
            members = [member for member in members if not _OFFICE_PARTS.fullmatch(member.filename.replace("\\", "/"))]
            members += (member for member in media if not is_furniture(archive.read(member)))
        for member in members:
            if stat.S_ISLNK(member.external_attr >> 16):
                yield Unreadable(member.filename, "a link, which is not followed")
            elif member.flag_bits & 1:
                yield Unreadable(member.filename, "encrypted with a password")
            else:
                yield Part(member.filename, partial(_open, archive, member, budget))
        if any(texts):
            yield leftover(texts, kind or "zip", budget.limits)
        if unlisted > (_OFFICE_PADDING if kind else 0):
            yield Unreadable(None, f"about {unlisted:,} bytes belong to no member, as when archives are joined")


def _unlisted_bytes(archive: zipfile.ZipFile, size: int) -> int:
    """zipfile reads only what the last directory lists."""
    listed = (m.compress_size + 2 * (len(m.filename.encode()) + len(m.extra)) + _HEADERS for m in archive.infolist())
    return size - len(archive.comment) - _END - sum(listed)


def _open(archive: zipfile.ZipFile, member: zipfile.ZipInfo, budget: Budget) -> Content:
    if member.compress_type not in _METHODS:
        method = zipfile.compressor_names.get(member.compress_type, f"method {member.compress_type}")  # type: ignore[attr-defined]
        raise TableError(f"compressed with {method}, which is not read; unzip it first")
    if member.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        budget.load(member.file_size)  # zipfile puts no bound on what one read of these expands to
    return Content(archive.open(member), budget.expand)


def _office_kind(archive: zipfile.ZipFile) -> str | None:
    names = {name.replace("\\", "/").lower() for name in archive.namelist()}
    if {"content.xml", "meta-inf/manifest.xml"} <= names:
        return "ods"
    return next((kind for part, kind in _MAIN_PARTS.items() if part in names), None)
