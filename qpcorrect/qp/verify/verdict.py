"""Judge an answer to a general QP from the problem alone.

Its residuals must pass. Where they do not bound the error of x, the step that would remove them
must be short too.
"""

from math import inf, isnan
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import LEAST_NORMAL, Array, as_vector, largest
from qpcorrect.checks import positive
from qpcorrect.errors import InputError
from qpcorrect.linalg.rows import stored
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.formats.models import as_problem
from qpcorrect.qp.general.kkt import LARGEST, MEDIAN
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status, new_solution
from qpcorrect.qp.verify.optimality import Measures, allowed_error, measure
from qpcorrect.qp.verify.proofs import as_ray
from qpcorrect.qp.verify.search import ZERO, Goal, Point, Search, Standing
from qpcorrect.settings import accepts

_TIGHT = 1e-8  # at a looser tolerance, x is tested only if P is known to be definite
_LARGEST_EXCESS = 1e300  # an infinite one would mean that there is no x


class Judged(NamedTuple):
    """A solution, with how far it is from passing."""

    solution: Solution
    excess: float = inf  # the largest ratio of a residual to what is allowed; at most 1 passes

    @property
    def residual(self) -> float:
        """The largest of the three absolute residuals."""
        found = self.solution
        worst = max(found.dual_residual, found.primal_residual, found.duality_gap)
        return inf if isnan(worst) else worst


class InDoubt(Judged):
    """Its residuals pass, but do not show that x is near an optimum. None leaves this package."""

    def settled(self, excess: float) -> Judged:
        """The verdict, given the error of x over what is allowed."""
        if excess <= 1:
            return Judged(self.solution, self.excess)
        return self.refused("its residuals are small, but x is not near the optimum", excess)

    def refused(self, reason: str, excess: float) -> Judged:
        message = f"{self.solution.message}; {reason}".removeprefix("; ")
        solution = self.solution._replace(status=Status.INACCURATE, message=message)
        return Judged(solution, min(excess, _LARGEST_EXCESS))


@accepts()
def verify(
    problem: Any, x: Any, z: Any = None, y: Any = None, z_box: Any = None, tol: float = 1e-9
) -> Solution:
    """Judge an answer from anywhere. The status is ``solved`` or ``inaccurate``.

    `z`, `y` and `z_box` are the multipliers of G, A and the bounds, with z ≥ 0 and
    Px + q + Gᵀz + Aᵀy + z_box = 0. Any that are left out count as zero.

    Args:
        tol: The tolerance of the tests that make an answer ``solved``.

    >>> problem = qc.QP([[1]], [-2], ub=[1])
    >>> print(qc.verify(problem, [1], z_box=[1]).status, qc.verify(problem, [0.9]).status)
    solved inaccurate
    """
    problem = as_problem(problem)
    if not isinstance(problem, QP):
        raise InputError(f"verify judges general QPs, and not a {type(problem).__name__}")
    n = problem.n_variables
    z = _multipliers("z", z, problem.form.h.size)
    y = _multipliers("y", y, problem.form.b.size)
    z_box = _multipliers("z_box", z_box, n)
    answer = Answer(Status.SOLVED, _vector("x", x, n), z, y, z_box)
    return judge(problem, answer, positive("tol", tol)).solution


def verify_without_bound_multipliers(problem: QP, x: Any, z: Any, y: Any, tol: float) -> Solution:
    """`verify`, for a library that gives no z_box. A near bound takes up what the others leave."""
    P, q, G, h, A, b, lb, ub = problem.form
    x = _vector("x", x, q.size)
    z = z if np.size(z) == h.size else np.zeros(h.size)
    y = y if np.size(y) == b.size else np.zeros(b.size)
    with np.errstate(all="ignore"):
        z_box = -(P @ x + q + G.T @ z + A.T @ y)
        slack = np.where(z_box > 0, ub - x, x - lb)
        z_box = np.where(slack <= np.maximum(np.abs(x), 1.0), z_box, 0.0)
        z_box = np.where(np.isfinite(z_box), z_box, 0.0)
    return verify(problem, x, z, y, z_box, tol)


def _multipliers(name: str, value: Any, size: int) -> Array | None:
    if value is None or np.size(value) == 0:
        return None
    return _vector(name, value, size)


def _vector(name: str, value: Any, size: int) -> Array:
    """A checked vector in which NaN is infinite: a solver's NaN is a wrong answer, not an error."""
    is_array = isinstance(value, list) or hasattr(value, "dtype")
    if is_array and np.asarray(value).dtype.kind == "f":
        value = np.where(np.isnan(value), np.inf, value)
    return as_vector(name, value, size, infinite=True)


def measures_of(
    problem: QP, x: Array, multipliers: Array, tol: float, with_caps: bool = True
) -> Measures:
    """The residuals and tests of a point. `multipliers` is z, y and z_box in a row."""
    P, q, G, h, A, b, lb, ub = problem.form
    return Measures._make(
        measure(
            stored(P),
            problem.diagonal,
            q,
            stored(G),
            h,
            stored(A),
            b,
            lb,
            ub,
            x,
            multipliers,
            tol,
            with_caps,
        )
    )


def judge(
    problem: QP, answer: Answer, tol: float, solver: str = "", before_refining: bool = False
) -> Judged:
    """The verdict on an answer's x. A claim that there is none is left as it stands.

    `before_refining`, an answer with a residual over `tol` does not pass if only a search could
    show that it should. The refinement makes that search anyway.
    """
    judged = by_residuals(problem, answer, tol, solver)
    if not isinstance(judged, InDoubt):
        return judged
    if before_refining and judged.residual > tol:
        return judged.refused("x has not been shown to be near the optimum", inf)
    search = Search(problem, judged.solution)
    standing = search.standing()
    if not needs_a_step(standing, tol):
        return judged.settled(0.0)
    return judged.settled(step_test(search, answer.x, standing, search.run(Goal()), tol))


def _needs_its_large_terms(problem: QP, solution: Solution, tol: float) -> bool:
    """Whether the optimum, sought from zero, is this x, with multipliers that are as large.

    Multipliers that dear variables call for may be out of reach in the units of the cheap ones.
    """
    assert solution.x is not None
    for quantile in MEDIAN, LARGEST:
        search = Search(problem, solution, quantile)
        found = search.run(Goal(), from_zero=True)
        if found is not None and found.is_exact:
            given = search.multiplier_size(solution)
            has_such_multipliers = search.multiplier_size(found.answer) >= 0.1 * given
            return has_such_multipliers and distance_test(search, solution.x, found, tol) <= 1
    return False


def by_residuals(problem: QP, answer: Answer, tol: float, solver: str = "") -> Judged:
    """`judge`, but the answer may be left `InDoubt`."""
    x = answer.x
    message = answer.message
    status = answer.status
    if status is Status.SOLVED:
        status = Status.INACCURATE  # until it has passed
    if x is None or not np.vdot(x, x) < inf:
        unusable = Solution(
            status, answer.status, x, iterations=answer.iterations, message=message, solver=solver
        )
        return Judged(unusable)

    inequalities = problem.form.h.size
    rows = inequalities + problem.form.b.size
    multipliers = np.zeros(rows + x.size)
    z = multipliers[:inequalities]
    y = multipliers[inequalities:rows]
    z_box = multipliers[rows:]
    if inequalities and answer.z is not None:
        z[...] = answer.z
    if rows > inequalities and answer.y is not None:
        y[...] = answer.y
    if answer.z_box is not None:
        z_box[...] = answer.z_box
    found = measures_of(problem, x, multipliers, tol)
    excess = max(found.infeasibility, found.suboptimality)
    is_in_doubt = excess <= 1 and _leaves_doubt(problem, found, tol)
    if excess > 1 and found.is_capped:
        uncapped = measures_of(problem, x, multipliers, tol, with_caps=False)
        uncapped_excess = max(uncapped.infeasibility, uncapped.suboptimality)
        point = Solution(status, answer.status, x, z, y, z_box)
        if uncapped_excess <= 1 and _needs_its_large_terms(problem, point, tol):
            found = uncapped
            excess = uncapped_excess
    if excess <= 1:
        status = Status.SOLVED
    if tol < found.rounding and (excess > 1 or found.primal_residual > tol):
        if message:
            message += "; "
        message += (
            f"tol={tol:g} is below the rounding of these data, which is about {found.rounding:.0e}"
        )
    solution = new_solution(
        status,
        answer.status,
        x,
        z,
        y,
        z_box,
        objective=found.objective + problem.offset,
        iterations=answer.iterations,
        primal_residual=found.primal_residual,
        dual_residual=found.dual_residual,
        duality_gap=abs(found.gap),
        feasible=found.infeasibility <= 1,
        message=message,
        n_active=found.n_active,
        solver=solver,
    )
    return InDoubt(solution, excess) if is_in_doubt else Judged(solution, excess)


def _leaves_doubt(problem: QP, found: Measures, tol: float) -> bool:
    """Whether residuals that pass fail to bound the error of x."""
    if found.needed_curvature == 0 or (tol > _TIGHT and not problem.is_definite):
        return False
    return not problem._has_curvature(found.needed_curvature)


_FAR_BETTER = 0.01  # a point with this share of an answer's residual stands for the optimum
_WITHOUT_A_STEP = 0.03  # of the allowed error: the residual that passes if no such point is found
_CONCLUSIVE = 2e-10  # the same, even if the condition number is near 10¹⁰


def needs_a_step(point: Point | Standing, tol: float) -> bool:
    """Whether the point's residuals leave it open that it is too far from the optimum."""
    return max(point.residual, point.gradient_residual) > _CONCLUSIVE * allowed_error(tol)


def step_test(
    search: Search, x: Array | None, point: Point | Standing, found: Point | None, tol: float
) -> float:
    """The error of a point's x over what is allowed. `found` is the best point of the search."""
    residual = point.residual
    assert x is not None
    if found is None or not (found.is_exact or found.residual < _FAR_BETTER * residual):
        # On a small problem, the search fails only if that is ill-conditioned.
        share = _CONCLUSIVE if search.is_small else _WITHOUT_A_STEP
        excess = residual / (share * allowed_error(tol))
        is_open = excess <= 1 and needs_a_step(point, tol)
        return inf if is_open and _can_slide(search, x, tol) else excess
    return distance_test(search, x, found, tol)


def _can_slide(search: Search, x: Array, tol: float) -> bool:
    """Whether the objective falls along a straight line from x, for more than the allowed error."""
    if search.problem.is_definite:
        return False
    form = search.problem.form
    reach = allowed_error(tol) * largest(x)
    is_far = form.h - form.G @ x > reach * (abs(form.G) @ np.ones(x.size))
    near_constraints = form._replace(
        h=np.where(is_far, inf, form.h),
        lb=np.where(x - form.lb > reach, -inf, form.lb),
        ub=np.where(form.ub - x > reach, inf, form.ub),
    )
    ray = as_ray(near_constraints, search.flattest_descent())
    if ray is None:
        return False
    return bool(-form.q @ ray > allowed_error(tol) * np.abs(form.q) @ np.abs(ray))


def distance_test(search: Search, x: Array, optimum: Point, tol: float) -> float:
    """The distance of x from the optimum, over what is allowed."""
    assert optimum.answer.x is not None
    size = largest(optimum.answer.x)
    if size <= ZERO * search.suggested:
        size = search.suggested
    distance = largest(x - optimum.answer.x)
    return distance / max(allowed_error(tol) * size, LEAST_NORMAL) if distance < inf else inf
