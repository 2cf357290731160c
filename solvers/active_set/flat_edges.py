"""A ridge limits the length of a step, so a long, flat edge is followed by a line search."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.linalg.jit import leaf
from qpcorrect.linalg.vectors import add_multiple, dot

from .stacked import Point, Stacked

_NOISE = 1e-9  # relative, in a step that is to be a ray
_OPEN_REACH = 1e3  # steps, along an edge with no end in sight: the step's noise grows with them


@leaf
def follow_edge(problem: Stacked, ridge: Array, point: Point, step: Array, settled: bool) -> bool:
    """Go on along the step while the objective falls and x stays feasible.

    Returns True if that would never end. An open edge is followed only once the steps have
    `settled`, since going far along it disturbs the next few, which then show no ray.
    """
    slope = curvature = terms = 0.0
    for i in range(step.size):
        bend = dot(problem.P[i], step)
        slope += problem.q[i] * step[i] + point.x[i] * bend
        curvature, terms = curvature + step[i] * bend, terms + problem.P[i, i] * step[i] ** 2
    if not slope < 0:
        return False
    length, nearest = np.sqrt(dot(step, step)), np.inf
    distance = -slope / curvature if curvature > 1e-14 * terms else np.inf
    for p in range(problem.d.size):
        rate = dot(problem.C[p], step)
        significant = abs(rate) > 1e-12 * problem.norms[p] * length
        if p < problem.equalities or point.multipliers[p] > 0:
            if significant:
                return False  # the step did not stay on one face
        elif significant and rate > 0:
            nearest = min(nearest, max(point.slack[p], 0.0) / rate)
    if nearest == np.inf and _is_ray(problem, ridge, step):
        return True
    reach = nearest if nearest < np.inf else _OPEN_REACH * settled
    add_multiple(point.x, min(distance, reach), step)
    return False


@leaf
def _is_ray(problem: Stacked, ridge: Array, step: Array) -> bool:
    """Each sum is judged against its own terms, so the units of x do not matter.

    The step's noise is removed first.
    """
    largest = 0.0
    for i in range(step.size):
        largest = max(largest, ridge[i] * step[i] ** 2)
    for i in range(step.size):
        step[i] *= ridge[i] * step[i] ** 2 > 1e-24 * largest
    ray = _relative_product(problem.q, step) < -_NOISE
    for i in range(step.size):
        ray &= abs(_relative_product(problem.P[i], step)) <= _NOISE
    for p in range(problem.d.size):
        rate = _relative_product(problem.C[p], step)
        ray &= (abs(rate) if p < problem.equalities else rate) <= _NOISE
    return ray


@leaf
def _relative_product(row: Array, step: Array) -> float:
    """row·step, over the sum of its terms' sizes."""
    size = 0.0
    for i in range(step.size):
        size += abs(row[i] * step[i])
    return dot(row, step) / size if size > 0 else 0.0
