"""Backups: a zip of a database snapshot with the exhibits and stocks, all still encrypted."""

import os
import re
import shutil
import tempfile
import zipfile
import zlib
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from vault.check import CheckResult, check
from vault.core import Vault, refuse_existing
from vault.database import FILE_NAME, connect
from vault.errors import VaultError
from vault.files import FOLDER_NAMES, sync_folder

_SNAPSHOT = ".backup.partial"
_MEMBER = re.compile(rf"{re.escape(FILE_NAME)}|({'|'.join(FOLDER_NAMES)})/[0-9a-f]{{16}}")


def write_backup(vault: Vault, stream: BinaryIO) -> None:
    """Others may go on using the vault meanwhile."""
    snapshot = vault.folder / _SNAPSHOT
    with vault.lock("backup"), zipfile.ZipFile(stream, "w", strict_timestamps=False) as archive:
        _drop_snapshot(vault.folder)  # of a backup that was killed
        try:
            snapshot.touch(0o600)
            vault.database.snapshot(snapshot)
            with closing(connect(snapshot)) as connection:
                kept = [
                    store.path(row[0])
                    for store in (vault.exhibits, vault.stocks)
                    for row in connection.execute(f"SELECT id FROM {store.name}")
                ]
            archive.write(snapshot, FILE_NAME)
        finally:
            _drop_snapshot(vault.folder)
        for path in kept:
            archive.write(path, path.relative_to(vault.folder))


def _drop_snapshot(folder: Path) -> None:
    for path in folder.glob(f"{_SNAPSHOT}*"):  # with its journal
        path.unlink()


def restore(backup: Path, folder: Path, passphrase: str) -> CheckResult:
    """The vault appears only once the backup has been unlocked and has passed every check."""
    refuse_existing(folder)
    folder.mkdir(0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(".partial", ".", folder) as scratch:
        draft = Path(scratch)
        _unpack(backup, draft)
        try:
            with Vault.open(draft, passphrase) as vault:
                result = check(vault)
                if result.problems:
                    raise VaultError(f"{draft}: fails its check: {result.problems[0]}")
                vault.log.append("vault.restore")
                vault.scrub()
        except VaultError as error:
            raise VaultError(str(error).replace(str(draft), str(backup))) from None
        folder.chmod(0o700)
        for name in FOLDER_NAMES:
            (folder / name).mkdir(0o700, exist_ok=True)
            for path in (draft / name).iterdir():
                path.replace(folder / name / path.name)
            sync_folder(folder / name)
        # A write-ahead log left by a lost vault would be replayed into this one.
        for suffix in ("-wal", "-shm"):
            (folder / f"{FILE_NAME}{suffix}").unlink(missing_ok=True)
        os.link(draft / FILE_NAME, folder / FILE_NAME)
    sync_folder(folder)
    return result


def _unpack(backup: Path, folder: Path) -> None:
    for name in FOLDER_NAMES:
        (folder / name).mkdir(0o700)
    try:
        with zipfile.ZipFile(backup) as archive:
            members = archive.infolist()
            ours = all(_MEMBER.fullmatch(m.filename) and m.compress_type == zipfile.ZIP_STORED for m in members)
            if not ours or FILE_NAME not in archive.namelist():
                raise VaultError(f"{backup}: is not a tabwitness backup")
            for member in members:
                (folder / member.filename).touch(0o600)
                with archive.open(member) as source, (folder / member.filename).open("wb") as target:
                    shutil.copyfileobj(source, target)
                    target.flush()
                    os.fsync(target.fileno())
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError):
        raise VaultError(f"{backup}: is damaged, or is not a tabwitness backup") from None
