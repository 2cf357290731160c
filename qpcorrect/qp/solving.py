"""`solve` and `solve_qp`: one problem, from the user's arguments to the dispatcher."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qpcorrect.arrays import Array, as_vector
from qpcorrect.errors import InputError
from qpcorrect.qp.dispatch import Dispatcher
from qpcorrect.qp.formats.models import as_problem
from qpcorrect.qp.general.compiled import verified_x
from qpcorrect.qp.general.dense import is_finite, plain, plain_parts
from qpcorrect.qp.names import aligned
from qpcorrect.qp.plan import make_plan
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.structured.problems import Problem
from qpcorrect.settings import accepts

_KEYWORDS_OF_SOLVE = "time_limit", "max_iter", "refine", "strategy"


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
    start: Any = None,
    refine: bool | None = None,
) -> Solution:
    """Solve a QP, and verify the answer. A solver's failure is a status, not an exception.

    Args:
        problem: A `QP`, a correction's problem, or a Problem of CVXPY or qpsolvers.
        solver: A name from `available_solvers`. By default ``auto``, which chooses one.
        tol: By default 1e-9, or the tolerance that a recorded correction was stated with.
        strategy: ``direct`` hands over all constraints at once, and ``lazy`` in rounds.
        time_limit: Seconds. The solver then runs in another process, which is killed at the limit.
        max_iter, options: The solver's iteration limit and its own options. With either, it gets
            one try only.
        start: The solution of a similar problem or, for a general QP, a guess of x.
        refine: Improve the answer to a general QP on its active constraints, as ``auto`` does.

    >>> solution = qc.solve(qc.QP([[1]], [-2], ub=[1]), solver="osqp")
    >>> print(solution.status, solution.x.round(6), solution.z_box.round(6))
    solved [1.] [1.]
    """
    problem = as_problem(problem)
    if start is not None and not isinstance(start, Solution):
        start = _start_at("start", start, problem)
    if tol is None:
        tol = problem.tol
    plan = make_plan(
        solver,
        tol,
        strategy=strategy,
        time_limit=time_limit,
        max_iter=max_iter,
        options=options,
        refine=refine,
    )
    return Dispatcher(plan).solve(problem, start)


def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    solver: str = "auto",
    initvals: Any = None,
    verbose: bool = False,
    *,
    tol: float = QP.tol,
    **options: Any,
) -> Array | None:
    """The verified x of min ½xᵀPx + qᵀx subject to Gx ≤ h, Ax = b and lb ≤ x ≤ ub, or None.

    For small NumPy arrays and a positive definite P, this is one compiled call. Anything else goes
    to `solve`, which also gives the multipliers, and the status of a failure.

    Args:
        P, q, G, h, A, b, lb, ub: The parts, as for `QP`.
        solver: One of ours, or else any that qpsolvers has.
        initvals: A guess of x, for a solver that can start from one.
        verbose: Print the status.
        tol: The tolerance of the verification.
        options: The solver's own, or `time_limit`, `max_iter`, `refine` or `strategy`.

    >>> qc.solve_qp(np.eye(2), np.array([-2.0, 1]), lb=np.zeros(2))
    array([2., 0.])
    """
    plan = make_plan(solver, tol)
    call = None if options or verbose else plan.compiled_call
    parts = None if call is None else plain_parts(P, q, G, h, A, b, lb, ub)
    if call is not None and parts is not None and (initvals is None or _is_plain(initvals, q.size)):
        x = verified_x(call, parts, plan.tol)  # a refinement would change it only by rounding
        if x is not None:
            return x

    problem = QP(P, q, G, h, A, b, lb, ub)
    keywords = {name: options.pop(name) for name in _KEYWORDS_OF_SOLVE if name in options}
    start = None if initvals is None else _start_at("initvals", initvals, problem)
    solution = solve(problem, solver, tol=tol, options=options or None, start=start, **keywords)
    if verbose:
        print(f"qpcorrect: {solution.status} by {solution.solver}: {solution.message}")
    return solution.x if solution.status is Status.SOLVED else None


def _is_plain(vector: Any, n: int) -> bool:
    vector = plain(vector, (n,))
    return vector is not None and is_finite(vector)


def _start_at(name: str, guess: Any, problem: Problem) -> Solution:
    """A guess of x as a start, with no multipliers. `name` is the argument that gave it."""
    if not isinstance(problem, QP):
        raise InputError(f"{name} must be an earlier Solution, not {type(guess).__name__}")
    form = problem.form
    _, (guess,) = aligned(problem.labels, q=guess)  # its labels are those of the variables
    x = as_vector(name, guess, problem.n_variables)
    multipliers = np.zeros(form.h.size), np.zeros(form.b.size), np.zeros(x.size)
    return Solution(Status.INACCURATE, Status.INACCURATE, x, *multipliers)
