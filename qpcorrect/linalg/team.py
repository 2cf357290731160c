"""Helper threads, which join the calling thread inside a kernel. `pieces` is the kernel's side."""

import atexit
import ctypes
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from time import perf_counter, thread_time
from typing import Any

import numpy as np

from qpcorrect.arrays import Index
from qpcorrect.linalg.pieces import ALONE, DONE, LEADER, LED, PATIENCE, TAKEN, WAITED
from qpcorrect.runtime.threads import thread_count

# Helpers are used while they pay. They do not where jobs are short and far apart, or where a busy
# machine takes a core away in the middle of a piece. So the seconds that they save and lose are
# added up, and after a loss the caller works alone for a while: for longer, if it happens again.
_WAKING = 2e-4  # what it costs the caller that they wake, and later linger
_MOST_LOSS, _MOST_CREDIT = 1e-3, 0.03
_REST = 10  # times the loss
_LONGEST_REST = 1.0

_SINGLE = np.zeros(TAKEN + 1, np.int64), np.zeros(1, np.int64), ALONE, 0
_core = getattr(ctypes.PyDLL(None), "sched_getcpu", None) if os.name == "posix" else None


def together(work: Callable[..., Any], pieces: int, *arguments: Any) -> Any:
    """``work(share, *arguments)`` on as many threads as are allowed, and have a piece.

    The result is that of the calling thread.
    """
    if pieces == 1:
        return work(_SINGLE, *arguments)
    counts, team = np.zeros(TAKEN + pieces, np.int64), _team
    helpers = min(thread_count(), pieces) - 1
    if helpers < 1 or perf_counter() < team.rests_until or not team.in_use.acquire(blocking=False):
        return work((counts, team.bell, ALONE, 0), *arguments)
    try:
        return team.run(helpers, work, counts, arguments)
    finally:
        team.in_use.release()


class _Helper(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="qpcorrect", daemon=True)
        self.jobs: SimpleQueue[Any] = SimpleQueue()
        self.cores: set[int] = set()
        self.start()

    def run(self) -> None:
        while job := self.jobs.get():
            self._help(*job)
            del job  # its arrays may be large

    @staticmethod
    def _help(
        work: Callable[..., Any], share: Any, arguments: Any, errors: list[Exception]
    ) -> None:
        try:
            work(share, *arguments)
        except Exception as error:
            errors.append(error)
            share[0][DONE] = 2**62  # its piece will never be handed in

    def keep_to(self, cores: set[int]) -> None:
        if cores and cores != self.cores:
            self.cores = cores
            with suppress(OSError):
                os.sched_setaffinity(self.native_id or 0, cores)


class _Team:
    def __init__(self) -> None:
        self.in_use = threading.Lock()
        self.bell = np.zeros(1, np.int64)
        self.helpers: list[_Helper] = []
        self.credit = self.rest = self.rests_until = self.awake_until = 0.0
        self.loaded: set[Callable[..., Any]] = set()

    def run(self, count: int, work: Callable[..., Any], counts: Any, arguments: Any) -> Any:
        while len(self.helpers) < count:
            self.helpers.append(_Helper())
        # Linux may wake a thread on the core of its waker, where it would only be in the way.
        others = os.sched_getaffinity(0) - {_core()} if _core else set()
        errors: list[Exception] = []
        began, worked = perf_counter(), thread_time()
        for k, helper in enumerate(self.helpers[:count], 1):
            home = k * (counts.size - TAKEN) // (count + 1)
            helper.keep_to(others)
            helper.jobs.put(
                (work, (counts, self.bell, int(self.bell[0]) + 1, home), arguments, errors)
            )
        result = work((counts, self.bell, LEADER, 0), *arguments)
        if errors:
            raise errors[0]
        ended, worked = perf_counter(), thread_time() - worked
        if work in self.loaded:  # a kernel's first call waits for the compiler or the disk
            waking = _WAKING if began > self.awake_until else 0.0
            self._account(_time_alone(counts, worked) - (ended - began) - waking)
        self.loaded.add(work)
        self.awake_until = ended + 1e-9 * PATIENCE
        return result

    def _account(self, saved: float) -> None:
        self.credit += saved
        if self.credit > _MOST_CREDIT:
            self.credit, self.rest = _MOST_CREDIT, 0.0
        elif self.credit < -_MOST_LOSS:
            self.rest = min(max(2 * self.rest, -_REST * self.credit), _LONGEST_REST)
            self.credit, self.rests_until = 0.0, perf_counter() + self.rest


def _time_alone(counts: Index, worked: float) -> float:
    """What the job would have taken without help, from the leader's processor time."""
    busy = max(worked - 1e-9 * int(counts[WAITED]), 0.0)
    return busy * (counts.size - TAKEN) / max(int(counts[LED]), 1)


_team = _Team()


@atexit.register
def _dismiss() -> None:
    """No thread may be in compiled code while the interpreter ends."""
    _team.bell[0] = 2**62
    for helper in _team.helpers:
        helper.jobs.put(None)
    while _team.helpers:
        _team.helpers.pop().join()


def _start_afresh() -> None:
    """A forked child inherits no threads."""
    global _team
    _team = _Team()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
