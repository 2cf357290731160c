"""A QP as the interior-point method sees it, in equilibrated units.

The unknowns are u = (x, z, y), and K is the KKT matrix. The optimality conditions are K u = rhs,
but for the force of each *barrier*. That is a finite bound on an entry of u: on x, or z ≥ 0. Its
*slack* is the distance of u from it. The force of a barrier on x is the bound's multiplier, and the
force of one on z is by how much the inequality holds.
"""

from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import inlined, routine


class System(NamedTuple):
    """The first three fields are the `Triangle` of K."""

    values: Array
    columns: Any
    starts: Any
    scale: Array  # the problem's own u is this times ours
    n: int  # the number of variables
    rhs: Array
    held: Array  # the value of a fixed variable, 0 for a row that is switched off, and else NaN
    # For each barrier, whose slack is sign · (u[entry] − side):
    entry: Index
    sign: Array
    side: Array


@routine
def new_system(
    values: Array, columns: Any, starts: Any, scale: Array,
    q: Array, h: Array, b: Array, lb: Array, ub: Array,
) -> System:  # fmt: skip
    """From the `Triangle` of the scaled K, its scaling, and the vectors in their own units."""
    n = q.size
    rhs = np.empty(scale.size)
    held = np.full(scale.size, np.nan)
    entry = np.empty(2 * n + h.size, np.int64)
    numbers = np.empty((2, entry.size))
    system = System(values, columns, starts, scale, n, rhs, held, entry, numbers[0], numbers[1])
    count = 0
    for i in range(n):
        rhs[i] = -q[i] * scale[i]
        if lb[i] == ub[i]:
            held[i] = lb[i] / scale[i]
        else:
            count = _add_barrier(system, count, i, 1.0, lb[i] / scale[i])
            count = _add_barrier(system, count, i, -1.0, ub[i] / scale[i])
    for j in range(h.size):
        if h[j] < np.inf:
            rhs[n + j] = h[j] * scale[n + j]
            count = _add_barrier(system, count, n + j, 1.0, 0.0)
        else:
            rhs[n + j] = held[n + j] = 0.0
    for j in range(b.size):
        rhs[n + h.size + j] = b[j] * scale[n + h.size + j]
    sign = numbers[0, :count]
    side = numbers[1, :count]
    return System(values, columns, starts, scale, n, rhs, held, entry[:count], sign, side)


@inlined
def _add_barrier(system: System, count: int, entry: int, sign: float, side: float) -> int:
    """Add one to the `count` that there are, unless its side is infinite. Returns their number."""
    if abs(side) == np.inf:
        return count
    system.entry[count] = entry
    system.sign[count] = sign
    system.side[count] = side
    return count + 1


@inlined
def is_held(system: System, i: int) -> bool:
    return not np.isnan(system.held[i])


@inlined
def pivot_sign(system: System, i: int) -> float:
    """That of K's pivots: 1 for a variable, and −1 for a row."""
    return 1.0 if i < system.n else -1.0
