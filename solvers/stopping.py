"""The test with which our own solvers stop. The verdict has its own, and uses nothing of this."""

import numpy as np

from qpcorrect.arrays import EPS, Array
from qpcorrect.linalg.jit import kernel

_ROUNDING = 8 * EPS  # of the terms of a sum; no further pass would bring it lower
_RUNAWAY = 1e7  # terms this far beyond every cost are those of a diverging iterate


@kernel
def dual_error(
    x: Array, Px: Array, q: Array, diagonal: Array, gradient: Array, terms: Array, products: float
) -> float:
    """The worst relative error of stationarity and of the gap, beyond their rounding.

    All arrays have length n. `gradient` is that of the Lagrangian, `terms` the sum of the sizes of
    its terms, and `products` the sum of multiplier × slack. Each variable is judged by its own
    cost, and one that has none by the least.
    """
    least, largest = np.inf, 0.0
    for i in range(x.size):
        cost = max(abs(q[i]), abs(Px[i]), diagonal[i])
        least, largest = min(least, cost if cost > 0 else np.inf), max(largest, cost)
    error, gap, objective, rounding = 0.0, products, 0.0, 0.0
    for i in range(x.size):
        cost = max(abs(q[i]), abs(Px[i]), diagonal[i], least)
        noise = _ROUNDING * min(terms[i], _RUNAWAY * largest)
        error = max(error, (abs(gradient[i]) - noise) / cost)
        gap, rounding = gap + gradient[i] * x[i], rounding + noise * abs(x[i])
        objective += (abs(q[i] * x[i]) + Px[i] * x[i]) / 2
    return max(error, (abs(gap) - rounding) / max(objective, least)) if np.isfinite(gap) else np.inf
