"""One listing of a store, with its sidecars."""

import time
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from auditor.tables.limits import Limits
from auditor.tables.read.remote.store import ANSWER_SECONDS, Listed, Store, in_background
from auditor.tables.read.walk import LARGEST_SIDECAR, SIDECAR_SUFFIX, parse_sidecar


class Listing:
    def __init__(self, url: str, limits: Limits, *, may_be_empty: bool = False) -> None:
        self.store = Store(url, limits.seconds)
        self._list = partial(self.store.objects, max(limits.seconds, Limits.seconds), may_be_empty=may_be_empty)
        self.objects = self._list()
        self.files: Sequence[str] = list(self.objects)
        self.outage: str | None = None
        self.is_down = False  # so that nothing more is asked of it
        self._notes: dict[str, dict[str, str] | None] = {}

    def stamp(self, path: str) -> str:
        entry = self.objects[path]
        return f"{entry.size} {entry.version}{' beside its file' * self._may_be_sidecar(path)}"

    def settled(self, stamps: Mapping[str, str], seconds: float) -> dict[str, str]:
        if self.store.is_bucket or not stamps or not seconds:  # in a bucket, an object appears whole
            return dict(stamps)
        time.sleep(seconds)
        sizes = {path: entry.size for path, entry in self._list().items()}
        return {path: stamp for path, stamp in stamps.items() if sizes.get(path, -1) == self.objects[path].size}

    def sidecars_among(self, paths: Iterable[str]) -> set[str]:
        likely = list(filter(self._may_be_sidecar, paths))
        self._read_notes(likely)
        return {path for path in likely if self._notes[path]}

    def sidecar(self, path: str) -> dict[str, str] | None:
        note = path + SIDECAR_SUFFIX
        if path == self.store.url or (note in self.objects and self._may_be_sidecar(note)):
            self._read_notes([note])
        return self._notes.get(note)

    def _may_be_sidecar(self, path: str) -> bool:
        owner = path.removesuffix(SIDECAR_SUFFIX)
        return owner != path and owner in self.objects and (self.objects[path].size or 0) <= LARGEST_SIDECAR

    def _read_notes(self, paths: Sequence[str]) -> None:
        wanted = [path for path in paths if path not in self._notes]
        at_once = self.store.at_once
        for start in range(0, len(wanted), at_once):
            pending = {path: in_background(partial(self._note, path)) for path in wanted[start : start + at_once]}
            for path, future in pending.items():
                try:
                    self._notes[path] = future.result(ANSWER_SECONDS)
                except Exception:
                    self.store.look(may_be_empty=True)  # raises if the trouble is more than this one object's
                    self._notes[path] = None

    def _note(self, path: str) -> dict[str, str] | None:
        """A single object's sidecar is in no listing."""
        entry = self.objects.get(path) or Listed(self.objects[self.store.url].name + SIDECAR_SUFFIX, None, "")
        data = b""
        for piece in self.store.pieces(entry):
            if len(data := data + piece) > LARGEST_SIDECAR:
                return None
        return parse_sidecar(data)
