"""The one way from a problem to a verified solution."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.linalg.tall import TALL, product
from qpcorrect.lowrank.scan import is_large, screened_scan
from qpcorrect.qp.backend import Abilities, Answer, Backend, Settings
from qpcorrect.qp.general.driver import solve_general
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.structured.batch import solve_batch
from qpcorrect.qp.structured.kronecker import solve_kronecker
from qpcorrect.qp.structured.problems import BatchQP, KroneckerQP, Problem, Survey, checked
from qpcorrect.runtime.memory import reuse_freed_memory
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.runtime.workers import Clock, WorkerDied, run_in_worker

_QUICK_SECONDS = 0.005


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
    problem = problem if isinstance(problem, QP) else checked(problem)
    plan = make_plan(
        solver,
        tol=problem.tol if tol is None else tol,
        strategy=strategy,
        time_limit=time_limit,
        max_iter=max_iter,
        options=options,
    )
    with serial_blas:
        return dispatch(problem, plan, start)


def dispatch(
    problem: Problem, plan: Plan, start: Solution | None = None, survey: Survey | None = None
) -> Solution:
    """`solve`, for a checked plan. `survey` is the problem's first scan, if it has been made."""
    if plan.time_limit is not None:
        return dispatch_isolated(problem, plan, start)
    _prepare_for(problem, plan.backend)
    if not plan.backend.abilities.warm_start and isinstance(problem, QP):
        start = None
    return _drive(problem, plan, start, survey)


def dispatch_isolated(
    problem: Problem, plan: Plan, start: Solution | None, *, rehearse: bool = False
) -> Solution:
    """`dispatch` in a worker process. A hang is ``time-limit``, and a crash is ``error``.

    With `rehearse`, a quick solve is made three times and the last counts, since the first would
    mostly measure the processor's caches, which the wait for the request has emptied.
    """
    limit = plan.time_limit
    task = partial(_solve_in_worker, problem, replace(plan, time_limit=None), start, rehearse)
    strategy = strategy_of(problem, plan)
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
    problem: Problem, plan: Plan, start: Solution | None, rehearse: bool, clock: Clock
) -> Solution:
    _prepare_for(problem, plan.backend)
    with clock():
        solution = dispatch(problem, plan, start)
        for _ in range(2 * (rehearse and solution.seconds < _QUICK_SECONDS)):
            solution = dispatch(problem, plan, start)
    return solution


def strategy_of(problem: Problem, plan: Plan) -> str:
    return plan.strategy_for(problem.structure, large=_is_large(problem))


def _is_large(problem: Problem) -> bool:
    return not isinstance(problem, QP) and is_large(*problem.bases)


def _prepare_for(problem: Problem, backend: Backend) -> None:
    """Compile and load all that this problem needs, so that no clock sees it."""
    prepare(backend, problem.structure, _is_large(problem))


def _drive(problem: Problem, plan: Plan, start: Solution | None, survey: Survey | None) -> Solution:
    if isinstance(problem, QP):
        return solve_general(problem, plan, start)
    survey = survey or problem.survey(plan.tol)
    if isinstance(problem, BatchQP):
        return solve_batch(problem, plan, start, survey)
    return solve_kronecker(problem, plan, start, survey)


@cache
def prepare(backend: Backend, structure: str, large: bool) -> None:
    reuse_freed_memory()
    _rehearse(structure)
    if large:
        screened_scan(product(np.ones((TALL, 1)), np.ones((1, 1))), np.ones((1, 1)), 0.0, 0.0)
    backend.prepare(structure)


class _Idle(Backend):
    """Answers zero. It stands in while the dispatcher's own kernels are loaded."""

    abilities = Abilities(warm_start=True)

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        return Answer(Status.SOLVED, np.zeros(problem.q.size), np.ones(problem.h.size))


@cache
def _rehearse(structure: str) -> None:
    one, plan = np.eye(2), Plan("idle", _Idle(), 1e-9, None, None, None, {})
    problems: dict[str, Problem] = {
        "general": QP(one, [0, 0], one, [1, 1]),
        "batch": BatchQP(-one, one, 0.0, 1e-9),
        "kronecker": KroneckerQP(one, -one, one, np.ones((1, 4)), np.ones(1), 0.0, 1e-9),
    }
    first = _drive(problems[structure], plan, None, None)
    _drive(problems[structure], replace(plan, strategy="lazy"), first, None)
