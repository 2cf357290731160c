"""Time all the solvers on one problem."""

from functools import partial
from math import inf, nan
from statistics import median
from typing import Any, NamedTuple
from warnings import catch_warnings

import numpy as np

from qpcorrect.arrays import equal
from qpcorrect.comparison.named import Named, follows_previous, shares_matrices
from qpcorrect.comparison.race import Deadline
from qpcorrect.comparison.results import Key, ResultRow, options_text
from qpcorrect.comparison.timing import timed
from qpcorrect.compiling.background import wait_for_compiler
from qpcorrect.qp.backend import Backend
from qpcorrect.qp.dispatch import Solve, solve_afresh, solve_in_worker
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.structured.problems import Problem
from qpcorrect.qp.verify.optimality import RULE
from qpcorrect.qp.workspace import Workspace
from qpcorrect.runtime.clock import NO_LIMIT, Clock
from qpcorrect.runtime.executors import whereabouts
from qpcorrect.runtime.workers import run_in_worker
from qpcorrect.storage.records import row_from

_NOT_REPEATED = (Status.TIME_LIMIT, Status.ERROR, Status.UNSUPPORTED)
_SET_UP_AGAIN = "the set-up for the previous problem could not be kept; "
_QUICK_SECONDS = 5e-3  # a shorter solve is disturbed by cold caches
_LONG_SECONDS = 1.0  # an untimed round this long has nothing to warm up, and counts as the first


class Trial(NamedTuple):
    """One way to solve a problem, which gives one row of the table."""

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
    """One problem's trials stay together, so that they are timed on the same worker.

    No trial is begun after `seconds`, and none is repeated after `repeating_seconds`.
    """

    named: Named
    fingerprint: str
    trials: list[Trial]
    repeats: int
    seconds: float = inf
    repeating_seconds: float = inf


class TimedTrial:
    """Solves one problem as a trial says, in a worker process, each time that it is called.

    Attributes:
        is_started: Whether the solver really starts from its answer to the previous problem.
    """

    def __init__(self, named: Named, trial: Trial) -> None:
        self._problem = named.problem
        self._plan = trial.plan
        self._solve: Solve = _state_and_solve
        self._start: Solution | None = None
        self._is_update = False
        self.is_started = False
        backend = trial.plan.backend
        if trial.start == "update" and follows_previous(named) and _gains_from_updates(backend):
            self._solve = partial(_update_and_solve, named.previous)
            self._is_update = True
        elif trial.start == "warm" and named.previous is not None and backend.abilities.warm_start:
            earlier = solve_in_worker(solve_afresh, named.previous, trial.plan, None)
            if earlier.status is Status.SOLVED:
                self._start = earlier
                self.is_started = True

    def __call__(self) -> Solution:
        solve = partial(_with_warm_caches, self._solve)
        solution = solve_in_worker(solve, self._problem, self._plan, self._start, is_timed=True)
        if self._plan.backend.abilities.may_hang and solution.status not in _NOT_REPEATED:
            solution = solution._replace(
                call_seconds=solution.call_seconds + self._round_trip(solution)
            )
        if self._is_update:
            self.is_started = not solution.message.startswith(_SET_UP_AGAIN)
        return solution

    def _round_trip(self, solution: Solution) -> float:
        """What a call pays for running in a worker, as it must with a backend that may hang."""
        echo = partial(_echo, solution._replace(seconds=0.0))
        return timed(solve_in_worker, echo, self._problem, self._plan, self._start).seconds


def run_task(task: Task) -> list[ResultRow]:
    """Time the trials of one problem: an untimed round, and then the timed ones.

    In each round every trial has one turn, in a rotating order, so that a change in the machine's
    speed falls on all alike.
    """
    wait_for_compiler()
    ending = Deadline(task.seconds)
    repeating = Deadline(task.repeating_seconds)
    trials: dict[int, TimedTrial] = {}
    first: dict[int, Solution] = {}  # it counts only if no timed one follows
    counted: list[list[Solution]] = [[] for _ in task.trials]
    references = []
    for round_number in range(task.repeats + 1):
        for k in np.roll(range(len(task.trials)), -round_number):
            if _is_finished(counted[k], task.repeats) or (first and ending.left() == 0):
                continue
            if k not in trials:
                trials[k] = TimedTrial(task.named, task.trials[k])
            solution = trials[k]()
            first.setdefault(k, solution)
            is_final = solution.status in _NOT_REPEATED
            if round_number > 0 or is_final or solution.seconds > _LONG_SECONDS:
                counted[k].append(solution)
        if ending.left() == 0:
            break
        references.append(run_in_worker(_reference_seconds))
        if repeating.left() == 0:
            break
    reference = median(references or [nan])
    return [
        _row(task, task.trials[k], counted[k] or [first[k]], trial.is_started, reference)
        for k, trial in trials.items()
    ]


def _is_finished(solutions: list[Solution], repeats: int) -> bool:
    return len(solutions) == repeats or any(s.status in _NOT_REPEATED for s in solutions)


def failed_task(task: Task, message: str) -> list[ResultRow]:
    """The rows of a task that a cluster could not run. They have no repeats."""
    failure = Solution(Status.ERROR, Status.ERROR, message=message)
    rows = [_row(task, trial, [failure], False, nan) for trial in task.trials]
    return [row._replace(repeats=0) for row in rows]


def whole_seconds(solution: Solution) -> float:
    """The time of a trial's whole call, or as much as is known of one that was cut short."""
    return float(np.fmax(solution.call_seconds, solution.seconds))


def rule_for(problem: Problem) -> int:
    """The version of the rule that verifies such a problem. For corrections it is 1."""
    return RULE if isinstance(problem, QP) else 1


def _gains_from_updates(backend: Backend) -> bool:
    """Whether a `Workspace` keeps anything of this backend's: an answer, or its set-up."""
    return backend.abilities.warm_start or type(backend).set_up is not Backend.set_up


def _with_warm_caches(
    solve: Solve, problem: Problem, plan: Plan, start: Solution | None, clock: Clock
) -> Solution:
    """`solve`, but a quick one is made three times, and the last counts.

    The first would mostly measure the processor's caches, which the wait for the request emptied.
    """
    solution = solve(problem, plan, start, clock)
    if solution.seconds < _QUICK_SECONDS:
        for _ in range(2):
            solution = solve(problem, plan, start, clock)
    return solution


def _state_and_solve(
    problem: Problem, plan: Plan, start: Solution | None, clock: Clock
) -> Solution:
    """What ``solve(QP(...))`` does. Only the solve itself counts toward the time limit."""
    with catch_warnings(action="ignore"):  # the problem has given its warnings already
        stated, stating_seconds = timed(_stated_again, problem)
    if stating_seconds > _QUICK_SECONDS:
        clock.restart()
    solved = timed(solve_afresh, stated, plan, start, clock)
    solution: Solution = solved.result
    return solution._replace(call_seconds=stating_seconds + solved.seconds)


def _stated_again(problem: Problem) -> Problem:
    if not isinstance(problem, QP):
        checked: Problem = problem.checked()
        return checked
    return QP(
        problem.P,
        problem.q,
        problem.G,
        problem.h,
        problem.A,
        problem.b,
        problem.lb,
        problem.ub,
        problem.offset,
    ).checked()


def _echo(solution: Solution, *arguments: Any) -> Solution:
    return solution


def _update_and_solve(
    previous: Any, problem: Any, plan: Plan, start: Solution | None, clock: Clock
) -> Solution:
    """One step of a loop that has solved `previous`. Only the parts that differ are passed."""
    changed = {
        name: part
        for name, part, before in zip(
            StandardForm._fields, problem.form, previous.form, strict=True
        )
        if not equal(part, before)
    }
    workspace = Workspace.planned(previous, plan)
    workspace._solve(NO_LIMIT)
    clock.restart()
    updated = timed(workspace.update, **changed)
    solved = timed(workspace._solve, clock)
    solution: Solution = solved.result
    is_set_up = workspace._dispatcher.used_set_up
    return solution._replace(
        objective=solution.objective + problem.offset - previous.offset,
        message=solution.message if is_set_up else _SET_UP_AGAIN + solution.message,
        call_seconds=updated.seconds + solved.seconds,
    )


def _reference_seconds(clock: Clock) -> float:
    """The time of a fixed mixture of Python and arithmetic, which shows how fast the machine is."""
    matrix = np.eye(40) + np.tri(40)

    def work() -> None:
        for _ in range(5):
            sum(np.linalg.solve(matrix, matrix[0]).tolist() * 20)

    return median(timed(work).seconds for _ in range(5))


def _row(
    task: Task, trial: Trial, solutions: list[Solution], started: bool, reference: float
) -> ResultRow:
    """The row of a trial's timed repeats. If they disagree, it shows one that failed."""
    shown = next((s for s in reversed(solutions) if s.status is not Status.SOLVED), solutions[-1])
    alike = [solution for solution in solutions if solution.status is shown.status]
    seconds = [solution.seconds for solution in alike]
    call_seconds = [whole_seconds(solution) for solution in alike]
    plan = trial.plan
    return row_from(
        ResultRow,
        shown,
        **trial.key(task.named)._asdict(),
        **problem_columns(task.named, task.fingerprint),
        seconds=median(seconds),
        seconds_min=min(seconds),
        seconds_max=max(seconds),
        call_seconds=median(call_seconds),
        repeats=len(seconds),
        time_limit=plan.time_limit or nan,
        warm_started=started,
        worker=whereabouts(),
        attempts=max(len(shown.attempts), 1),
        options=options_text(described_options(plan)),
        version=trial.version,
        answered_by=shown.solver,
        reference_seconds=reference,
    )


def problem_columns(named: Named, fingerprint: str) -> dict[str, Any]:
    """The columns of a row that depend on its problem alone."""
    problem = named.problem
    matrices = (problem.P, problem.form.G, problem.form.A) if isinstance(problem, QP) else ()
    return {
        "n_variables": problem.n_variables,
        "n_constraints": problem.n_constraints,
        "n_nonzeros": sum(int((matrix != 0).sum()) for matrix in matrices),
        "problem_hash": fingerprint,
        "rule": rule_for(problem),
        "same_matrices": shares_matrices(named),
        "same_shape": follows_previous(named),
    }


def described_options(plan: Plan) -> dict[str, Any]:
    """The options and keywords by which a plan differs from its solver's usual one."""
    extra = {
        "defaults": plan.defaults,
        "refine": plan.refine and not plan.backend.abilities.refines,
        "max_iter": plan.max_iter,
    }
    return {name: value for name, value in extra.items() if value} | dict(plan.options)
