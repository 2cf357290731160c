"""Call libraries that change the whole process while they run, one thread at a time.

OSQP and SCS swap the handler of Ctrl-C, some libraries print whatever they are told, and the
wrappers warn of what their status says anyway. Undoing that is safe only if calls do not overlap.
"""

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.RLock()


class _MutedStdout:
    """Stands in for standard output, and drops what the thread that made it writes."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.muted_thread: int | None = threading.get_ident()

    def write(self, text: str) -> int:
        if threading.get_ident() == self.muted_thread:
            return len(text)
        return int(self.stream.write(text))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def silenced() -> Iterator[None]:
    """A block in which this thread prints nothing, and no other thread is in such a block.

    It is a generator because Ctrl-C can make Python skip an `__exit__`, but not a generator's end.
    """
    with _lock:
        stand_in = _MutedStdout(sys.stdout)
        try:
            sys.stdout = stand_in
            yield
        finally:
            stand_in.muted_thread = None  # in case another thread has kept the stand-in
            if sys.stdout is stand_in:
                sys.stdout = stand_in.stream


@contextmanager
def without_warnings(*packages: str) -> Iterator[None]:
    """A block in which this thread prints nothing, and these packages' warnings are ignored."""
    pattern = "|".join(["qpcorrect_solvers", *packages])
    with silenced(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=rf"({pattern})\b")
        yield


def _reset_in_child() -> None:
    """End a silenced block after a fork, since its thread may not exist in the child."""
    global _lock
    _lock = threading.RLock()
    if isinstance(sys.stdout, _MutedStdout):
        sys.stdout = sys.stdout.stream


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_child)
