"""`solve_qp`: from arrays to a verified x, with the arguments of qpsolvers."""

from contextlib import suppress
from typing import Any

import numpy as np

from qpcorrect.arrays import Array, as_vector
from qpcorrect.errors import InputError, reraise_interruption
from qpcorrect.qp.dispatch import solve
from qpcorrect.qp.general.dense import NO_VECTOR, is_finite, plain, plain_parts
from qpcorrect.qp.problem import QP
from qpcorrect.qp.registry import compiled_call_of, get_backend
from qpcorrect.qp.solution import Solution, Status

_KEYWORDS_OF_SOLVE = "time_limit", "max_iter", "refine", "strategy"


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
        solver: One of ours, or else any that qpsolvers has.
        initvals: A guess of x, for a solver that can start from one.
        verbose: Print the status.
        options: The solver's own, or `time_limit`, `max_iter`, `refine` or `strategy`.

    >>> qc.solve_qp(np.eye(2), np.array([-2.0, 1]), lb=np.zeros(2))
    array([2., 0.])
    """
    call = compiled_call_of(solver)
    is_usual = not (options or verbose) and type(tol) is float and 0 < tol < 1
    parts = plain_parts(P, q, G, h, A, b, lb, ub) if call is not None and is_usual else None
    if call is not None and parts is not None and (initvals is None or _is_plain(initvals, q.size)):
        n = q.size
        answer = np.zeros(2 * n + parts[3].size + parts[5].size)
        try:
            _, measures = call.kernel(*parts, tol, NO_VECTOR, answer)
        except SystemError as error:
            reraise_interruption(error)
            raise
        infeasibility, suboptimality = measures[4:6]
        if infeasibility <= 1 and suboptimality <= 1:
            return answer[:n]

    problem = QP(P, q, G, h, A, b, lb, ub)
    keywords = {name: options.pop(name) for name in _KEYWORDS_OF_SOLVE if name in options}
    start = None if initvals is None else _start_at(initvals, problem)
    solution = solve(
        problem, _our_name(solver), tol=tol, options=options or None, start=start, **keywords
    )
    if verbose:
        print(f"qpcorrect: {solution.status} by {solution.solver}: {solution.message}")
    return solution.x if solution.status is Status.SOLVED else None


def _our_name(solver: str) -> str:
    """A library that has no adapter of ours is called through qpsolvers."""
    for name in solver, f"qpsolvers:{solver}":
        with suppress(InputError):
            get_backend(name)
            return name
    return solver


def _is_plain(vector: Any, n: int) -> bool:
    vector = plain(vector, (n,))
    return vector is not None and is_finite(vector)


def _start_at(initvals: Any, problem: QP) -> Solution:
    form = problem.form
    x = as_vector("initvals", initvals, problem.n_variables)
    multipliers = np.zeros(form.h.size), np.zeros(form.b.size), np.zeros(x.size)
    return Solution(Status.INACCURATE, Status.INACCURATE, x, *multipliers)
