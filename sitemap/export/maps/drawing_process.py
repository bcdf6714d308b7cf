"""Draws figures in a second process, while the first writes the data.

The process is a plain `python -m` that reads pickled jobs. Unlike multiprocessing, it imports no
`__main__`, so it works from a notebook or a script with no main guard, on every system. It only
ever saves time: a job that it does not finish is done here, where any error is raised as usual.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sitemap.parallel import cores

Files = dict[str, bytes]
Job = Callable[[], Files]

SWITCH = "SITEMAP_ONE_PROCESS"  # set this environment variable to do without the second process


class FigureQueue:
    """The second process takes jobs from the front as they come; `finish` takes from the back."""

    def __init__(self, process: "subprocess.Popen[bytes] | None" = None) -> None:
        self._waiting: deque[Job] = deque()
        self._done: deque[Files] = deque()
        self._added, self._submitted = threading.Semaphore(0), 0
        self._busy = threading.Lock()  # held while the second process has a job
        self._feeder = threading.Thread(target=self._feed, args=(process,), daemon=True)
        if process is not None:
            self._feeder.start()

    def submit(self, jobs: Iterable[Job]) -> None:
        for job in jobs:
            self._submitted += 1
            self._waiting.append(job)
            self._added.release()

    def finish(self) -> Iterator[tuple[Files, float]]:
        """The files of each job, with the share of the jobs that is done."""
        for count in range(1, self._submitted + 1):
            if not self._done and not self._draw_one():
                with self._busy:
                    pass
                if not self._done:
                    self._draw_one()
            yield self._done.popleft(), count / self._submitted

    def _draw_one(self) -> bool:
        try:
            job = self._waiting.pop()
        except IndexError:
            return False
        self._done.append(job())
        return True

    def _feed(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin and process.stdout
        with suppress(Exception):  # the process has died or was stopped, or a job does not pickle
            pickle.load(process.stdout)  # it has finished its imports
            while self._added.acquire():
                with self._busy:
                    job = self._waiting.popleft()  # the feeder ends if there is none left
                    try:
                        process.stdin.write(pickle.dumps(job))
                        process.stdin.flush()
                        self._done.append(pickle.load(process.stdout))
                    except Exception:
                        self._waiting.append(job)
                        raise

    def close(self) -> None:
        self._waiting.clear()
        self._added.release()
        if self._feeder.is_alive():
            self._feeder.join()


@contextmanager
def figure_queue(wanted: bool = True) -> Iterator[FigureQueue]:
    """Open this before the analysis, so that the second process has done its imports by the end."""
    process = _start() if wanted else None
    queue = FigureQueue(process)
    try:
        yield queue
    finally:
        if process is not None:
            process.kill()
            queue.close()
            with suppress(OSError), process:  # closes its pipes, and waits for it
                pass


def _start() -> "subprocess.Popen[bytes] | None":
    # Inside a desktop GIS, sys.executable is that program and not Python.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if os.environ.get(SWITCH) or cores() < 2 or not is_python:
        return None
    paths = [str(Path(__file__).parents[3]), *(str(path) for path in sys.path if path)]
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            pipesize=2**20,  # a whole job, so that neither side waits for the other piece by piece
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None


def _serve() -> None:
    """Runs until its input ends, as it does when the first process dies."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    import sitemap.export.maps.figures  # noqa: F401

    answer: Files = {}
    while True:
        answers.write(pickle.dumps(answer))
        answers.flush()
        answer = pickle.load(sys.stdin.buffer)()


if __name__ == "__main__":
    _serve()
