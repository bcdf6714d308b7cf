"""Runs independent tasks on this machine's cores or on a Dask cluster, and reports progress."""

import gc
import os
import signal
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from sitemap.errors import InputError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Returned = TypeVar("Returned")
Progress = Callable[[str, float], None]  # takes the name of a stage, and the share that is done

CONNECT_SECONDS = 15
PIECE_CELLS = 131_072
HALFWAY_TASKS = 100  # after so many, a stage is shown as half done


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra to one thread.

    Small matrices run faster on one thread each, and the digits do not vary with the cores.
    """
    with _libraries().limit(limits=1):
        yield


def _in_order(submit: Callable[[Item], Any], items: Iterable[Item], ahead: int) -> Iterator[Any]:
    """Submit a task for each item, and yield the answers in order.

    Only a few tasks wait at a time, which bounds memory and lets an interrupt stop the rest.
    """
    waiting: deque[Any] = deque()
    for item in items:
        waiting.append(submit(item))
        if len(waiting) > ahead:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


class Workers:
    """Runs tasks on this machine's cores.

    `map` yields `task(shared, item)` for each item, in order. Tasks must not change `shared`.
    """

    def map(
        self, task: Callable[[Shared, Item], Returned], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Returned]:
        with one_blas_thread(), ThreadPoolExecutor(cores()) as pool:
            yield from _in_order(lambda item: pool.submit(task, shared, item), items, 4 * cores())


def in_pieces(task: Callable[[slice], Returned], cells: int) -> Iterator[Returned]:
    """The task's answers for pieces of a grid, on this machine's cores.

    Arithmetic on a piece stays in the processor's cache, and needs no grid-sized temporaries.
    """
    pieces = [slice(start, start + PIECE_CELLS) for start in range(0, cells, PIECE_CELLS)]
    with ThreadPoolExecutor(cores()) as pool:
        yield from _in_order(lambda piece: pool.submit(task, piece), pieces, 4 * cores())


def prepare_process(module: str) -> None:
    """Leave Ctrl+C to the main process, and then load the module of a worker process's jobs.

    This module loads at once, so the worker is not interrupted during its slow imports.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    import_module(module)
    gc.freeze()  # what is loaded now is not searched for garbage, not even when the process ends


def in_process(job: Callable[[], Returned]) -> Returned:
    """Do a job in a worker process, and free what it leaves before the next."""
    answer = job()
    gc.collect()
    return answer


class _Parcel:
    """Keeps Dask from looking inside what it carries."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _remote(task: Callable[[Any, Any], Any], shared: _Parcel, item: _Parcel) -> Any:
    _libraries().limit(limits=1)  # left in force: the worker's other threads are running tasks too
    return task(shared.content, item.content)


def _same(parcel: _Parcel) -> _Parcel:
    return parcel


class ClusterWorkers(Workers):
    """Runs tasks on a Dask cluster."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def map(
        self, task: Callable[[Shared, Item], Returned], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Returned]:
        def submit(function: Callable[..., Any], *arguments: Any) -> Any:
            return self._client.submit(function, *arguments, key=f"sitemap-{uuid.uuid4().hex}")

        # As a task rather than scattered data, it can be made again if its worker dies.
        parcel = submit(_same, _Parcel(shared))
        ahead = 8 * max(1, sum(self._client.nthreads().values()))
        yield from _in_order(
            lambda item: submit(_remote, task, parcel, _Parcel(item)), items, ahead
        )


@contextmanager
def open_workers(scheduler: str | None) -> Iterator[Workers]:
    """Connect to the Dask scheduler at an address; with none, use this machine's cores."""
    if scheduler is None:
        yield Workers()
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "sitemap-sediment[dask]".') from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r}. Give its address as tcp://host:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {scheduler} has no workers. Start some."
            ) from None
        yield ClusterWorkers(client)


def quiet(stage: str, done: float) -> None:
    """Take a report of progress, and show nothing."""


class Stages(Workers):
    """Workers that move the progress on with each task, ever more slowly towards a stage's end."""

    def __init__(self, workers: Workers, progress: Progress) -> None:
        self._workers, self._progress = workers, progress
        self._stage: tuple[str, float, float] | None = None
        self._tasks = 0

    def begin(self, name: str, start: float, end: float) -> None:
        self._stage, self._tasks = (name, start, end), 0
        self._progress(name, start)

    def map(
        self, task: Callable[[Shared, Item], Returned], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Returned]:
        for answer in self._workers.map(task, shared, items):
            if self._stage is not None:
                name, start, end = self._stage
                self._tasks += 1
                share = self._tasks / (self._tasks + HALFWAY_TASKS)
                self._progress(name, start + share * (end - start))
            yield answer
