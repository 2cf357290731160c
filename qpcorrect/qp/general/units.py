"""Units for the variables, the rows and the objective, in which a QP's data are all near 1.

They minimise the squares of the logarithms of the data's sizes (Curtis and Reid, 1972). Unlike
Ruiz's scaling, that gives the same result whatever units the problem came in, and since q and the
sides take part, it makes x about 1 too.
"""

from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import inlined, prompt_kernel
from qpcorrect.linalg.panels import max_abs
from qpcorrect.linalg.rows import entries, stored
from qpcorrect.linalg.symmetric import bordered
from qpcorrect.qp.problem import QP

_ORDINARY = 1e8  # data between this and its reciprocal need no other units
_SOLID = 1e-3  # an entry from this size on shows that its row and its column have usual units
_MOST_STEPS = 60  # of conjugate gradients
_ENOUGH = 1e-3  # the size of a step, in the logarithm, at which they stop


class Units(NamedTuple):
    """x is `variables` times the scaled x. The others multiply their part. All are powers of 2."""

    variables: Array
    G: Array
    A: Array
    objective: float


def has_extreme_data(problem: QP) -> bool:
    """`are_extreme`, for a whole problem."""
    P, q, G, h, A, b, lb, ub = problem.form
    K = bordered(stored(P), stored(G), stored(A), q.size, h.size, b.size)
    costs = problem.sizes.least_cost, problem.sizes.largest_cost
    return are_extreme(*K, costs, (h, b, lb, ub), q.size)


@prompt_kernel
def are_extreme(
    values: Array, columns: Any, starts: Any,
    costs: tuple[float, float], sides: tuple[Array, ...], n: int,
) -> bool:  # fmt: skip
    """Whether a cost, an entry of a row or the largest side is very large or very small.

    The rows are those after the first n of the KKT matrix's `Triangle`. One tiny side says nothing
    of the units, since it is most often a zero that was rounded. Nor does a tiny entry whose row
    and column both have an ordinary one, as in the far corners of a matrix exponential.
    """
    largest_side = 0.0
    for part in sides:
        for side in part:
            if abs(side) < np.inf:
                largest_side = max(largest_side, abs(side))
    if _is_extreme(costs[0]) or _is_extreme(costs[1]) or _is_extreme(largest_side):
        return True

    largest = np.zeros(starts.size - 1)  # of each column, and then of each row
    for row in range(n, largest.size):
        largest[row] = max_abs(values[starts[row] : starts[row + 1]])
        for e in range(starts[row], starts[row + 1]):
            largest[columns[e]] = max(largest[columns[e]], abs(values[e]))
    for row in range(n, largest.size):
        for e in range(starts[row], starts[row + 1]):
            is_stray = abs(values[e]) < _SOLID <= min(largest[row], largest[columns[e]])
            if _is_extreme(abs(values[e])) and not is_stray:
                return True
    return False


@inlined
def _is_extreme(size: float) -> bool:
    return (size > 0) & ((size < 1 / _ORDINARY) | (size > _ORDINARY))


def ordinary_or_natural_units(problem: QP) -> Units:
    """`natural_units` if the data are extreme, and otherwise the problem's own."""
    if has_extreme_data(problem):
        return natural_units(problem)
    _, q, _, h, _, b, _, _ = problem.form
    return Units(np.ones(q.size), np.ones(h.size), np.ones(b.size), 1.0)


def natural_units(problem: QP) -> Units:
    P, q, G, h, A, b, lb, ub = problem.form
    n = q.size
    objective = n + h.size + b.size  # the unknowns are the logarithms of the units, in this order
    unused = objective + 1
    variables = np.arange(n)
    rows = np.arange(n, objective)
    is_noise = np.concatenate([problem.G_sizes.noise_rows(h), problem.A_sizes.noise_rows(b)])

    P_rows, P_columns, P_values = entries(P)
    half = P_rows >= P_columns
    G_rows, G_columns, G_values = entries(G)
    A_rows, A_columns, A_values = entries(A)
    C_rows = np.concatenate([G_rows, A_rows + h.size])
    C_values = np.where(is_noise[C_rows], 0.0, np.concatenate([G_values, A_values]))
    with np.errstate(divide="ignore", over="ignore"):  # what is not finite is left out
        groups: list[tuple[Any, ...]] = [  # each datum is multiplied by up to three units
            (P_values[half], P_rows[half], P_columns[half], objective),
            (q, variables, unused, objective),
            (C_values, C_rows + n, np.concatenate([G_columns, A_columns]), unused),
            (np.where(is_noise, 0.0, np.concatenate([h, b])), rows, unused, unused),
            (1 / lb, variables, unused, unused),
            (1 / ub, variables, unused, unused),
        ]
        logs = np.log2(np.abs(np.concatenate([group[0] for group in groups])))
    places = np.hstack([np.broadcast_arrays(*group[1:]) for group in groups])
    counts = np.isfinite(logs)
    exponents = _least_squares(places[:, counts], -logs[counts], unused)
    units = np.exp2(np.clip(np.round(exponents), -300, 300))
    return Units(units[:n], units[n : n + h.size], units[n + h.size : objective], units[objective])


def _least_squares(places: Index, targets: Array, size: int) -> Array:
    """The u (size) for which ``u[places].sum(axis=0)`` is nearest the targets. u[size] is zero."""

    def gathered(values: Array) -> Array:
        sums = np.bincount(places.ravel(), np.tile(values, len(places)), size + 1)
        sums[size] = 0.0
        return np.asarray(sums, float)

    counts = np.maximum(gathered(np.ones(targets.size)), 1.0)
    u = np.zeros(size + 1)
    residual = gathered(targets)
    direction = residual / counts
    square = residual @ direction
    for _ in range(_MOST_STEPS):
        image = gathered(direction[places].sum(axis=0))
        if not np.abs(direction).max() > _ENOUGH:
            break
        length = square / (direction @ image)
        u += length * direction
        residual -= length * image
        last_square = square
        square = residual @ (residual / counts)
        direction = residual / counts + square / last_square * direction
    return u[:size]
