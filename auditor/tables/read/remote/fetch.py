"""Objects are fetched by this process, which has the credentials, and parsed by the guarded readers."""

import shutil
import tempfile
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from auditor.files import private_file
from auditor.tables.limits import MIB, Limits, TableError, usable_cores
from auditor.tables.read.remote.errors import Outage, cause_of
from auditor.tables.read.remote.listing import Listing
from auditor.tables.read.remote.store import in_background
from auditor.tables.scan.survey import FileSurvey
from auditor.tables.scan.target import Target
from auditor.tables.scan.workers import Readers

_BYTES_AHEAD = 512 * MIB
_ROOM_TO_SPARE = 64 * MIB


class Fetch:
    """One object on its way into a private file, `held`, which is gone once this is closed."""

    def __init__(self, listing: Listing, url: str, limits: Limits, readers: Readers) -> None:
        self._listing, self._url, self._limits, self._readers = listing, url, limits, readers
        self._stack = ExitStack()
        self._file, self.held = self._stack.enter_context(private_file())
        self._future = None if listing.is_down else in_background(self._copy)

    def survey(self) -> FileSurvey:
        listing = self._listing
        if self._future is None or (listing.is_down and not self._future.done()):
            return FileSurvey.failed(self._url, f"it was not fetched: {listing.outage}")
        try:
            outcome = self._future.result(self._limits.seconds)
        except Exception as error:
            return FileSurvey.failed(self._url, self._why_not(error, is_late=not self._future.done()))
        return outcome()

    def close(self) -> None:
        self._future = None  # its error's traceback leads back here, and on to the whole scan
        self._stack.close()

    def _copy(self) -> Callable[[], FileSurvey]:
        entry, size = self._listing.objects[self._url], 0
        self._allow(entry.size or 0, entry.size or 0)
        for piece in self._listing.store.pieces(entry):
            self._allow(size := size + len(piece), len(piece))
            self._file.write(piece)  # which fails, and so ends the fetch, once the file is closed
        self._file.flush()
        return self._readers.start(self._url, self.held)

    def _allow(self, size: int, to_write: int) -> None:
        if size > self._limits.expanded_mib * MIB:
            raise self._limits.passed("expanded_mib", "MiB of expanded size")
        if to_write + _ROOM_TO_SPARE > shutil.disk_usage(tempfile.gettempdir()).free:
            raise TableError("there is no room to fetch it; set TMPDIR to a folder on a larger disk")

    def _why_not(self, error: Exception, *, is_late: bool) -> str:
        listing = self._listing
        if not isinstance(error, TableError) and not listing.is_down:
            try:
                listing.store.look(may_be_empty=True)
            except Outage as outage:
                listing.outage, listing.is_down = str(outage), True
        if not (is_late or listing.outage or isinstance(error, TableError | FileNotFoundError | PermissionError)):
            listing.outage = f"{listing.store.url}: {cause_of(error)}"
        return str(self._limits.passed("seconds", "seconds for one file")) if is_late else cause_of(error)


def survey_fetched(
    listing: Listing, urls: Sequence[str], targets: Sequence[Target], limits: Limits
) -> Generator[tuple[FileSurvey, Path], None, None]:
    """In order, each with a path to its bytes that holds until the next is asked for."""
    if not urls:
        return
    waiting, pending = deque(urls), deque[tuple[Fetch, int]]()
    with closing(Readers(targets, limits, min(usable_cores(), len(urls)))) as readers:
        try:
            while waiting or pending:
                while waiting and len(pending) < listing.store.at_once:
                    size = listing.objects[waiting[0]].size or 0
                    if pending and size + sum(held for _, held in pending) > _BYTES_AHEAD:
                        break
                    pending.append((Fetch(listing, waiting.popleft(), limits, readers), size))
                fetch = pending[0][0]
                yield fetch.survey(), fetch.held
                pending.popleft()[0].close()
        finally:
            for fetch, _ in pending:
                fetch.close()
