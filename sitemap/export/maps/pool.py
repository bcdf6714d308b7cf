"""Draws figures on the other cores, while this process writes the data.

The pool is loky's, which imports no `__main__` and so works from a notebook or from a script with
no main guard. It only ever saves time: a job that it does not start is done in this process.
"""

import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from sitemap.parallel import cores

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

Files = dict[str, bytes]
Job = Callable[[], Files]

SWITCH = "SITEMAP_ONE_PROCESS"  # set this environment variable to do without the pool
MOST_WORKERS = 3  # each takes 200 MB, and more would hardly shorten a run
IDLE_SECONDS = 30  # a worker then ends, so none outlives a run that was killed


class FigureQueue:
    """The pool takes jobs from the front as they come, and `finish` takes them from the back."""

    def __init__(self, pool: "ProcessPoolExecutor | None" = None) -> None:
        self._pool = pool
        self._jobs: list[tuple[Job, Future[Files]]] = []

    def submit(self, jobs: Iterable[Job]) -> None:
        for job in jobs:
            future: Future[Files] = Future()
            if self._pool is not None:
                with suppress(BrokenExecutor):
                    future = self._pool.submit(job)
            self._jobs.append((job, future))

    def finish(self) -> Iterator[tuple[Files, float]]:
        """The files of each job, with the share of the jobs that is done."""
        for count, (job, future) in enumerate(reversed(self._jobs), start=1):
            try:
                files = job() if future.cancel() else future.result()
            except BrokenExecutor:
                files = job()
            yield files, count / len(self._jobs)

    def close(self) -> None:
        """Drop the jobs that have not started, and end the workers."""
        for _, future in self._jobs:
            future.cancel()
        if self._pool is not None:
            # Loky cannot kill its workers once a job has been cancelled; they then end unaided.
            self._pool.shutdown(wait=False, kill_workers=not self._jobs)


@contextmanager
def figure_queue(wanted: bool = True) -> Iterator[FigureQueue]:
    """Open this before the analysis, so that the workers have done their imports by its end."""
    # Inside a desktop GIS, sys.executable is that program and not Python.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not wanted or not is_python or cores() < 2 or os.environ.get(SWITCH):
        yield FigureQueue()
        return
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        min(cores() - 1, MOST_WORKERS),
        timeout=IDLE_SECONDS,
        initializer=_prepare_worker,
        env={"OPENBLAS_NUM_THREADS": "1"},
    )
    queue = FigureQueue(pool)
    try:
        pool.submit(int)  # workers start with the first task
        yield queue
    finally:
        queue.close()


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process answers Ctrl+C, and ends it
    import_module("sitemap.export.maps.figures")
