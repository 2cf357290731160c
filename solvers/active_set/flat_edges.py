"""A ridge limits the length of a step, so a long, flat edge is followed by a line search."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.linalg.jit import leaf
from qpcorrect.linalg.vectors import add_multiple, dot

from .stacked import Point, Stacked

_OPEN_REACH = 1e3  # steps, along an edge with no end in sight: the step's noise grows with them


@leaf
def follow_edge(problem: Stacked, point: Point, step: Array, settled: bool) -> None:
    """Go on along the step while the objective falls and x stays feasible.

    An edge with no end in sight is followed only once the steps have `settled`, since going far
    along it disturbs the next few.
    """
    slope = curvature = terms = 0.0
    for i in range(step.size):
        bend = dot(problem.P[i], step)
        slope += problem.q[i] * step[i] + point.x[i] * bend
        curvature, terms = curvature + step[i] * bend, terms + problem.P[i, i] * step[i] ** 2
    if not slope < 0:
        return
    length, nearest = np.sqrt(dot(step, step)), np.inf
    distance = -slope / curvature if curvature > 1e-14 * terms else np.inf
    for p in range(problem.d.size):
        rate = dot(problem.C[p], step)
        significant = abs(rate) > 1e-12 * problem.norms[p] * length
        if p < problem.equalities or point.multipliers[p] > 0:
            if significant:
                return  # the step did not stay on one face
        elif significant and rate > 0:
            nearest = min(nearest, max(point.slack[p], 0.0) / rate)
    reach = nearest if nearest < np.inf else _OPEN_REACH * settled
    add_multiple(point.x, min(distance, reach), step)
