"""When our own solvers stop. The verdict on an answer is independent of that."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from qpcorrect.arrays import EPS, Array, Index
from qpcorrect.compiling.kernels import prompt_kernel
from qpcorrect.runtime.signals import interruptibly

_ROUNDING = 8 * EPS  # of the terms of a sum; no further pass would bring it lower
_RUNAWAY = 1e7  # terms this far beyond every cost are those of a diverging iterate
_LONG = 2**18  # entries of a matrix, from which a solve is long enough to need Ctrl-C

Result = TypeVar("Result")


def within_budget(solve: Callable[[Index], Result], max_iter: int, entries: int) -> Result:
    """Call ``solve(budget)``, where ``budget[0]`` is the number of iterations that it may take.

    If its matrix has many `entries`, Ctrl-C stops the solve by setting that to zero.
    """
    budget = np.array([max_iter])
    if entries < _LONG:
        return solve(budget)
    return interruptibly(partial(solve, budget), partial(budget.fill, 0))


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
