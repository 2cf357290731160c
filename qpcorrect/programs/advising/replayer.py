"""The worker process in which calls are made again, kept within a budget."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from time import monotonic, perf_counter

from qpcorrect.comparison.budget import Deadline
from qpcorrect.compiling.background import wait_for_compiler
from qpcorrect.programs.advising import replay
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.advising.replay import Order, Replayed
from qpcorrect.programs.wrappers import wrapper_named
from qpcorrect.qp.libraries.library import find_reader
from qpcorrect.runtime.clock import Clock
from qpcorrect.runtime.workers import Overran, WorkerDied, run_in_worker

USUAL_START_UP = 0.7  # seconds of a plug-in's start-up, until that has been measured

_KILLING_SECONDS = 0.3  # kept back, since a worker is ended a little after its limit

# It prints the time at which the library was loaded, and then does what a plug-in's user does.
_START_UP_PROGRAM = """
import sys, time
import numpy as np
module, solver, *sys.path[:] = sys.argv[1:]
__import__(module)
print(time.perf_counter(), flush=True)
import qpcorrect as qc
qc.in_place_of("quadprog", solver)(np.eye(1), np.ones(1))
"""


class OutOfTime(Exception):
    """The budget does not allow the next piece of work."""


class Replayer:
    """Runs the replays of a program's families. `folder` is private, and takes their samples.

    Attributes:
        solvers: Those of each wrapper, in lower case.
    """

    def __init__(self, families: Sequence[Family], folder: Path, deadline: Deadline) -> None:
        self.solvers: dict[str, list[str]] = {}
        self._deadline = deadline
        self._libraries = sorted({family.site.library for family in families})
        self._is_ready = False
        self._starting_seconds = 0.0  # of a worker
        self._start_ups: dict[str, float] = {}  # by solver
        self._paths = {}
        for number, family in enumerate(families):
            path = folder / f"family-{number}"
            path.write_bytes(pickle.dumps([kept.call for kept in family.sample]))
            self._paths[family] = str(path)

    def get_ready(self) -> None:
        """Start a worker, unless one is running. Its compiling is not charged to the budget."""
        if self._is_ready:
            return
        if self._deadline.left() <= self._starting_seconds:
            raise OutOfTime
        waited_from = monotonic()
        wait_for_compiler()
        self._deadline.postpone(monotonic() - waited_from)
        began = monotonic()
        ready = run_in_worker(partial(replay.get_ready, self._libraries))
        self._deadline.postpone(ready.compiling_seconds)
        self._starting_seconds = monotonic() - began - ready.compiling_seconds
        self.solvers = ready.solvers
        self._is_ready = True

    def own_answers(self, family: Family, run: range, tol: float | None) -> Replayed:
        order = Order(self._paths[family], run, None, tol, float("inf"))
        return self._run(replay.own_answers, order)

    def references(self, family: Family, run: range, patience: float) -> Replayed:
        order = Order(self._paths[family], run, replay.REFERENCE, 1e-9, patience, is_reference=True)
        return self._run(replay.replay, order)

    def replay(
        self, family: Family, run: range, choice: Choice | None, tol: float | None, patience: float
    ) -> Replayed:
        return self._run(replay.replay, Order(self._paths[family], run, choice, tol, patience))

    def start_up(self, choice: Choice) -> float:
        """The seconds that this choice adds to the start and the end of a process."""
        if not choice.is_ours:
            return 0.0
        guess = min(self._start_ups.values(), default=USUAL_START_UP)
        return self._start_ups.get(choice.solver, guess)

    def measure_start_up(self, library: str, choice: Choice) -> None:
        """Time a new process that loads this choice after the library, if the budget allows."""
        if not choice.is_ours or choice.solver in self._start_ups:
            return
        module = (wrapper_named(library) or find_reader(library)[0]).module
        command = [sys.executable, "-P", "-c", _START_UP_PROGRAM, module, choice.solver, *sys.path]
        try:
            process = subprocess.run(
                command, capture_output=True, check=True, timeout=self._deadline.left()
            )
            self._start_ups[choice.solver] = perf_counter() - float(process.stdout.split()[-1])
        except (subprocess.SubprocessError, ValueError):
            self._start_ups[choice.solver] = self.start_up(choice)

    def _run(self, task: Callable[[Order, Clock], Replayed], order: Order) -> Replayed:
        """A worker is killed only if waiting for it would cost more than starting another."""
        self.get_ready()
        left = self._deadline.left() - _KILLING_SECONDS
        if left <= 0:
            raise OutOfTime
        limit = min(2 * order.patience + max(self._starting_seconds, 1.0), left)
        try:
            replayed: Replayed = run_in_worker(partial(task, order), limit)
        except Overran:
            self._is_ready = False
            if limit == left:
                raise OutOfTime from None
            return Replayed({}, {}, f"it was stopped after {limit:.2g} s")
        except WorkerDied as error:
            self._is_ready = False
            return Replayed({}, {}, str(error))
        return replayed
