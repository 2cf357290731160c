"""Ctrl-C and SIGTERM: answer them quickly, but save the work in hand first."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

Result = TypeVar("Result")

_DEFERRAL = 0.8  # seconds that a signal may wait for the end of a step

# The program of a process that kills the one whose id it is given. Its standard input is Python's
# wake-up pipe, to which C code writes the number of each signal at once, even if Python is stuck.
# A zero, or the end of the pipe, calls it off.
_WATCHDOG = r"""
import os, select, sys

SIGINT = b"\x02"
SIGTERM = b"\x0f"
SIGKILL = 9
GRACE_SECONDS = 1.6

def next_signal():
    number = os.read(0, 1)
    if number in (b"", b"\0"):
        sys.exit()
    return number

def hears_more():
    readable, _, _ = select.select([0], [], [], GRACE_SECONDS)
    return bool(readable)

while next_signal() not in (SIGINT, SIGTERM):
    pass
while hears_more():
    next_signal()
os.kill(int(sys.argv[1]), SIGKILL)
"""

_watchdog_pipes: list[int] = []


@contextmanager
def kill_after_grace() -> Iterator[None]:
    """Kill this process if it is still in the block 1.6 s after a Ctrl-C or a SIGTERM.

    A library can keep Python from handling a signal. This is only for commands, which own their
    process. Files are written atomically, so none is damaged.
    """
    if os.name != "posix":
        yield
        return
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    program = [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(os.getpid())]
    with subprocess.Popen(program, stdin=reading, start_new_session=True):
        os.close(reading)
        previous_fd = signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
        _watchdog_pipes.append(writing)
        try:
            yield
        finally:
            signal.set_wakeup_fd(previous_fd)
            _call_off_watchdog()


def _call_off_watchdog() -> None:
    while _watchdog_pipes:
        signal.set_wakeup_fd(-1)
        pipe = _watchdog_pipes.pop()
        os.write(pipe, b"\0")
        os.close(pipe)


@contextmanager
def saving_on_signal(save: Callable[[], None] | None) -> Iterator[list[int]]:
    """Hold back Ctrl-C and SIGTERM until the block has ended and `save` has been called.

    The block gets the list of the signals that have arrived, and should end once there is one. It
    is interrupted if it does not end soon, or at a second signal. Nothing is held back if `save` is
    None, or outside the main thread.
    """
    caught: list[int] = []
    previous_handlers: dict[int, Any] = {}
    timer = threading.Timer(_DEFERRAL, lambda: _signal_main_thread(caught[0]))

    def hold_back(number: int, frame: object) -> None:
        caught.append(number)
        if len(caught) > 1:
            raise _Overdue
        timer.start()

    if save is not None and threading.current_thread() is threading.main_thread():
        for number in signal.SIGINT, signal.SIGTERM:
            if signal.getsignal(number) not in (None, signal.SIG_IGN):
                previous_handlers[number] = signal.signal(number, hold_back)
    try:
        yield caught
    except _Overdue:
        pass
    finally:
        timer.cancel()
        while previous_handlers:
            signal.signal(*previous_handlers.popitem())
    if caught and save is not None:
        _call_off_watchdog()
        save()
        signal.raise_signal(caught[0])


def _signal_main_thread(number: int) -> None:
    if hasattr(signal, "pthread_kill"):  # that also wakes it from a wait
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        signal.raise_signal(number)


class _Overdue(KeyboardInterrupt):
    """Ends a step that takes too long after a signal."""


def interruptibly(work: Callable[[], Result], stop: Callable[[], None]) -> Result:
    """Run a long kernel on another thread, so that this one can take a signal and call `stop`."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        while thread.is_alive():
            thread.join(0.1)
    except BaseException:
        stop()
        raise
    return future.result()
