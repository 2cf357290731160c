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
# It hears of signals through Python's wake-up pipe, which C code writes to at once. A zero, or the
# end of the pipe, calls it off.
_WATCHDOG = """
import os, select, sys
while (number := os.read(0, 1)) not in (b"", b"\\0"):
    if number in b"\\2\\17":
        while select.select([0], [], [], 1.6)[0]:
            if os.read(0, 1) in (b"", b"\\0"):
                sys.exit()
        sys.exit(os.kill(int(sys.argv[1]), 9))
"""

_watchdog_pipes: list[int] = []


@contextmanager
def killed_if_deaf() -> Iterator[None]:
    """Kill this process soon after a signal, should a library keep Python from answering it.

    That is for commands, which own their process. Files are written atomically, so none is damaged.
    """
    if os.name != "posix":
        yield
        return
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    program = [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(os.getpid())]
    with subprocess.Popen(program, stdin=reading, start_new_session=True):
        os.close(reading)
        before = signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
        _watchdog_pipes.append(writing)
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
            _call_off_watchdog()


def _call_off_watchdog() -> None:
    while _watchdog_pipes:
        signal.set_wakeup_fd(-1)
        os.write(pipe := _watchdog_pipes.pop(), b"\0")
        os.close(pipe)


@contextmanager
def saving_on_signal(save: Callable[[], None] | None) -> Iterator[list[int]]:
    """A list that fills when a signal arrives. When the block then ends, `save` is called, and the
    signal takes effect.

    A block that does not end soon is interrupted, and so it is by a second signal.
    """
    caught: list[int] = []
    before: dict[int, Any] = {}
    timer = threading.Timer(_DEFERRAL, lambda: _signal_main_thread(caught[0]))

    def note(number: int, frame: object) -> None:
        caught.append(number)
        if len(caught) > 1:
            raise _Overdue
        timer.start()

    if save is not None and threading.current_thread() is threading.main_thread():
        for number in signal.SIGINT, signal.SIGTERM:
            if signal.getsignal(number) not in (None, signal.SIG_IGN):
                before[number] = signal.signal(number, note)
    try:
        yield caught
    except _Overdue:
        pass
    finally:
        timer.cancel()
        while before:
            signal.signal(*before.popitem())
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

    (thread := threading.Thread(target=run, daemon=True)).start()
    try:
        while thread.is_alive():
            thread.join(0.1)
    except BaseException:
        stop()
        raise
    return future.result()
