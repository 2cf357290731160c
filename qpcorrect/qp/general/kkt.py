"""The scaling of a QP's KKT matrix K = [[P, Gᵀ, Aᵀ], [G, 0, 0], [A, 0, 0]]."""

import math
from typing import Any

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import routine
from qpcorrect.linalg.equilibrate import balance
from qpcorrect.linalg.panels import max_abs

MEDIAN = 0.5
LARGEST = 1.0

_MOST_EXPONENT = 500  # of 2, in a cost


@routine
def kkt_scale(
    values: Array, columns: Any, starts: Any, q: Array, x: Array, quantile: float
) -> Array:
    """The symmetric scaling that equilibrates the `Triangle` of K, for points near x.

    Ruiz's scaling keeps much of the units that it starts from, so it starts from unit rows, and
    makes this `quantile` of the costs 1. A regularisation swamps what is left far smaller.
    """
    n = q.size
    x_size = max(max_abs(x), 1.0)
    scale = np.empty(starts.size - 1)
    for i in range(n):
        scale[i] = max(abs(q[i]) / x_size, values[starts[i + 1] - 1])
    root = np.sqrt(_rough_quantile(scale[:n], quantile))
    for row in range(scale.size):
        if row < n:
            scale[row] = 1 / root
            continue
        size = 0.0
        for e in range(starts[row], starts[row + 1]):
            size = max(size, abs(values[e]))
        scale[row] = root / size if size > 0 else root
    balance(values, columns, starts, scale)
    return scale


@routine
def _rough_quantile(values: Array, quantile: float) -> float:
    """That of the positive values, rounded down to a power of two, or 1 if there is none."""
    counts = np.zeros(2 * _MOST_EXPONENT + 1, np.int32)
    positive = 0
    for value in values:
        if value > 0:
            _, exponent = math.frexp(value)
            counts[min(max(exponent - 1, -_MOST_EXPONENT), _MOST_EXPONENT) + _MOST_EXPONENT] += 1
            positive += 1
    below = 0
    for place in range(counts.size):
        below += counts[place]
        if below > quantile * positive or below == positive > 0:
            return math.ldexp(1.0, place - _MOST_EXPONENT)
    return 1.0
