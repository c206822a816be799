"""Records with a large file: exhibits and stocks. Each is streamed through Cobblestone under a key of its own."""

import hashlib
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from cryptography.cobblestone import Cobblestone256Decryptor, Cobblestone256Encryptor
from cryptography.exceptions import InvalidTag

from vault.crypto import Tampered
from vault.errors import VaultError
from vault.store import Record, Store

FOLDER_NAMES = ("exhibits", "stocks")
CHUNK_BYTES = 1 << 20
_ABANDONED_AFTER_SECONDS = 24 * 3600

Piece = bytes | memoryview


class FileChanged(VaultError):
    pass


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Files(Store):
    def path(self, record_id: str) -> Path:
        return self._database.path.with_name(f"{self.name}s") / record_id

    def keep(self, sha256: str, chunks: Iterable[Piece], about: Mapping[str, Any], *, encoded: bool = False) -> Record:
        """The file is safely on disk before its record exists. The same bytes are kept once.

        `sha256` is that of the chunks, unless they are an `encoded` form of what it stands for.
        """
        if known := self.first(lookup=sha256):
            return known
        key = Cobblestone256Encryptor.generate_key()
        draft = self.draft({**about, "sha256": sha256, "key": key.hex()}, lookup=sha256)
        path = self.path(draft.id)
        path.parent.mkdir(0o700, exist_ok=True)
        self._sweep(path.parent)
        try:
            if _encrypt(chunks, path, Cobblestone256Encryptor(key, draft.id.encode())) != sha256 and not encoded:
                raise FileChanged("the file changed between its test and its intake")
            with self.transaction():
                return self.first(lookup=sha256) or self.add_all([draft])[0]
        except OSError as error:
            raise VaultError(f"{path.parent}: cannot keep the {self.name}: {error.strerror}") from error
        finally:
            if not self.count(id=draft.id):
                path.unlink(missing_ok=True)

    def read(self, record: Record) -> Iterator[bytes]:
        decryptor = Cobblestone256Decryptor(bytes.fromhex(record["key"]), record.id.encode())
        try:
            with self.path(record.id).open("rb") as stream:
                while chunk := stream.read(CHUNK_BYTES):
                    yield decryptor.update(chunk)
            yield decryptor.finalize()
        except FileNotFoundError:
            raise Tampered(f"the file of {self.name} {record.id} is missing") from None
        except (InvalidTag, ValueError):
            raise Tampered(f"the file of {self.name} {record.id} was altered") from None

    def _sweep(self, folder: Path) -> None:
        """A killed intake leaves a file that no record has the key to."""
        known = {row["id"] for row in self.clear_rows()}
        for path in folder.iterdir():
            try:
                if path.name not in known and path.stat().st_mtime < time.time() - _ABANDONED_AFTER_SECONDS:
                    path.unlink()
            except FileNotFoundError:
                continue


def _encrypt(chunks: Iterable[Piece], path: Path, encryptor: Cobblestone256Encryptor) -> str:
    digest = hashlib.sha256()
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as stream:
        for chunk in chunks:
            digest.update(chunk)
            stream.write(encryptor.update(chunk))
        stream.write(encryptor.finalize())
        stream.flush()
        os.fsync(stream.fileno())
    sync_folder(path.parent)
    return digest.hexdigest()
