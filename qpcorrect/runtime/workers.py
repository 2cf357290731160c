"""Run a task in another process, which can be killed when the task overruns its time.

The process is a fresh interpreter that imports nothing of the caller's script, so no ``__main__``
guard is needed. Its threads are pinned to one, unless a task asks otherwise. It is reused until it
has to be killed.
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
from contextlib import suppress
from contextvars import ContextVar
from time import monotonic
from typing import IO, Any

import cloudpickle

from qpcorrect.runtime.clock import Clock
from qpcorrect.runtime.patching import STARTUP_VARIABLE
from qpcorrect.runtime.serving import Reply, Request, serve
from qpcorrect.runtime.terminal import tell_once
from qpcorrect.runtime.threads import THREAD_VARIABLES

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
    """The task passed its time limit."""


def _environment(is_pinned: bool) -> dict[str, str]:
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES if is_pinned else (), "1")
    environment.pop(STARTUP_VARIABLE, None)
    return environment


def _working_directory() -> str | None:
    try:
        return os.getcwd()
    except OSError:
        return None


class _Worker:
    def __init__(self, is_pinned: bool) -> None:
        self.is_pinned = is_pinned
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, str(os.getpid()), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_environment(is_pinned),
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )
        assert self.process.stdin is not None
        self.requests = self.process.stdin
        self.replies: queue.SimpleQueue[tuple[Reply, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=[self.process.stdout], daemon=True).start()
        self.job: str | None = None
        _living.add(self)

    def run(self, task: bytes, limit: float | None, on_offer: Callable[[Any], None] | None) -> Any:
        request = Request(task, limit, sys.path, _working_directory(), _environment(self.is_pinned))
        with suppress(BrokenPipeError):  # the listener reports the death
            pickle.dump(request, self.requests)
            self.requests.flush()
        deadline = None if limit is None else monotonic() + _PREPARATION_SECONDS
        while True:
            kind, content = self._next_reply(deadline)
            if kind is Reply.DONE:
                return content
            if kind is Reply.FAILED:
                raise WorkerDied(content)
            if kind is Reply.GONE:
                raise WorkerDied(self._cause_of_death())
            if kind is Reply.CLOCK:
                allowed = _PREPARATION_SECONDS if content is None else content + _GRACE_SECONDS
                deadline = monotonic() + allowed
            elif kind is Reply.NOTICE:
                tell_once(content)
            elif on_offer is not None:
                on_offer(content)

    def _next_reply(self, deadline: float | None) -> tuple[Reply, Any]:
        if deadline is None:
            return self.replies.get()
        try:
            return self.replies.get(timeout=min(max(deadline - monotonic(), 0), 1e6))
        except queue.Empty:
            raise Overran from None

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
        self.replies.put((Reply.GONE, None))

    def _cause_of_death(self) -> str:
        try:
            code = self.process.wait(5)
        except subprocess.TimeoutExpired:
            return "the worker process stopped answering"
        if code >= 0:
            return f"the worker process exited with status {code}"
        cause = f"the worker process was ended by signal {-code} ({signal.strsignal(-code)})"
        if -code == signal.SIGKILL:
            cause += "; it may have run out of memory"
        return cause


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


def run_in_worker(
    task: Callable[[Clock], Any],
    limit: float | None = None,
    on_offer: Callable[[Any], None] | None = None,
    is_pinned: bool = True,
) -> Any:
    """``task(clock)``, in a worker process. `on_offer` gets each result that the task offers.

    Raises:
        Overran: If the task's clock runs for over `limit` seconds.
        WorkerDied: If the task raises an exception, or crashes.
    """
    packed = cloudpickle.dumps(task)
    worker = _available_worker(is_pinned)
    job = _job.get()
    worker.job = job
    try:
        if job in _cancelled:
            raise Cancelled
        result = worker.run(packed, limit, on_offer)
    except BaseException:
        worker.close()  # or a late reply would be taken for that of the next task
        if job in _cancelled:
            raise Cancelled from None
        raise
    worker.job = None
    _idle.append(worker)
    return result


def _available_worker(is_pinned: bool) -> _Worker:
    while True:
        try:
            worker = _idle.pop()
        except IndexError:
            return _Worker(is_pinned)
        if worker.process.poll() is None and worker.is_pinned == is_pinned:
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
