"""Whether an answer with small residuals is near an optimum, by the step that would remove them."""

from math import inf

import numpy as np

from qpcorrect.arrays import Array, largest
from qpcorrect.qp.verify.optimality import allowed_error
from qpcorrect.qp.verify.proofs import as_ray
from qpcorrect.qp.verify.search import ZERO, Point, Search

_FAR_BETTER = 0.01  # a point with this share of an answer's residual stands for the optimum
_WITHOUT_A_STEP = 0.03  # of the allowed error: the residual that passes if no such point is found
_CONCLUSIVE = 2e-10  # the same, even if the condition number is near 10¹⁰


def needs_a_step(point: Point, tol: float) -> bool:
    """Whether the point's residuals leave it open that it is too far from the optimum."""
    return max(point.residual, point.gradient_residual) > _CONCLUSIVE * allowed_error(tol)


def step_test(search: Search, point: Point, found: Point | None, tol: float) -> float:
    """The error of the point's x over what is allowed. `found` is the best point of the search."""
    x = point.answer.x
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
    return distance / (allowed_error(tol) * size) if distance < inf else inf
