"""Has the timer make a program's calls again, and measures what loading our solvers costs."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from time import perf_counter

from qpcorrect.comparison.race import Deadline
from qpcorrect.comparison.timing import Timer
from qpcorrect.programs.advising import replay
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.advising.replay import Order, Replayed
from qpcorrect.programs.wrappers import wrapper_named
from qpcorrect.qp.libraries.library import find_reader
from qpcorrect.qp.plan import make_plan
from qpcorrect.runtime.clock import Clock
from qpcorrect.runtime.workers import Overran, WorkerDied

USUAL_START_UP = 0.7  # seconds of a plug-in's start-up, until that has been measured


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


class Replayer:
    """Runs the replays of a program's families. `folder` is private, and takes their samples."""

    def __init__(self, families: Sequence[Family], folder: Path, deadline: Deadline) -> None:
        libraries = {family.site.library for family in families}
        needs = [(make_plan(solver, 1e-9), "general") for solver in ("auto", "active-set")]
        self._timer = Timer(deadline, needs, partial(replay.solvers_of, libraries))
        self._deadline = deadline
        self._start_ups: dict[str, float] = {}  # by solver
        self._paths = {}
        for number, family in enumerate(families):
            path = folder / f"family-{number}"
            path.write_bytes(pickle.dumps([kept.call for kept in family.sample]))
            self._paths[family] = str(path)
        self._timer.get_ready()

    def solvers_of(self, library: str) -> list[str]:
        """Those that a wrapper has, in lower case."""
        solvers: dict[str, list[str]] = self._timer.loaded
        return solvers.get(library, [])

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
        try:
            return self._timer.run(partial(task, order), order.patience)
        except (Overran, WorkerDied) as error:
            return Replayed({}, {}, str(error))
