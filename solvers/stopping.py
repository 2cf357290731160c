"""The test with which our own solvers stop. The verdict on an answer is independent of it."""

import numpy as np

from qpcorrect.arrays import EPS, Array
from qpcorrect.compiling.kernels import prompt_kernel

_ROUNDING = 8 * EPS  # of the terms of a sum; no further pass would bring it lower
_RUNAWAY = 1e7  # terms this far beyond every cost are those of a diverging iterate


@prompt_kernel
def dual_error(
    x: Array,
    Px: Array,
    q: Array,
    diagonal: Array,
    gradient: Array,
    terms: Array,
    complementarity: float,
) -> float:
    """The worst relative error of stationarity and of the duality gap, beyond their rounding.

    All arrays have length n. `diagonal` is that of P, `gradient` that of the Lagrangian, and
    `terms` the sum of the absolute values of its terms. `complementarity` is Σ multiplier × slack.
    Variable i is judged by its cost, max(|q_i|, |(Px)_i|, P_ii), or if that is zero by the least
    of the others'.
    """
    least_cost = np.inf
    largest_cost = 0.0
    for i in range(x.size):
        cost = max(abs(q[i]), abs(Px[i]), diagonal[i])
        if cost > 0:
            least_cost = min(least_cost, cost)
        largest_cost = max(largest_cost, cost)
    stationarity = gap_rounding = objective_size = 0.0
    gap = complementarity
    for i in range(x.size):
        cost = max(abs(q[i]), abs(Px[i]), diagonal[i], least_cost)
        rounding = _ROUNDING * min(terms[i], _RUNAWAY * largest_cost)
        stationarity = max(stationarity, (abs(gradient[i]) - rounding) / cost)
        gap += gradient[i] * x[i]
        gap_rounding += rounding * abs(x[i])
        objective_size += (abs(q[i] * x[i]) + Px[i] * x[i]) / 2
    if not np.isfinite(gap):
        return np.inf
    return max(stationarity, (abs(gap) - gap_rounding) / max(objective_size, least_cost))
