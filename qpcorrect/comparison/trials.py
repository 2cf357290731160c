"""Time all the solvers on one problem."""

from functools import partial
from math import nan
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.comparison.recording import Named
from qpcorrect.comparison.results import Key, ResultRow, options_text
from qpcorrect.qp.backend import Backend
from qpcorrect.qp.dispatch import dispatch_isolated
from qpcorrect.qp.general.optimality import RULE
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.structured.problems import Problem
from qpcorrect.qp.workspace import Workspace
from qpcorrect.runtime.executors import whereabouts
from qpcorrect.runtime.serving import restart_clock
from qpcorrect.runtime.workers import Clock, run_in_worker
from qpcorrect.storage.records import row_from

_NOT_REPEATED = (Status.TIME_LIMIT, Status.ERROR, Status.UNSUPPORTED)
_LONG_SECONDS = 1.0  # an untimed round this long has nothing to warm up, and counts as the first


class Trial(NamedTuple):
    plan: Plan
    start: str  # cold, warm or update
    variant: str = ""
    version: str = ""

    def key(self, named: Named) -> Key:
        plan = self.plan
        return Key(
            named.name,
            named.family,
            plan.solver,
            str(plan.strategy),
            self.start,
            plan.tol,
            self.variant,
        )


class Task(NamedTuple):
    """One problem's trials stay together, so that they are timed on the same worker."""

    named: Named
    fingerprint: str
    trials: list[Trial]
    repeats: int


class Timer:
    """Solves one problem as a trial says, in a worker process, each time that it is called."""

    def __init__(self, named: Named, trial: Trial) -> None:
        self.problem, self.plan, backend = named.problem, trial.plan, trial.plan.backend
        self.start: Solution | None = None
        self.solve: Any = None
        if trial.start == "update" and shares_matrices(named) and _keeps_something(backend):
            self.solve = partial(_update_and_solve, named.previous)
        elif trial.start == "warm" and named.previous is not None and backend.abilities.warm_start:
            earlier = dispatch_isolated(named.previous, trial.plan, None)
            self.start = earlier if earlier.status is Status.SOLVED else None

    @property
    def is_started(self) -> bool:
        return self.start is not None or self.solve is not None

    def __call__(self) -> Solution:
        return dispatch_isolated(
            self.problem, self.plan, self.start, warm_caches=True, solve=self.solve
        )


def run_task(task: Task) -> list[ResultRow]:
    """An untimed round, then the timed ones. In each, every trial has one turn, in a rotating
    order, so that a change in the machine's speed falls on all alike."""
    timers = [Timer(task.named, trial) for trial in task.trials]
    timed: list[list[Solution]] = [[] for _ in task.trials]
    references = []
    for turn in range(task.repeats + 1):
        for k in np.roll(range(len(timers)), -turn):
            if len(timed[k]) == task.repeats or (timed[k] and timed[k][-1].status in _NOT_REPEATED):
                continue
            solution = timers[k]()
            if turn > 0 or solution.status in _NOT_REPEATED or solution.seconds > _LONG_SECONDS:
                timed[k].append(solution)
        references.append(run_in_worker(_reference_seconds))
    trials = zip(task.trials, timed, timers, strict=True)
    return [
        _row(task, trial, found, timer.is_started, median(references))
        for trial, found, timer in trials
    ]


def failed_task(task: Task, message: str) -> list[ResultRow]:
    """The rows of a task that a cluster could not run."""
    failure = Solution(Status.ERROR, Status.ERROR, message=message)
    return [_row(task, trial, [failure], False, nan) for trial in task.trials]


def shares_matrices(named: Named) -> bool:
    return isinstance(named.problem, QP) and named.problem.shares_matrices(named.previous)


def rule_for(problem: Problem) -> int:
    """The number of the rule that judges such a problem. That of the corrections is the first."""
    return RULE if isinstance(problem, QP) else 1


def _keeps_something(backend: Backend) -> bool:
    return backend.abilities.warm_start or type(backend).set_up is not Backend.set_up


def _update_and_solve(previous: Any, problem: QP, plan: Plan, start: object) -> Solution:
    """One step of a loop that has solved `previous`. Only the vectors that differ are passed."""
    old, new = previous.form._asdict(), problem.form._asdict()
    changed = {n: new[n] for n in ("q", "h", "b", "lb", "ub") if not np.array_equal(old[n], new[n])}
    workspace = Workspace.planned(previous, plan)
    workspace.solve()
    restart_clock(plan.time_limit)
    workspace.update(**changed)
    solution = workspace.solve()
    return solution._replace(objective=solution.objective + problem.offset - previous.offset)


def _reference_seconds(clock: Clock) -> float:
    """The time of a fixed mixture of Python and arithmetic, which shows how fast the machine is."""
    matrix, seconds = np.eye(40) + np.tri(40), []
    for _ in range(5):
        began = perf_counter()
        for _ in range(5):
            sum(np.linalg.solve(matrix, matrix[0]).tolist() * 20)
        seconds.append(perf_counter() - began)
    return median(seconds)


def _row(
    task: Task, trial: Trial, solutions: list[Solution], started: bool, reference: float
) -> ResultRow:
    """If the repeats disagree, the row shows one that failed."""
    shown = next((s for s in reversed(solutions) if s.status is not Status.SOLVED), solutions[-1])
    seconds = [solution.seconds for solution in solutions if solution.status is shown.status]
    problem, plan = task.named.problem, trial.plan
    matrices = (problem.P, problem.form.G, problem.form.A) if isinstance(problem, QP) else ()
    return row_from(
        ResultRow,
        shown,
        **trial.key(task.named)._asdict(),
        seconds=median(seconds),
        seconds_min=min(seconds),
        seconds_max=max(seconds),
        repeats=len(seconds),
        time_limit=plan.time_limit or nan,
        warm_started=started,
        n_variables=problem.n_variables,
        n_constraints=problem.n_constraints,
        problem_hash=task.fingerprint,
        worker=whereabouts(),
        attempts=max(len(shown.attempts), 1),
        rule=rule_for(problem),
        options=options_text(settings_of(plan)),
        version=trial.version,
        answered_by=shown.solver,
        n_nonzeros=sum(int((matrix != 0).sum()) for matrix in matrices),
        same_matrices=shares_matrices(task.named),
        reference_seconds=reference,
    )


def settings_of(plan: Plan) -> dict[str, Any]:
    """All by which a trial differs from its solver's usual way."""
    extra = {
        "defaults": plan.defaults,
        "refine": plan.refine and not plan.backend.abilities.refines,
        "max_iter": plan.max_iter,
    }
    return {name: value for name, value in extra.items() if value} | dict(plan.options)
