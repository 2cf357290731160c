"""The one way from a problem to a verified solution."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.checks import flag, positive
from qpcorrect.errors import InputError, warn
from qpcorrect.linalg.rows import as_dense
from qpcorrect.lowrank.scan import screened_scan
from qpcorrect.qp.backend import Abilities, Answer, Backend, Settings
from qpcorrect.qp.formats.models import as_problem
from qpcorrect.qp.general import refine as refinement
from qpcorrect.qp.general.verify import judge
from qpcorrect.qp.options import Solving
from qpcorrect.qp.plan import Plan, automatic_plan, make_plan
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Solution, Status, Try
from qpcorrect.qp.structured.problems import BatchQP, Problem, Survey
from qpcorrect.qp.structures import STRUCTURES
from qpcorrect.runtime.memory import reuse_freed_memory
from qpcorrect.runtime.threads import serial_blas_for
from qpcorrect.runtime.workers import Clock, Overran, WorkerDied, run_in_worker
from qpcorrect.settings import accepts

_DENSE_VARIABLES = 1000  # beyond this, a dense solver takes seconds to minutes
_QUICK_SECONDS = 0.005  # a solve under this is timed with warm caches


@accepts()
def solve(
    problem: Any,
    solver: str | None = None,
    *,
    tol: float | None = None,
    strategy: str | None = None,
    time_limit: float | None = None,
    max_iter: int | None = None,
    options: Mapping[str, Any] | None = None,
    start: Solution | None = None,
    refine: bool | None = None,
) -> Solution:
    """Solve a QP, and verify the answer. A solver's failure is a status, not an exception.

    Args:
        problem: A `QP`, a correction's problem, or a Problem of CVXPY or qpsolvers.
        solver: By default ``auto``. It is ``active-set`` for a correction, and if `options`,
            `max_iter`, `start` or `strategy` is given.
        tol: By default 1e-9, or the tolerance that a recorded correction was stated with.
        strategy: ``direct`` hands over all constraints at once, and ``lazy`` in rounds.
        time_limit: Seconds. The solver then runs in another process, which is killed at the limit.
        max_iter, options: The solver's iteration limit and its own settings. With either, it gets
            one try only.
        start: The solution of a similar problem.
        refine: Improve the answer to a general QP on its active constraints, as ``auto`` does.

    >>> solution = qc.solve(qc.QP([[1]], [-2], ub=[1]), solver="osqp")
    >>> print(solution.status, solution.x.round(6), solution.z_box.round(6))
    solved [1.] [1.]
    """
    if start is not None and not isinstance(start, Solution):
        raise InputError(f"start must be an earlier Solution, not {type(start).__name__}")
    problem = problem if type(problem) is QP else as_problem(problem)
    tol = problem.tol if tol is None else tol
    untouched = options is None and max_iter is None and strategy is None
    if solver is None and untouched and start is None and problem.structure == "general":
        plan = automatic_plan(
            positive("tol", tol),
            None if time_limit is None else positive("time_limit", time_limit),
            refine is None or flag("refine", refine),
        )
    else:
        how = Solving(
            "active-set" if solver is None else solver,
            strategy=strategy, time_limit=time_limit, max_iter=max_iter, options=options,
        )  # fmt: skip
        plan = make_plan(how, tol, refine)
        _warn_if_too_large(problem, plan)
    with serial_blas_for(problem.n_variables + problem.n_constraints):
        return dispatch(problem, plan, start)


def _warn_if_too_large(problem: Problem, plan: Plan) -> None:
    large = isinstance(problem, QP) and problem.is_sparse and problem.n_variables > _DENSE_VARIABLES
    if large and not plan.backend.abilities.sparse:
        warn(
            f"{plan.solver} is a dense solver, and may take very long on this sparse problem with "
            f"{problem.n_variables:,} variables; solver='auto' chooses a sparse one"
        )


def dispatch(
    problem: Problem, plan: Plan, start: Solution | None = None, survey: Survey | None = None
) -> Solution:
    """`solve`, for a checked plan. `survey` is the problem's first scan, if it has been made."""
    if plan.time_limit is not None or plan.backend.abilities.may_hang:
        return dispatch_isolated(problem, plan, start)
    return _drive(problem, plan, start, survey)


def _drive(
    problem: Problem, plan: Plan, start: Solution | None, survey: Survey | None = None
) -> Solution:
    precompile(plan.backend, problem.structure, problem.is_large, plan.refine)
    solution = STRUCTURES[problem.structure].drive(problem, plan, start, survey)
    if solution.attempts:
        return solution
    solver = plan.backend.answers_corrections_as or plan.solver
    return solution._replace(
        solver=solver, attempts=[Try(solver, plan.options, solution.status, solution.seconds)]
    )


def dispatch_isolated(
    problem: Problem,
    plan: Plan,
    start: Solution | None,
    *,
    warm_caches: bool = False,
    solve: Any = None,
) -> Solution:
    """`dispatch` in a worker process. A hang is ``time-limit``, and a crash is ``error``.

    With `warm_caches`, a quick solve is made three times and the last counts, since the first would
    mostly measure the processor's caches, which the wait for the request has emptied. `solve`
    replaces the ordinary solve, and takes the same three arguments.
    """
    limit = plan.time_limit
    if limit is None and plan.backend.abilities.may_hang:
        limit = _patience(problem)
    task = partial(_solve_in_worker, problem, plan, start, warm_caches, solve or _drive)
    failed = partial(Solution, strategy=plan.strategy_for(problem), solver=plan.solver)
    best: Solution | None = None
    try:
        solution: Solution = run_in_worker(task, limit)
        if limit is None or not solution.seconds > limit:
            return solution
    except WorkerDied as error:
        return failed(Status.ERROR, Status.ERROR, message=str(error))
    except Overran as error:
        best = error.args[0]
    late, seconds = Status.TIME_LIMIT, limit or np.nan
    if best is None or best.seconds > seconds:
        best = failed(late, late, seconds=0.0)
    unfinished = Try(
        "refine" if best.status is Status.SOLVED else plan.solver, {}, late, seconds - best.seconds
    )
    best = best._replace(seconds=seconds, attempts=[*best.attempts, unfinished])
    if best.status is Status.SOLVED:
        return best
    return best._replace(status=late, message=f"no verified answer within {seconds:g} s")


def _patience(problem: Problem) -> float:
    """The time limit of a backend that may hang: far more than a dense active-set method needs."""
    n, batch = problem.n_variables, len(problem.K) if isinstance(problem, BatchQP) else 1
    return round(10 + 1e-8 * batch * n**2 * (n + problem.n_constraints))


def _solve_in_worker(
    problem: Problem,
    plan: Plan,
    start: Solution | None,
    warm_caches: bool,
    solve: Any,
    clock: Clock,
) -> Solution:
    precompile(plan.backend, problem.structure, problem.is_large, plan.refine)
    with clock():
        solution: Solution = solve(problem, plan, start)
        if warm_caches and solution.seconds < _QUICK_SECONDS:
            for _ in range(2):
                solution = solve(problem, plan, start)
    return solution


@cache
def precompile(backend: Backend, structure: str, large: bool, refine: bool = False) -> None:
    """Compile and load all that such a problem needs, so that no clock sees it."""
    reuse_freed_memory()
    _precompile_driver(structure)
    if structure == "general":
        as_dense(sparse.identity(1, format="csc"))
    if large:
        screened_scan(np.ones((1, 1)), np.ones((1, 1)), 0.0, 0.0)
    if refine and isinstance(example := STRUCTURES[structure].example, QP):
        refinement.refine(example, judge(example, Answer(Status.SOLVED, example.q + 1), 1e-9), 1e-9)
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
