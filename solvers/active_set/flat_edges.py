"""A line search along a proximal step.

The ridge that is added to P keeps each step short, so a long, flat edge would take very many.
"""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import leaf
from qpcorrect.linalg.vectors import add_multiple, dot

from .stacked import Point, Stacked

_OPEN_REACH = 1e3  # steps, along an edge with no end in sight: the step's noise grows with them
_FLAT = 1e-14  # of Σ P_ii d_i²; a smaller curvature along the step d counts as none
_PARALLEL = 1e-12  # a step runs along a constraint if its cosine with the normal is at most this


@leaf
def follow_edge(problem: Stacked, point: Point, step: Array, settled: bool) -> None:
    """Move x on along the last step, while the objective falls and x stays feasible.

    An edge that no constraint ends is followed only once the steps have `settled`, since going far
    along it disturbs the next few.
    """
    slope = curvature = diagonal_curvature = 0.0
    for i in range(step.size):
        P_step = dot(problem.P[i], step)
        slope += problem.q[i] * step[i] + point.x[i] * P_step
        curvature += step[i] * P_step
        diagonal_curvature += problem.P[i, i] * step[i] ** 2
    if not slope < 0:
        return
    to_minimum = np.inf  # distances are in units of the step
    if curvature > _FLAT * diagonal_curvature:
        to_minimum = -slope / curvature

    length = np.sqrt(dot(step, step))
    to_constraint = np.inf
    for p in range(problem.d.size):
        rate = dot(problem.C[p], step)
        if abs(rate) > _PARALLEL * problem.norms[p] * length:
            if p < problem.equalities or point.multipliers[p] > 0:
                return  # the step did not stay on one face
            if rate > 0:
                to_constraint = min(to_constraint, max(point.slack[p], 0.0) / rate)

    if to_constraint < np.inf:
        reach = to_constraint
    elif settled:
        reach = _OPEN_REACH
    else:
        reach = 0.0
    add_multiple(point.x, min(to_minimum, reach), step)
