"""The sizes of a QP's data, from which the driver decides how to present it to a backend."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import EPS, Array
from qpcorrect.linalg.jit import kernel
from qpcorrect.linalg.rows import Stored, by_rows, entry_range

NO_BOUND = 1e19  # a bound of this size or more is none, as in the usual file formats


class Sizes(NamedTuple):
    least_cost: float  # of max(|q_i|, P_ii), over the variables that have a cost
    largest_cost: float
    forced: float  # the largest value that a constraint forces on its left-hand side
    crossing: float  # the largest lb − ub, or 0
    lower_bounds: int
    upper_bounds: int
    idle_rows: int  # rows of G that are switched off, and rows of G or A that are rounding noise
    zero_row_violation: float  # the most by which a row of zeros is not met
    shortest_row: float  # the least of the other rows' largest entries


@kernel
def row_sizes(matrix: Stored, height: int, width: int) -> tuple[Array, float]:
    """Each row's largest entry, and the size up to which a row is rounding noise."""
    rows, sizes, largest = by_rows(matrix, height, width), np.empty(height), 1.0
    for j in range(height):
        sizes[j] = entry_range(rows, j)[1]
        largest = max(largest, sizes[j])
    return sizes, min(4 * EPS * largest, 1e-12)


@kernel
def measure(
    diagonal: Array, q: Array, G_sizes: Array, G_noise: float, h: Array,
    A_sizes: Array, A_noise: float, b: Array, lb: Array, ub: Array,
) -> tuple[float, float, float, float, int, int, int, float, float]:  # fmt: skip
    """The fields of `Sizes`. Entries of h, lb and ub that mean no bound are made infinite."""
    least, largest, forced, crossing, violation = np.inf, 0.0, 0.0, 0.0, 0.0
    lower = upper = idle = 0
    shortest = np.inf
    for i in range(q.size):
        cost = max(abs(q[i]), diagonal[i])
        least, largest = min(least, cost if cost > 0 else np.inf), max(largest, cost)
        lb[i], ub[i] = (
            lb[i] if lb[i] > -NO_BOUND else -np.inf,
            ub[i] if ub[i] < NO_BOUND else np.inf,
        )
        lower, upper = lower + (lb[i] > -np.inf), upper + (ub[i] < np.inf)
        forced, crossing = max(forced, lb[i], -ub[i]), max(crossing, lb[i] - ub[i])
    for j in range(h.size):
        h[j] = h[j] if h[j] < NO_BOUND else np.inf
        forced, idle = max(forced, -h[j]), idle + (h[j] == np.inf or 0 < G_sizes[j] <= G_noise)
        violation = max(violation, -h[j] if G_sizes[j] == 0 else 0.0)
        shortest = min(shortest, G_sizes[j] if G_sizes[j] > G_noise else np.inf)
    for j in range(b.size):
        forced, idle = max(forced, abs(b[j])), idle + (A_sizes[j] <= A_noise)
        violation = max(violation, abs(b[j]) if A_sizes[j] == 0 else 0.0)
        shortest = min(shortest, A_sizes[j] if A_sizes[j] > A_noise else np.inf)
    return min(least, largest), largest, forced, crossing, lower, upper, idle, violation, shortest
