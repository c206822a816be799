"""Whether the log's chain is whole. It is checked again as pages ask, in a small share of the server's time."""

import threading
import time

from vault import Vault
from vault.check import check_chain
from vault.errors import VaultError

_REST = 20  # times as long as the last check took
_QUICK_SECONDS = 0.1


class Chain:
    def __init__(self, vault: Vault) -> None:
        self._vault, self._checking = vault, threading.Lock()
        self._problems, self._took, self._due = list[str](), 0.0, 0.0
        self._checking.acquire()
        self._check()

    def problems(self) -> list[str]:
        """A long log is checked behind the page, which shows the last result."""
        if time.monotonic() >= self._due and self._checking.acquire(blocking=False):
            if self._took < _QUICK_SECONDS:
                self._check()
            else:
                threading.Thread(target=self._check, daemon=True).start()
        return self._problems

    def _check(self) -> None:
        began = time.thread_time()
        try:
            with self._vault.again(writes=False) as vault:
                self._problems = check_chain(vault)
        except VaultError as error:
            self._problems = [str(error)]
        finally:
            self._took = time.thread_time() - began
            self._due = time.monotonic() + (0 if self._took < _QUICK_SECONDS / 10 else _REST * self._took)
            self._checking.release()
