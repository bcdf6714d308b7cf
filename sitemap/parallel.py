"""Runs independent tasks on this machine's cores or on a Dask cluster, and reports progress."""

import os
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from sitemap.errors import InputError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")

CONNECT_SECONDS = 15
PIECE_CELLS = 131_072


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Small matrices run faster on one thread each, and the digits do not vary with the cores."""
    with _libraries().limit(limits=1):
        yield


def _in_order(submit: Callable[[Item], Any], items: Iterable[Item], ahead: int) -> Iterator[Any]:
    """Only a few tasks wait at a time, which bounds memory and lets an interrupt stop the rest."""
    waiting: deque[Any] = deque()
    for item in items:
        waiting.append(submit(item))
        if len(waiting) > ahead:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


class Workers:
    """`map` yields `task(shared, item)` for each item, in order. Tasks must not change `shared`."""

    def map(
        self, task: Callable[[Shared, Item], Answer], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Answer]:
        with one_blas_thread(), ThreadPoolExecutor(cores()) as pool:
            yield from _in_order(lambda item: pool.submit(task, shared, item), items, 4 * cores())


def in_pieces(task: Callable[[slice], Answer], cells: int) -> Iterator[Answer]:
    """The task's answers for pieces of a grid, on this machine's cores.

    Arithmetic on a piece stays in the processor's cache, and needs no grid-sized temporaries.
    """
    pieces = [slice(start, start + PIECE_CELLS) for start in range(0, cells, PIECE_CELLS)]
    with ThreadPoolExecutor(cores()) as pool:
        yield from _in_order(lambda piece: pool.submit(task, piece), pieces, 4 * cores())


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
    def __init__(self, client: Any) -> None:
        self._client = client

    def map(
        self, task: Callable[[Shared, Item], Answer], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Answer]:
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


HALFWAY_TASKS = 100


class Stages(Workers):
    """Workers that move the progress on with each task, ever more slowly towards a stage's end."""

    def __init__(self, workers: Workers, report: Callable[[str, float], None]) -> None:
        self._workers, self._report = workers, report
        self._stage: tuple[str, float, float] | None = None
        self._tasks = 0

    def begin(self, name: str, start: float, end: float) -> None:
        self._stage, self._tasks = (name, start, end), 0
        self._report(name, start)

    def map(
        self, task: Callable[[Shared, Item], Answer], shared: Shared, items: Iterable[Item]
    ) -> Iterator[Answer]:
        for answer in self._workers.map(task, shared, items):
            if self._stage is not None:
                name, start, end = self._stage
                self._tasks += 1
                share = self._tasks / (self._tasks + HALFWAY_TASKS)
                self._report(name, start + share * (end - start))
            yield answer
