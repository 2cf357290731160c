"""Has the timer make a program's calls again, and measures what loading our solvers costs."""

import json
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from math import inf
from pathlib import Path
from time import perf_counter

from qpcorrect.comparison.race import Deadline
from qpcorrect.comparison.timing import OutOfTime, Timer
from qpcorrect.programs.advising import replay
from qpcorrect.programs.advising.batches import Batch, load_solve_many, seconds_a_problem
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.advising.replay import Order, Replayed
from qpcorrect.programs.swapping.rules import Place
from qpcorrect.qp.plan import make_plan
from qpcorrect.runtime.clock import Clock
from qpcorrect.runtime.workers import Overran, WorkerDied

# Seconds that are assumed until they have been measured. They are on the long side.
USUAL_START_UP = 2.0  # of one of our solvers
_USUAL_SWAP = 0.2  # of a swap to a wrapper's own

_BATCH_PATIENCE = 2.0  # seconds

# The collector's work on the libraries' objects is put aside, so that the end of the process takes
# only what we add to it.
_START_UP_PROGRAM = """
import gc, importlib, sys, time
modules, library, orders, statement_file, *sys.path[:] = sys.argv[1:]
for module in modules.split():
    importlib.import_module(module)
gc.freeze()
began = time.perf_counter()
from qpcorrect.programs.advising.start_up import load
print(began + load(library, orders, statement_file))
"""


class Replayer:
    """Runs the replays of a program's families. `folder` is private, and takes their samples.

    The worker has as many threads as the program had.
    """

    def __init__(
        self, families: Sequence[Family], folder: Path, deadline: Deadline, has_batch: bool
    ) -> None:
        libraries = {family.site.library for family in families}
        needs = [(make_plan(solver, 1e-9), "general") for solver in ("auto", "active-set")]
        self._timer = Timer(deadline, needs, partial(_load, libraries, has_batch), is_pinned=False)
        self._deadline = deadline
        self._folder = folder
        self._start_ups: dict[str, float | None] = {}  # by our solver, or ""; None has failed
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
        return self._run(replay.own_answers, Order(self._paths[family], run, None, tol, inf))

    def references(self, family: Family, places: Sequence[int], patience: float) -> Replayed:
        path = self._paths[family]
        order = Order(path, places, replay.REFERENCE, 1e-9, patience, is_reference=True)
        return self._run(replay.replay, order)

    def replay(
        self, family: Family, run: range, choice: Choice | None, tol: float | None, patience: float
    ) -> Replayed:
        return self._run(replay.replay, Order(self._paths[family], run, choice, tol, patience))

    def batch_seconds(self, batch: Batch) -> float:
        """What `solve_many` would take for all the family's calls, or ∞ if that is unknown."""
        calls = batch.family.calls
        task = partial(seconds_a_problem, batch.parts, batch.varying, batch.keywords, calls)
        with suppress(OutOfTime, Overran, WorkerDied):
            return calls * self._timer.run(task, _BATCH_PATIENCE)
        return inf

    def start_up(self, choice: Choice) -> float:
        """The seconds that a swap to this choice adds to the start and the end of a process."""
        measured = self._measured_start_up(choice)
        if measured is not None:
            return measured
        return USUAL_START_UP if choice.is_ours else _USUAL_SWAP

    def knows_start_up(self, choice: Choice) -> bool:
        return self._measured_start_up(choice) is not None

    def measure_start_up(self, family: Family, choice: Choice) -> None:
        """Time a new process that loads this choice after the library, if the budget allows."""
        key = choice.solver if choice.is_ours else ""
        if key in self._start_ups:
            return
        self._start_ups[key] = None
        library = family.site.library
        solved = [kept.call for kept in family.sample if kept.call.details.outcome.found]
        quickest = min(solved or [family.sample[0].call], key=lambda call: call.seconds)
        statement_file = self._folder / "statement"
        statement_file.write_bytes(pickle.dumps(quickest.details.statement))
        modules = ["numpy", replay.module_of(library)]
        if family.is_direct:  # the library in between may have loaded SciPy already
            modules += family.site.through[-1:]
        orders = json.dumps(choice.rule([Place(library)]).orders())
        arguments = " ".join(modules), library, orders, str(statement_file), *sys.path
        with suppress(subprocess.SubprocessError, ValueError, IndexError):
            process = subprocess.run(
                [sys.executable, "-P", "-c", _START_UP_PROGRAM, *arguments],
                capture_output=True,
                check=True,
                timeout=0.7 * self._deadline.left(),
            )
            self._start_ups[key] = max(perf_counter() - float(process.stdout.split()[-1]), 0.0)

    def _measured_start_up(self, choice: Choice) -> float | None:
        """Our solvers share most of theirs, so one of them stands in for the others."""
        if not choice.is_ours:
            return self._start_ups.get("")
        others = [seconds for solver, seconds in self._start_ups.items() if solver and seconds]
        return self._start_ups.get(choice.solver) or max(others, default=None)

    def _run(self, task: Callable[[Order, Clock], Replayed], order: Order) -> Replayed:
        try:
            return self._timer.run(partial(task, order), order.patience)
        except (Overran, WorkerDied) as error:
            return Replayed({}, {}, str(error))


def _load(libraries: set[str], has_batch: bool) -> dict[str, list[str]]:
    if has_batch:
        load_solve_many()
    return replay.solvers_of(libraries)
