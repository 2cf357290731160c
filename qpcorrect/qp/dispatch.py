"""The one way from a problem to a verified solution."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.lowrank.scan import screened_scan
from qpcorrect.qp.backend import Abilities, Answer, Backend, Settings
from qpcorrect.qp.options import Solving
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.structured.problems import Problem, Survey
from qpcorrect.qp.structures import STRUCTURES
from qpcorrect.runtime.memory import reuse_freed_memory
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.runtime.workers import Clock, WorkerDied, run_in_worker
from qpcorrect.settings import accepts

_QUICK_SECONDS = 0.005  # a solve under this is timed with warm caches


@accepts()
def solve(
    problem: Problem,
    solver: str = "active-set",
    *,
    tol: float | None = None,
    strategy: str | None = None,
    time_limit: float | None = None,
    max_iter: int | None = None,
    options: Mapping[str, Any] | None = None,
    start: Solution | None = None,
) -> Solution:
    """Solve a QP on the named backend, and verify the answer.

    `tol` is 1e-9 by default, or the tolerance that a recorded correction was stated with.
    With a `time_limit`, the backend runs in another process, which is killed at the limit.
    `start` is the solution of a similar problem. A solver's failure is a status, not an exception.

    >>> solution = qc.solve(qc.QP([[1]], [-2], ub=[1]), solver="osqp")
    >>> print(solution.status, solution.x.round(6), solution.z_box.round(6))
    solved [1.] [1.]
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a qpcorrect.QP, not {type(problem).__name__}; "
            "load_problem reads one from a file"
        )
    if start is not None and not isinstance(start, Solution):
        raise InputError(f"start must be an earlier Solution, not {type(start).__name__}")
    problem = problem.checked()
    how = Solving(
        solver, strategy=strategy, time_limit=time_limit, max_iter=max_iter, options=options
    )
    plan = make_plan(how, problem.tol if tol is None else tol)
    with serial_blas:
        return dispatch(problem, plan, start)


def dispatch(
    problem: Problem, plan: Plan, start: Solution | None = None, survey: Survey | None = None
) -> Solution:
    """`solve`, for a checked plan. `survey` is the problem's first scan, if it has been made."""
    if plan.time_limit is not None:
        return dispatch_isolated(problem, plan, start)
    precompile(plan.backend, problem.structure, problem.is_large)
    return STRUCTURES[problem.structure].drive(problem, plan, start, survey)


def dispatch_isolated(
    problem: Problem, plan: Plan, start: Solution | None, *, warm_caches: bool = False
) -> Solution:
    """`dispatch` in a worker process. A hang is ``time-limit``, and a crash is ``error``.

    With `warm_caches`, a quick solve is made three times and the last counts, since the first would
    mostly measure the processor's caches, which the wait for the request has emptied.
    """
    limit = plan.time_limit
    task = partial(_solve_in_worker, problem, replace(plan, time_limit=None), start, warm_caches)
    strategy = plan.strategy_for(problem)
    try:
        solution: Solution = run_in_worker(task, limit)
        if limit is None or not solution.seconds > limit:
            return solution
    except WorkerDied as error:
        return Solution(Status.ERROR, Status.ERROR, message=str(error), strategy=strategy)
    except TimeoutError:
        pass
    late, message = Status.TIME_LIMIT, f"no answer within {limit} s"
    return Solution(late, late, seconds=limit or np.nan, message=message, strategy=strategy)


def _solve_in_worker(
    problem: Problem, plan: Plan, start: Solution | None, warm_caches: bool, clock: Clock
) -> Solution:
    precompile(plan.backend, problem.structure, problem.is_large)
    with clock():
        solution = dispatch(problem, plan, start)
        for _ in range(2 * (warm_caches and solution.seconds < _QUICK_SECONDS)):
            solution = dispatch(problem, plan, start)
    return solution


@cache
def precompile(backend: Backend, structure: str, large: bool) -> None:
    """Compile and load all that such a problem needs, so that no clock sees it."""
    reuse_freed_memory()
    _precompile_driver(structure)
    if large:
        screened_scan(np.ones((1, 1)), np.ones((1, 1)), 0.0, 0.0)
    backend.prepare(structure)


class _Idle(Backend):
    """Answers zero. It stands in while the dispatcher's own kernels are loaded."""

    abilities = Abilities(warm_start=True)

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        return Answer(Status.SOLVED, np.zeros(problem.q.size), np.ones(problem.h.size))


@cache
def _precompile_driver(structure: str) -> None:
    (drive, example), plan = (
        STRUCTURES[structure],
        Plan("idle", _Idle(), 1e-9, None, None, None, {}),
    )
    drive(example, replace(plan, strategy="lazy"), drive(example, plan, None, None), None)
