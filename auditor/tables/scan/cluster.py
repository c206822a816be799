"""Reading files on Dask workers that share our file system. They get references and plans, and never a secret."""

import logging
import os
import pickle
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from auditor.errors import AuditorError
from auditor.tables.limits import Limits, usable_cores
from auditor.tables.scan.survey import FileSurvey
from auditor.tables.scan.target import Sought
from auditor.tables.scan.workers import Readers
from auditor.version import METHOD, VERSION

# Dask makes its workers hand freed memory back at once, and faulting it in again slows reading by a third.
WORKER_SETTINGS = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
_FILES_AHEAD = 1000
_WAIT_SECONDS = 30


def survey_on_cluster(
    paths: Sequence[str], targets: Sequence[Sought], limits: Limits, address: str
) -> Iterator[FileSurvey]:
    if not paths:
        return
    with ExitStack() as stack:
        client = _connect(address, stack)
        # A task rather than scattered data, so that it is sent again if the worker that held it dies.
        job = client.submit(bytes, pickle.dumps(([target.without_secrets() for target in targets], limits)))
        pending: deque[tuple[str, Any]] = deque()
        for path in paths:
            pending.append((path, client.submit(_survey, job, os.path.abspath(path), (VERSION, METHOD), pure=False)))
            if len(pending) > _FILES_AHEAD:
                yield _outcome(client, *pending.popleft())
        while pending:
            yield _outcome(client, *pending.popleft())


def _connect(address: str, stack: ExitStack) -> Any:
    try:
        import dask
        from distributed import Client, LocalCluster
    except ModuleNotFoundError:
        raise AuditorError("--cluster needs Dask: install tabwitness[cluster]") from None
    where: Any = address
    if address == "local":
        stack.enter_context(dask.config.set(WORKER_SETTINGS))
        where = stack.enter_context(
            LocalCluster(
                n_workers=usable_cores(),
                threads_per_worker=1,
                silence_logs=logging.CRITICAL,
                # Without all four, something listens on every interface.
                host="127.0.0.1",
                dashboard_address=None,
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            )
        )
    try:
        return stack.enter_context(Client(where, timeout=_WAIT_SECONDS, set_as_default=False))
    except (OSError, ValueError):
        raise AuditorError(f"{address}: no Dask scheduler answers there") from None


def _outcome(client: Any, path: str, future: Any) -> FileSurvey:
    from distributed import KilledWorker

    while True:
        try:
            survey: FileSurvey = future.result(_WAIT_SECONDS)
            return replace(survey, path=path)
        except KilledWorker:
            return FileSurvey.failed(path, "the reader crashed on it, or ran out of memory")
        except TimeoutError:
            try:
                client.wait_for_workers(1, _WAIT_SECONDS)
            except TimeoutError:
                raise AuditorError("the cluster has no workers") from None
        except AuditorError:
            raise
        except Exception as error:
            raise AuditorError(f"the cluster failed ({type(error).__name__}); is tabwitness on its workers?") from error


_guarded = threading.local()


def _survey(job: bytes, path: str, release: tuple[str, int]) -> FileSurvey:
    """Each of a worker's threads reads in a process of its own, under the guards of a plain scan."""
    if release != (VERSION, METHOD):
        raise AuditorError(f"a worker runs tabwitness {VERSION}, and this machine {release[0]}")
    if getattr(_guarded, "job", None) != job:
        if hasattr(_guarded, "readers"):
            _guarded.readers.close()
        targets, limits = pickle.loads(job)
        _guarded.job, _guarded.readers = job, Readers(targets, limits, 1)
    survey: FileSurvey = _guarded.readers.start(path)()
    return survey
