"""Spread runs over a Dask cluster. Jobs carry their files and outcomes come back, so no disk is shared."""

from __future__ import annotations

import itertools
import logging
import tempfile
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from typing import Any

from bayeda._checks import require
from bayeda.studies.execute import Job, execute
from bayeda.studies.reading import StudyError
from bayeda.studies.store import Outcome

WINDOW = 2000  # runs that the scheduler holds at once
CONNECT_SECONDS = 15
MAX_CANCELLATIONS = 3


def distribute(
    jobs: dict[str, Job], missing: list[tuple[str, int]], workers: int | None, scheduler: str | None
) -> Generator[tuple[str, int, Outcome], None, None]:
    """Yield each run's key, index and outcome as it finishes.

    The scheduler gives a lost worker's runs to others. A run that has been on too many dying workers (Dask's
    ``allowed-failures``) comes back as a failure.
    """
    distributed = require("distributed", "dask")
    with ExitStack() as stack:
        client = _connect(distributed, stack, workers and min(workers, len(missing)), scheduler)
        waiting = iter(enumerate(missing))
        pending: dict[Any, tuple[str, int]] = {}
        finished = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for order, (key, index) in itertools.islice(waiting, count):
                future = client.submit(execute, jobs[key], index, pure=False, priority=-order)
                pending[future] = key, index
                finished.add(future)

        submit(WINDOW)
        for future in finished:
            key, index = pending.pop(future)
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = Outcome.failure(jobs[key].seed(index), "every worker that ran it died")
            except (CancelledError, OSError) as error:
                raise StudyError(
                    f"the cluster was lost ({error}); finished runs are stored, and the same command resumes"
                ) from None
            future.release()
            yield key, index, outcome
            submit(1)


def _connect(distributed: Any, stack: ExitStack, workers: int | None, scheduler: str | None) -> Any:
    address = scheduler or stack.enter_context(
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.ERROR,
            local_directory=stack.enter_context(tempfile.TemporaryDirectory(prefix="bayeda-dask-")),
        )
    )
    try:
        return stack.enter_context(distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise StudyError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
