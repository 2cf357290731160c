"""What runs inside a worker process."""

import gc
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from functools import partial
from typing import IO, Any, NamedTuple

from qpcorrect.errors import first_line
from qpcorrect.runtime.clock import Clock
from qpcorrect.runtime.terminal import forward_notices


class Request(NamedTuple):
    """A task, with all that may have changed in the parent since the worker was started."""

    task: bytes  # a pickled function of a `Clock`, which may need `search_path` to be unpickled
    limit: float | None
    search_path: list[str]
    folder: str | None  # the working directory, or None if it has been deleted
    environment: dict[str, str]


class Reply(Enum):
    """The kinds of message to the parent. Each comes with some content."""

    CLOCK = auto()  # the seconds that are left, or None while the limit does not apply
    OFFER = auto()  # the best result so far
    NOTICE = auto()  # a sentence for the user
    DONE = auto()  # the result
    FAILED = auto()  # the exception, in one line
    GONE = auto()  # nothing; the parent's listener adds this when the process has ended


class _WorkerClock(Clock):
    """Tells the parent, which enforces the limit, when the clock starts and stops."""

    has_parent = True

    def __init__(self, replies: IO[bytes], limit: float | None) -> None:
        self._replies = replies
        self._limit = limit
        self._deadline: float | None = None

    @contextmanager
    def running(self) -> Iterator[None]:
        self.restart()
        gc.disable()
        try:
            yield
        finally:
            gc.enable()
            self._allow(None)

    @contextmanager
    def paused(self) -> Iterator[None]:
        if self._deadline is None:
            yield
            return
        left = max(self._deadline - time.monotonic(), 1e-3)
        self._allow(None)
        try:
            yield
        finally:
            self._allow(left)

    def restart(self) -> None:
        self._allow(self._limit)

    def offer(self, result: Any) -> None:
        _send(self._replies, Reply.OFFER, result)

    def _allow(self, seconds: float | None) -> None:
        if self._limit is None:
            return
        self._deadline = None if seconds is None else time.monotonic() + seconds
        _send(self._replies, Reply.CLOCK, seconds)
        _set_alarm(seconds)


def serve(parent: int) -> None:
    """Run the tasks that arrive on standard input, until the parent process closes it or ends."""
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    silence = os.open(os.devnull, os.O_RDWR)
    os.dup2(silence, 0)
    os.dup2(silence, 1)  # some libraries print whatever they are told
    forward_notices(partial(_send, replies, Reply.NOTICE))
    _end_with_parent(parent)
    _raise_oom_score()
    with suppress(EOFError, BrokenPipeError):
        while True:
            request: Request = pickle.load(requests)
            try:
                _follow_parent(request)
                task = pickle.loads(request.task)
                _send(replies, Reply.DONE, task(_WorkerClock(replies, request.limit)))
            except Exception as error:
                _send(replies, Reply.FAILED, first_line(error))
    os._exit(0)


def _send(replies: IO[bytes], kind: Reply, content: Any) -> None:
    replies.write(pickle.dumps((kind, content)))
    replies.flush()


def _follow_parent(request: Request) -> None:
    """Take on the parent's present search path, working directory and environment."""
    sys.path[:] = request.search_path
    if request.folder is not None:
        os.chdir(request.folder)
    if os.environ != request.environment:
        os.environ.clear()
        os.environ.update(request.environment)


def _end_with_parent(pid: int) -> None:
    """Exit when the process `pid` ends. On Windows, `os.getppid` would not show that."""
    import psutil

    def watch() -> None:
        with suppress(psutil.Error):
            parent = psutil.Process(pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _set_alarm(limit: float | None) -> None:
    """End this process well after the limit, in case a solver hangs in C and the parent is gone."""
    if hasattr(signal, "alarm"):
        signal.alarm(0 if limit is None else int(min(limit, 1e6)) + 10)


def _raise_oom_score() -> None:
    """If a task exhausts the memory, Linux should end this process and not its parent."""
    with suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
        score.write("1000")
