"""Hold Ctrl-C and SIGTERM back until the work in hand is saved."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def deferred_signals(active: bool) -> Iterator[list[int]]:
    """A list that fills when a signal arrives. The signal takes effect when the block ends.

    A second signal takes effect at once.
    """
    caught: list[int] = []
    before: dict[int, Any] = {}

    def release() -> None:
        while before:
            signal.signal(*before.popitem())

    def note(number: int, frame: object) -> None:
        caught.append(number)
        release()

    if active and threading.current_thread() is threading.main_thread():
        for number in signal.SIGINT, signal.SIGTERM:
            if signal.getsignal(number) not in (None, signal.SIG_IGN):
                before[number] = signal.signal(number, note)
    try:
        yield caught
    finally:
        release()
    if caught:
        signal.raise_signal(caught[0])
