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
from typing import Any

from qpcorrect.errors import first_line


def serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    silence = os.open(os.devnull, os.O_RDWR)
    os.dup2(silence, 0)
    os.dup2(silence, 1)  # some libraries print whatever they are told
    _end_with_parent()
    _volunteer_for_the_memory_killer()

    def reply(kind: str, content: Any = None) -> None:
        replies.write(pickle.dumps((kind, content)))
        replies.flush()

    @contextmanager
    def clock() -> Iterator[None]:
        reply("started")
        _set_alarm(limit)
        gc.disable()
        try:
            yield
        finally:
            gc.enable()
            _set_alarm(None)

    with suppress(EOFError, BrokenPipeError):
        while True:
            sys.path[:], task, limit = pickle.load(requests)
            try:
                reply("done", pickle.loads(task)(clock))
            except Exception as error:
                reply("failed", first_line(error))
    os._exit(0)


def _end_with_parent() -> None:
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1.0)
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
