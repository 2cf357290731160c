"""Whether an answer with small residuals is near an optimum, by the step that would remove them."""

from collections.abc import Iterable
from math import inf

import numpy as np

from qpcorrect.arrays import Array, largest
from qpcorrect.qp.general.exact_point import ZERO, Point, Search
from qpcorrect.qp.general.optimality import allowed_error
from qpcorrect.qp.general.proofs import as_ray

MOST_STALLED_ROUNDS = 4  # in a row, without a better point

_FAR_BETTER = 0.01  # a point with this share of an answer's residual stands for the optimum
_WITHOUT_A_STEP = 0.03  # of the allowed error: the residual that passes if no such point is found
_CONCLUSIVE = 2e-10  # the same, even if the condition number is near 10¹⁰


def best_point(points: Iterable[Point]) -> Point | None:
    """The first that is exact, or else the one with the least residual."""
    best = None
    stalled_rounds = 0
    for point in points:
        if point.is_exact:
            return point
        stalled_rounds += 1
        if best is None or point.residual < best.residual:
            best = point
            stalled_rounds = 0
        if stalled_rounds >= MOST_STALLED_ROUNDS:
            break
    return best


def needs_a_step(point: Point, tol: float) -> bool:
    """Whether the point's residuals leave it open that it is too far from the optimum."""
    return max(point.residual, point.gradient_residual) > _CONCLUSIVE * allowed_error(tol)


def optimum_of(search: Search) -> Point | None:
    """The best point that the search finds."""
    found = best_point(search.points())
    if found is not None and found.is_exact:
        return found
    return best_point(filter(None, [search.careful_point(), found]))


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
