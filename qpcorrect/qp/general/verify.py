"""Judge an answer to a general QP from the problem alone."""

from math import inf, isnan
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, as_vector
from qpcorrect.checks import positive
from qpcorrect.errors import InputError
from qpcorrect.linalg.rows import stored
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.formats.models import as_problem
from qpcorrect.qp.general.optimality import Measures, measure
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.settings import accepts


class Judged(NamedTuple):
    solution: Solution
    excess: float = inf  # its worst test: a residual over what is allowed

    @property
    def residual(self) -> float:
        """The largest of the three absolute residuals."""
        found = self.solution
        worst = max(found.dual_residual, found.primal_residual, found.duality_gap)
        return inf if isnan(worst) else worst


@accepts()
def verify(
    problem: Any, x: Any, z: Any = None, y: Any = None, z_box: Any = None, tol: float = 1e-9
) -> Solution:
    """Judge an answer from anywhere. The status is ``solved`` or ``inaccurate``.

    The multipliers are those of G, A and the bounds, with Px + q + Gᵀz + Aᵀy + z_box = 0 and z ≥ 0.
    Any that are left out count as zero.

    >>> problem = qc.QP([[1]], [-2], ub=[1])
    >>> print(qc.verify(problem, [1], z_box=[1]).status, qc.verify(problem, [0.9]).status)
    solved inaccurate
    """
    if not isinstance(problem := as_problem(problem), QP):
        raise InputError(f"verify judges general QPs, and not a {type(problem).__name__}")
    n, form = problem.n_variables, problem.form
    given = ("z", z, form.h.size), ("y", y, form.b.size), ("z_box", z_box, n)
    z, y, z_box = (
        None if v is None or not np.size(v) else _vector(name, v, size) for name, v, size in given
    )
    answer = Answer(Status.SOLVED, _vector("x", x, n), z, y, z_box)
    return judge(problem, answer, positive("tol", tol)).solution


def _vector(name: str, value: Any, size: int) -> Array:
    """A NaN, which solvers do return, is no wrong input but a wrong answer."""
    if getattr(value, "dtype", np.dtype(int)).kind == "f" or isinstance(value, list):
        value = (
            np.where(np.isnan(value), np.inf, value)
            if np.asarray(value).dtype.kind == "f"
            else value
        )
    return as_vector(name, value, size, infinite=True)


def measures_of(problem: QP, x: Array, multipliers: Array, tol: float) -> Measures:
    P, q, G, h, A, b, lb, ub = problem.form
    return Measures._make(
        measure(
            stored(P), problem.diagonal, q, stored(G), h, stored(A), b, lb, ub, x, multipliers, tol
        )
    )


def judge(problem: QP, answer: Answer, tol: float, solver: str = "") -> Judged:
    """The verdict on an answer's x. A claim that there is none is left as it stands."""
    claimed, x, message = answer.status, answer.x, answer.message
    status: Status = Status.INACCURATE if claimed is Status.SOLVED else claimed
    if x is None or not np.vdot(x, x) < inf:
        return Judged(
            Solution(
                status,
                claimed,
                x,
                iterations=answer.iterations,
                message=message,
                solver=solver,
            )
        )
    m = problem.form.h.size
    rows = m + problem.form.b.size
    multipliers = np.zeros(rows + x.size)
    z, y, z_box = multipliers[:m], multipliers[m:rows], multipliers[rows:]
    for part, given in (z, answer.z), (y, answer.y), (z_box, answer.z_box):
        if given is not None:
            part[:] = given
    found = measures_of(problem, x, multipliers, tol)
    if (excess := max(found.infeasibility, found.suboptimality)) <= 1:
        status = Status.SOLVED
    if tol < found.rounding and (excess > 1 or found.primal_residual > tol):
        note = (
            f"tol={tol:g} is below the rounding of these data, which is about {found.rounding:.0e}"
        )
        message = f"{message}; {note}" if message else note
    solution = Solution(
        status,
        claimed,
        x,
        z,
        y,
        z_box,
        objective=found.objective + problem.offset,
        iterations=answer.iterations,
        primal_residual=found.primal_residual,
        dual_residual=found.dual_residual,
        duality_gap=found.duality_gap,
        feasible=found.infeasibility <= 1,
        message=message,
        n_active=found.n_active,
        solver=solver,
    )
    return Judged(solution, excess)
