"""Solves in another process, which can be killed when a backend overruns its time.

The process is a fresh interpreter that imports nothing of the caller's script, so no ``__main__``
guard is needed. It is reused until it has to be killed, and ends when its parent does.
"""

import atexit
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import PathFinder
from typing import IO, TYPE_CHECKING, Any

import cloudpickle

from qpcorrect.base.errors import InputError, first_line
from qpcorrect.base.threads import THREAD_VARIABLES
from qpcorrect.qp.backend import Backend
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.solution import Solution, Status

if TYPE_CHECKING:
    from qpcorrect.qp.dispatch import Problem

_PREPARATION_SECONDS = 600.0  # to import a backend and compile its kernels
_GRACE_SECONDS = 0.25  # for verification and the way back, which the limit does not count
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from qpcorrect.qp.serving import serve; serve()"


class Worker:
    """One process, with its threads pinned to one, that solves what it is sent."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._held: Problem | None = None  # the problem that the process already has

    def solve(self, problem: "Problem", plan: Plan, start: Solution | None = None) -> Solution:
        """As `dispatch`. A hang is ``time-limit``, and the death of the process is ``error``."""
        limit = plan.time_limit
        try:
            self._send(problem, plan, start)
            reply = self._replies.get(timeout=_PREPARATION_SECONDS)
            if reply == "ready":
                wait = None if limit is None else min(limit + _GRACE_SECONDS, 1e6)
                reply = self._replies.get(timeout=wait)
        except queue.Empty:
            self.close()
            return _overrun(plan, problem)
        except BrokenPipeError:
            reply = None
        except BaseException:
            self.close()  # or the reply would be taken for that of the next request
            raise
        if isinstance(reply, Solution):
            return _overrun(plan, problem) if limit is not None and reply.seconds > limit else reply
        message = reply or self._cause_of_death()
        self.close()
        strategy = plan.strategy_for(problem.structure)
        return Solution(Status.ERROR, Status.ERROR, message=message, strategy=strategy)

    def close(self) -> None:
        process, self._process, self._held = self._process, None, None
        if process is not None and process.stdin is not None:
            process.kill()
            process.wait()
            with suppress(BrokenPipeError):
                process.stdin.close()

    def _send(self, problem: "Problem", plan: Plan, start: Solution | None) -> None:
        backend = pack_backend(plan.backend) if plan.registered else None
        if self._process is None or self._process.poll() is not None:
            self._start()
        assert self._process is not None
        assert self._process.stdin is not None
        new = None if problem is self._held else problem
        settings = plan.solver, plan.tol, plan.strategy, plan.max_iter, dict(plan.options)
        pickle.dump((sys.path, new, backend, cloudpickle.dumps(settings), start), self._process.stdin)
        self._process.stdin.flush()
        self._held = problem

    def _start(self) -> None:
        self.close()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(THREAD_VARIABLES, "1"),
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )
        self._replies = queue.SimpleQueue()
        arguments = self._process.stdout, self._replies
        threading.Thread(target=_listen, args=arguments, daemon=True).start()

    def _cause_of_death(self) -> str:
        assert self._process is not None
        try:
            code = self._process.wait(5)
        except subprocess.TimeoutExpired:
            return "the solver's process stopped answering"
        if code >= 0:
            return f"the solver's process exited with status {code}"
        hint = "; it may have run out of memory" if -code == signal.SIGKILL else ""
        return f"the solver's process was ended by signal {-code} ({signal.strsignal(-code)}){hint}"


def _listen(stream: IO[bytes], replies: "queue.SimpleQueue[Any]") -> None:
    with stream, suppress(EOFError, pickle.UnpicklingError, OSError):
        while True:
            replies.put(pickle.load(stream))
    replies.put(None)


def _overrun(plan: Plan, problem: "Problem") -> Solution:
    limit = plan.time_limit or _PREPARATION_SECONDS
    return Solution(
        Status.TIME_LIMIT,
        Status.TIME_LIMIT,
        seconds=limit,
        message=f"no answer within {limit:g} s",
        strategy=plan.strategy_for(problem.structure),
    )


def pack_backend(backend: Backend) -> bytes:
    """The backend for another process, with its code if that process could not import it."""
    module = sys.modules.get(type(backend).__module__)
    importable = module is None or PathFinder.find_spec(module.__name__.partition(".")[0])
    with _by_value(None if importable or type(backend).__module__.startswith("qpcorrect") else module):
        try:
            return bytes(cloudpickle.dumps(backend))
        except Exception as error:
            raise InputError(
                f"the backend {type(backend).__name__} cannot be sent to a worker process "
                f"({first_line(error)}); let it create such objects inside `solve`"
            ) from error


@contextmanager
def _by_value(module: Any) -> Iterator[None]:
    if module is None:
        yield
        return
    with _lock:
        cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            cloudpickle.unregister_pickle_by_value(module)


_lock = threading.Lock()
_idle: list[Worker] = []


@contextmanager
def shared_worker() -> Iterator[Worker]:
    """A worker that nobody else uses during the block, and that is kept for later."""
    with _lock:
        worker = _idle.pop() if _idle else Worker()
    try:
        yield worker
    finally:
        _idle.append(worker)


@atexit.register
def close_idle_workers() -> None:
    while _idle:
        _idle.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # they remain the parent's
