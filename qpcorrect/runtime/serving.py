"""What runs inside a worker process."""

import gc
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from qpcorrect.errors import first_line


class _Line:
    """A worker's line to its parent. In any other process there is none."""

    replies: IO[bytes] | None = None
    deadline: float | None = None  # while a limited clock runs

    def send(self, kind: str, content: Any = None) -> None:
        assert self.replies is not None
        self.replies.write(pickle.dumps((kind, content)))
        self.replies.flush()

    def start_clock(self, seconds: float | None) -> None:
        self.deadline = None if seconds is None else time.monotonic() + seconds
        self.send("clock", seconds)
        _set_alarm(seconds)


_line = _Line()


def offer(make_result: Callable[[], Any]) -> None:
    """In a worker with a time limit, leave the parent a result in case the limit comes first."""
    if _line.deadline is not None:
        _line.send("offer", make_result())


def restart_clock(limit: float | None) -> None:
    """In a worker with a time limit, let the limit count from now."""
    if _line.deadline is not None:
        _line.start_clock(limit)


@contextmanager
def off_the_clock() -> Iterator[None]:
    """In a worker, stop the time limit's clock during the block."""
    if _line.deadline is None:
        yield
        return
    left = max(_line.deadline - time.monotonic(), 1e-3)
    _line.start_clock(None)
    try:
        yield
    finally:
        _line.start_clock(left)


def serve(parent: int) -> None:
    requests, _line.replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    silence = os.open(os.devnull, os.O_RDWR)
    os.dup2(silence, 0)
    os.dup2(silence, 1)  # some libraries print whatever they are told
    _end_with_parent(parent)
    _volunteer_for_the_memory_killer()

    @contextmanager
    def clock() -> Iterator[None]:
        _line.start_clock(limit)
        gc.disable()
        try:
            yield
        finally:
            gc.enable()
            _line.start_clock(None)

    with suppress(EOFError, BrokenPipeError):
        while True:
            sys.path[:], task, limit = pickle.load(requests)
            try:
                _line.send("done", pickle.loads(task)(clock))
            except Exception as error:
                _line.send("failed", first_line(error))
    os._exit(0)


def _end_with_parent(pid: int) -> None:
    """The parent is watched by its number, since on Windows an orphan's own stays as it was."""
    import psutil

    def watch() -> None:
        with suppress(psutil.Error):
            parent = psutil.Process(pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _set_alarm(limit: float | None) -> None:
    """The parent enforces the limit. This ends a solver that hangs in C and outlives it."""
    if hasattr(signal, "alarm"):
        signal.alarm(0 if limit is None else int(min(limit, 1e6)) + 10)


def _volunteer_for_the_memory_killer() -> None:
    """If a task exhausts the memory, Linux should end this process and not its parent."""
    with suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
        score.write("1000")
