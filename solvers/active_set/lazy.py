"""All the lazy rounds of a small Kronecker problem, in one compiled call.

It takes the steps of the dispatcher's rounds, with the dispatcher's own kernels.
"""

from typing import Any

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import kernel
from qpcorrect.linalg.panels import product
from qpcorrect.linalg.vectors import add_multiple, copy, fill
from qpcorrect.lowrank.scan import full_scan
from qpcorrect.qp.structured.kronecker_rows import (
    Rounds,
    add_deepest,
    backend_tolerances,
    restore_units,
    unit_factors,
)

from .gram import MANY_MEMBERS, UNLIMITED, project
from .method import Outcome


@kernel
def solve_rounds(
    X: Array, S: Array, V: Array, K: Array, bounds: Array, level: float, tol: float,
    E: Array, e: Array, scale: float, keys: Index, warm_z: Array, round_size: int,
) -> Rounds:  # fmt: skip
    """The kernel of `Backend._compiled_rounds`. It stops early if the working set grows large."""
    capacity = min(S.size - e.size, MANY_MEMBERS)
    U = np.empty((capacity, capacity | 1))
    members = np.empty(capacity, np.int64)
    size = np.empty(1, np.int64)
    size[0] = 0
    corrected = np.empty(S.shape)
    max_iter: Any = np.int64(UNLIMITED)  # a literal would have the method compiled once more
    iterations = 0
    z = warm_z
    while True:
        left, right, h, longest = unit_factors(X, K, V, bounds, scale, keys)
        last_z = z
        z = np.empty(h.size)
        fill(z, 0.0)
        copy(z, last_z)
        primal_tol, dual_tol = backend_tolerances(tol, scale * longest)
        outcome, spent, x, y = project(
            left, right, h, E, e, primal_tol, dual_tol, max_iter, U, members, size, z
        )
        iterations += spent
        delta = restore_units(x, E, e, scale)
        if outcome != Outcome.OPTIMAL.value:
            return False, iterations, np.nan, keys, left, right, h, x, z, y, delta

        copy(corrected.reshape(S.size), S.reshape(S.size))
        add_multiple(corrected.reshape(S.size), 1.0, delta)
        minimum, column, depth, inverse_norms, _ = full_scan(
            product(X, corrected), V, bounds[0], level
        )
        if not minimum >= level:
            keys, _ = add_deepest(X, inverse_norms, column, depth, keys, max(round_size, size[0]))
        if keys.size == h.size:
            return True, iterations, minimum, keys, left, right, h, x, z, y, delta
