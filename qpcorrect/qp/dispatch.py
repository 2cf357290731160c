"""The one way from a problem to a verified solution."""

from collections.abc import Mapping
from typing import Any

from qpcorrect.errors import InputError, warn
from qpcorrect.qp.formats.models import as_problem
from qpcorrect.qp.general.tries import solve_general
from qpcorrect.qp.isolation import solve_in_worker
from qpcorrect.qp.options import Solving
from qpcorrect.qp.plan import Plan, automatic_plan, make_plan
from qpcorrect.qp.precompile import precompile_for
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Try
from qpcorrect.qp.structured.problems import Problem, Survey
from qpcorrect.qp.structures import STRUCTURES
from qpcorrect.runtime.clock import NO_LIMIT, Clock
from qpcorrect.runtime.threads import serial_blas_for
from qpcorrect.settings import accepts

_DENSE_VARIABLES = 1000  # beyond this, a dense solver takes seconds to minutes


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
        max_iter, options: The solver's iteration limit and its own options. With either, it gets
            one try only.
        start: The solution of a similar problem.
        refine: Improve the answer to a general QP on its active constraints, as ``auto`` does.

    >>> solution = qc.solve(qc.QP([[1]], [-2], ub=[1]), solver="osqp")
    >>> print(solution.status, solution.x.round(6), solution.z_box.round(6))
    solved [1.] [1.]
    """
    if start is not None and not isinstance(start, Solution):
        raise InputError(f"start must be an earlier Solution, not {type(start).__name__}")
    problem = as_problem(problem)
    if tol is None:
        tol = problem.tol
    # These keywords mean something else to each solver, so they rule out an automatic choice.
    leaves_choice = options is None and max_iter is None and strategy is None and start is None
    if solver is None and leaves_choice and problem.structure == "general":
        plan = automatic_plan(tol, time_limit, refine)
    else:
        settings = Solving(
            "active-set" if solver is None else solver,
            strategy=strategy,
            time_limit=time_limit,
            max_iter=max_iter,
            options=options,
        )
        plan = make_plan(settings, tol, refine)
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
    """Solve a checked problem: in this process, or in a worker if it may have to be stopped.

    `start` is the solution of a similar problem. `survey` is a correction's first scan of F, if
    the caller has made it already.
    """
    if plan.time_limit is not None or plan.backend.abilities.may_hang:
        return solve_in_worker(solve_here, problem, plan, start)
    precompile_for(problem, plan)
    return solve_here(problem, plan, start, NO_LIMIT, survey)


def solve_here(
    problem: Problem, plan: Plan, start: Solution | None, clock: Clock, survey: Survey | None = None
) -> Solution:
    """Solve a checked problem in this process, by the code for its structure."""
    if isinstance(problem, QP):
        return solve_general(problem, plan, start, clock)
    solution = STRUCTURES[problem.structure].solve(problem, plan, start, survey)
    solver = plan.backend.answers_corrections_as or plan.solver
    only_try = Try(solver, plan.options, solution.status, solution.seconds)
    return solution._replace(solver=solver, attempts=[only_try])
