"""Run a task in another process, which can be killed when the task overruns its time.

The process is a fresh interpreter that imports nothing of the caller's script, so no ``__main__``
guard is needed. Its threads are pinned to one. It is reused until it has to be killed.
"""

import atexit
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from contextvars import ContextVar
from time import monotonic
from typing import IO, Any

import cloudpickle

from qpcorrect.runtime.serving import serve
from qpcorrect.runtime.threads import THREAD_VARIABLES

Clock = Callable[[], AbstractContextManager[None]]  # a task enters it for the part that is limited

_PREPARATION_SECONDS = 600.0  # off the clock: imports, compiling, and checks
_GRACE_SECONDS = 0.25  # for the way back, which the limit does not count
_PROGRAM = (
    f"import sys; sys.path[:] = sys.argv[2:]; from {serve.__module__} import serve; "
    "serve(int(sys.argv[1]))"
)


class Cancelled(Exception):
    """The job that this thread works for has been cancelled."""


class WorkerDied(Exception):
    """The task raised an exception, or ended its process."""


class Overran(TimeoutError):
    """The task passed its time limit. Its argument is the last result offered, or None."""


class _Worker:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *map(str, [os.getpid(), *sys.path])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(THREAD_VARIABLES, "1"),
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )
        assert self.process.stdin is not None
        self.requests = self.process.stdin
        self.replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=[self.process.stdout], daemon=True).start()
        self.job: str | None = None
        _living.add(self)

    def run(self, task: bytes, limit: float | None) -> Any:
        with suppress(BrokenPipeError):  # the listener reports the death
            pickle.dump((sys.path, task, limit), self.requests)
            self.requests.flush()
        kind, content, offered, deadline = "clock", None, None, 0.0
        while kind in ("clock", "offer"):
            if kind == "offer":
                offered = content
            else:
                deadline = monotonic() + (
                    _PREPARATION_SECONDS if content is None else content + _GRACE_SECONDS
                )
            try:
                kind, content = self.replies.get(
                    timeout=limit and min(max(deadline - monotonic(), 0), 1e6)
                )
            except queue.Empty:
                raise Overran(offered) from None
        if kind != "done":
            raise WorkerDied(content or self._cause_of_death())
        return content

    def close(self) -> None:
        _living.discard(self)
        self.process.kill()
        self.process.wait()
        with suppress(OSError, ValueError):
            self.requests.close()

    def _listen(self, stream: IO[bytes]) -> None:
        with stream, suppress(Exception):
            while True:
                self.replies.put(pickle.load(stream))
        self.replies.put(("gone", None))

    def _cause_of_death(self) -> str:
        try:
            code = self.process.wait(5)
        except subprocess.TimeoutExpired:
            return "the worker process stopped answering"
        if code >= 0:
            return f"the worker process exited with status {code}"
        hint = "; it may have run out of memory" if -code == signal.SIGKILL else ""
        return f"the worker process was ended by signal {-code} ({signal.strsignal(-code)}){hint}"


_living: set[_Worker] = set()
_idle: list[_Worker] = []
_job: ContextVar[str | None] = ContextVar("job", default=None)
_cancelled: set[str] = set()


def run_for_job(job: str, work: Callable[[Any], Any], task: Any) -> Any:
    """``work(task)``, whose worker processes `cancel_job` can end."""
    token = _job.set(job)
    try:
        return work(task)
    finally:
        _job.reset(token)


def cancel_job(job: str) -> None:
    """Kill the job's worker processes here, and let it start no more."""
    _cancelled.add(job)
    for worker in list(_living):
        if worker.job == job:
            worker.process.kill()


def run_in_worker(task: Callable[[Clock], Any], limit: float | None = None) -> Any:
    """``task(clock)``. Raises Overran if it stays in the clock for over `limit` seconds."""
    packed = cloudpickle.dumps(task)
    worker = _available_worker()
    worker.job = job = _job.get()
    try:
        if job in _cancelled:
            raise Cancelled
        result = worker.run(packed, limit)
    except BaseException:
        worker.close()  # or a late reply would be taken for that of the next task
        if job in _cancelled:
            raise Cancelled from None
        raise
    worker.job = None
    _idle.append(worker)
    return result


def _available_worker() -> _Worker:
    while True:
        try:
            worker = _idle.pop()
        except IndexError:
            return _Worker()
        if worker.process.poll() is None:
            return worker
        worker.close()


@atexit.register
def close_workers() -> None:
    _idle.clear()
    for worker in list(_living):
        worker.close()


def _disown_workers() -> None:
    _idle.clear()
    _living.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_workers)
