"""The sizes of a QP's data, from which the dispatcher decides how to present it to a backend."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import EPS, NO_BOUND, Array, Mask
from qpcorrect.compiling.kernels import inlined, prompt_kernel
from qpcorrect.linalg.rows import Stored, by_rows, entry_range

MOST_NOISE = 1e-12  # a row with a larger entry is never rounding noise
SIDE_NOISE = 1e-14  # nor is one with a larger side


class RowSizes(NamedTuple):
    """Of the rows of G, or of A."""

    largest: Array  # each row's largest entry, in absolute value
    noise: float  # a row with no larger entry is rounding noise

    def noise_rows(self, sides: Array) -> Mask:
        """The rows that are rounding noise, with their sides. They are no constraints."""
        return (self.largest <= self.noise) & (np.abs(sides) <= SIDE_NOISE)


class Sizes(NamedTuple):
    """Of a whole QP. The cost of variable i is max(|q_i|, P_ii)."""

    least_cost: float  # of those that are not zero
    largest_cost: float
    largest_forced: float  # the largest size that a constraint forces on its left-hand side
    crossing: float  # the largest lb − ub, or 0
    lower_bounds: int
    upper_bounds: int
    idle_rows: int  # rows of G that are switched off, and rows of G or A that are rounding noise
    zero_row_violation: float  # the most by which a row of zeros is not met
    shortest_row: float  # the least of the other rows' largest entries


SizeFields = tuple[float, float, float, float, int, int, int, float, float]


@inlined
def noise_level(largest_entry: float) -> float:
    """The `RowSizes.noise` of a matrix with this largest entry."""
    return min(4 * EPS * max(largest_entry, 1.0), MOST_NOISE)


@inlined
def is_noise_row(largest: float, noise: float, side: float) -> bool:
    """One entry of `RowSizes.noise_rows`, for compiled code."""
    return largest <= noise and abs(side) <= SIDE_NOISE


@prompt_kernel
def row_sizes(matrix: Stored, height: int, width: int) -> tuple[Array, float]:
    """The fields of a matrix's `RowSizes`."""
    rows = by_rows(matrix, height, width)
    largest = np.empty(height)
    overall = 0.0
    for j in range(height):
        _, largest[j] = entry_range(rows, j)
        overall = max(overall, largest[j])
    return largest, noise_level(overall)


@prompt_kernel
def measure_sizes(
    diagonal: Array, q: Array, G_sizes: Array, G_noise: float, h: Array,
    A_sizes: Array, A_noise: float, b: Array, lb: Array, ub: Array,
) -> SizeFields:  # fmt: skip
    """The fields of `Sizes`. Entries of h, lb and ub that mean no bound are made infinite."""
    least_cost = shortest_row = np.inf
    largest_cost = largest_forced = crossing = zero_row_violation = 0.0
    lower_bounds = upper_bounds = idle_rows = 0
    for i in range(q.size):
        cost = max(abs(q[i]), diagonal[i])
        largest_cost = max(largest_cost, cost)
        if cost > 0:
            least_cost = min(least_cost, cost)
        if lb[i] <= -NO_BOUND:
            lb[i] = -np.inf
        else:
            lower_bounds += 1
        if ub[i] >= NO_BOUND:
            ub[i] = np.inf
        else:
            upper_bounds += 1
        largest_forced = max(largest_forced, lb[i], -ub[i])
        crossing = max(crossing, lb[i] - ub[i])
    for j in range(h.size):
        if h[j] >= NO_BOUND:
            h[j] = np.inf
        largest_forced = max(largest_forced, -h[j])
        if h[j] == np.inf or 0 < G_sizes[j] <= G_noise:
            idle_rows += 1
        if G_sizes[j] == 0:
            zero_row_violation = max(zero_row_violation, -h[j])
        elif G_sizes[j] > G_noise:
            shortest_row = min(shortest_row, G_sizes[j])
    for j in range(b.size):
        largest_forced = max(largest_forced, abs(b[j]))
        if A_sizes[j] == 0:
            zero_row_violation = max(zero_row_violation, abs(b[j]))
        if A_sizes[j] <= A_noise:
            idle_rows += 1
        else:
            shortest_row = min(shortest_row, A_sizes[j])
    return (
        min(least_cost, largest_cost), largest_cost, largest_forced, crossing,
        lower_bounds, upper_bounds, idle_rows, zero_row_violation, shortest_row,
    )  # fmt: skip
