"""A bundle's files: their names, and reading them from the zip."""

import hashlib
import json
import shutil
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import Self

from auditor.tables.read.pictures.transcript import Transcript, Transcripts
from auditor.verify.answers import Failed
from auditor.verify.claims import EXHIBIT, ClaimedReading, Listed, Manifest, Opening, claimed

MANIFEST, KEY, COUNTS = "manifest.p7m", "key.json", "counts.json"
READING, REPORT, README = "reading.json", "report.pdf", "README.txt"
BIASES, OBSERVATION, TRANSCRIPTS = "biases.json", "observation.json", "transcripts.json"
_WHAT = {EXHIBIT: "the exhibit", KEY: "the key", COUNTS: "the counts", READING: "the reading", REPORT: "the report"}
_LARGEST_MANIFEST = 16 << 20
_ZIP_END = b"PK\x05\x06"
_ZIP_END_BYTES = 22
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError, OSError)
_NO_BUNDLE = "altered or not signed: this is no whole bundle"


def receipt_name(delivery_id: str) -> str:
    return f"receipts/{delivery_id}.p7m"


def stock_name(sha256: str) -> str:
    return f"stocks/{sha256}"


def extract_name(number: int) -> str:
    return f"tables/{number}.parquet"


def in_words(names: list[str]) -> str:
    return ", ".join(f"{_WHAT[name]} ({name})" if name in _WHAT else name for name in names[:5])


def is_zip(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(2) == b"PK"


class Bundle:
    def __init__(self, path: Path) -> None:
        try:
            self._path, self._archive = path, zipfile.ZipFile(path)
        except _ZIP_ERRORS:
            raise Failed("unchanged", _NO_BUNDLE) from None
        self._checked: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._archive.close()

    def manifest(self) -> bytes:
        try:
            with self._archive.open(MANIFEST) as member:
                return member.read(_LARGEST_MANIFEST)
        except (KeyError, *_ZIP_ERRORS):
            raise Failed("unchanged", _NO_BUNDLE) from None

    def require_as_listed(self, manifest: Manifest) -> None:
        """Only files that have passed this can be read."""
        if changed := [name for name, listed in manifest.files.items() if not self._is_as_listed(name, listed)]:
            raise Failed("unchanged", f"altered or missing: {in_words(changed)}")
        self._checked = set(manifest.files)

    def unsigned(self, manifest: Manifest) -> str | None:
        names = Counter(m.filename for m in self._archive.infolist() if m.file_size or not m.filename.endswith("/"))
        if extra := names - Counter([*manifest.files, MANIFEST]):
            return f"unsigned files were added: {in_words(list(extra))}"
        with self._path.open("rb") as stream:
            stream.seek(-_ZIP_END_BYTES, 2)
            return None if stream.read(4) == _ZIP_END else "trailing bytes: unsigned bytes follow the zip's end"

    def read(self, name: str, check: str) -> bytes:
        """`check` is the one that fails if there is no such file."""
        return self._archive.read(self._listed(name, check))

    def copy(self, name: str, check: str, path: Path) -> Path:
        with self._archive.open(self._listed(name, check)) as source, path.open("wb") as target:
            shutil.copyfileobj(source, target)
        return path

    def json(self, name: str, check: str) -> object:
        try:
            return json.loads(self.read(name, check))
        except (ValueError, RecursionError):
            raise Failed(check, f"not readable: {name} is not JSON") from None

    def opening(self) -> Opening:
        return claimed(Opening, self.json(KEY, "commitment"), "commitment", KEY)

    def reading(self) -> ClaimedReading:
        return claimed(ClaimedReading, self.json(READING, "reading"), "reading", READING)

    def transcripts(self) -> Transcripts:
        """Empty unless pictures were read."""
        document = self.json(TRANSCRIPTS, "exhibit") if TRANSCRIPTS in self._checked else {}
        return claimed(dict[str, Transcript], document, "exhibit", TRANSCRIPTS)

    def _listed(self, name: str, check: str) -> str:
        if name not in self._checked:
            raise Failed(check, f"missing: {in_words([name])}")
        return name

    def _is_as_listed(self, name: str, listed: Listed) -> bool:
        try:
            if self._archive.getinfo(name).file_size != listed.size:
                return False
            with self._archive.open(name) as member:
                return bool(hashlib.file_digest(member, "sha256").hexdigest() == listed.sha256)  # type: ignore[call-overload]
        except (KeyError, *_ZIP_ERRORS):
            return False
