"""Choose and scale the constraints of a Kronecker problem. An entry (i, j) has the key i·Nv + j."""

import numpy as np

from qpcorrect.arrays import EPS, Array, Index
from qpcorrect.linalg.jit import kernel, leaf
from qpcorrect.linalg.orthonormal import orthogonalise
from qpcorrect.linalg.panels import max_abs
from qpcorrect.linalg.vectors import add_multiple, copy, dot, set_multiple
from qpcorrect.lowrank.entries import ZERO_ROW, inverse_norm
from qpcorrect.qp.structured.problems import EQUALITY_TOL

_SHORT_ROW = 1e-4  # along a shorter row, chasing the rounding of b would take a large x


@kernel
def independent_equalities(A: Array, b: Array, size: float) -> tuple[Array, Array, bool]:
    """Restate Ax = b, with A (k, n), as Ex = e with orthonormal rows. Returns E, e, `consistent`.

    b is known to the rounding of `size`.
    """
    E, e, work = np.empty(A.shape), np.empty(b.size), np.empty((2, b.size))
    count, consistent = 0, True
    for k in range(b.size):
        row, coordinates = E[count], work[0, :count]
        copy(row, A[k])
        length = orthogonalise(row, E, coordinates, work[1], EQUALITY_TOL)
        rhs, terms = b[k] - dot(coordinates, e), max(size, abs(b[k]), max_abs(e[:count]))
        if length == 0:
            consistent &= abs(rhs) <= EQUALITY_TOL * terms
            continue
        noise = EPS if length > _SHORT_ROW else 0.1 * EQUALITY_TOL
        set_multiple(row, 1 / length, row)
        e[count] = rhs / length if abs(rhs) > noise * terms else 0.0
        count += 1
    return E[:count], e[:count], consistent


@kernel
def add_deepest(
    X: Array, inverse_norms: Array, column: Index, depth: Array, keys: Index, count: int
) -> tuple[Index, float]:
    """`keys`, followed by up to `count` new violations from a scan's `column` and `depth` (Nx).

    The violated rows are cut into that many runs, and each run gives its deepest. The deepest of
    all would, on a fine grid, be neighbours, and say nearly the same.

    The second result is the largest scaled violation. It is infinite if that row of G is zero.
    """
    grown, size, violated = np.empty(keys.size + count, np.int64), keys.size, 0
    for p in range(keys.size):
        grown[p] = keys[p]
    for j in column:
        violated += j >= 0
    seen, deepest, best = 0, 0.0, 0.0
    for i in range(column.size):
        if column[i] < 0:
            continue
        row_scale, key = inverse_norm(X[i]), i * inverse_norms.size + column[i]
        scaled = depth[i] * row_scale
        deepest = max(
            deepest, scaled if max(row_scale, inverse_norms[column[i]]) < 1 / ZERO_ROW else np.inf
        )
        if scaled > best and not _contains(keys, key):
            grown[size], best = key, scaled
        seen += 1
        if best > 0 and seen * count // violated > (seen - 1) * count // violated:  # a run ends
            size, best = size + 1, 0.0
    return grown[:size], deepest


@leaf
def _contains(keys: Index, key: int) -> bool:
    found = False
    for other in keys:
        found |= other == key
    return found


@kernel
def unit_factors(
    X: Array, K: Array, V: Array, levels: Array, scale: float, keys: Index
) -> tuple[Array, Array, Array, float]:
    """A `Projection`'s left (keys, r), right (keys, r) and h, and its longest unscaled row."""
    left, right = np.empty((keys.size, X.shape[1])), np.empty((keys.size, V.shape[1]))
    h, longest = np.empty(keys.size), 0.0
    for p in range(keys.size):
        i, j = divmod(keys[p], V.shape[0])
        row_scale, column_scale = inverse_norm(X[i]), inverse_norm(V[j])
        set_multiple(left[p], -row_scale, X[i])
        set_multiple(right[p], column_scale, V[j])
        h[p] = (dot(K[i], V[j]) - levels[j]) * (row_scale * column_scale / scale)
        longest = max(longest, 1 / (row_scale * column_scale))
    return left, right, h, longest


@kernel
def usable_keys(X: Array, inverse_norms: Array, keys: Index, z: Array) -> tuple[Index, Array]:
    """Those entries of an earlier problem, with their multipliers, that are constraints here.

    Their neighbours in the rows above and below follow, with zeros: active entries drift, and
    having them at hand often saves a round.
    """
    usable, values = np.empty(3 * keys.size, np.int64), np.empty(3 * keys.size)
    count = 0
    for turn in range(3):
        offset = (0, 1, -1)[turn] * inverse_norms.size
        for p in range(keys.size):
            key = keys[p] + offset
            i, j = divmod(key, inverse_norms.size)
            if not 0 <= i < X.shape[0] or _contains(usable[:count], key):
                continue
            if max(inverse_norm(X[i]), inverse_norms[j]) < 1 / ZERO_ROW:
                usable[count], values[count] = key, 0.0 if offset else z[p]
                count += 1
    return usable[:count], values[:count]


@kernel
def restore_units(x: Array, E: Array, e: Array, scale: float) -> Array:
    """δ from the backend's x, which is first moved onto Ex = e.

    That is a change within the backend's tolerance, and it gives every backend the moments to
    rounding. `x` is changed in place, so that verification judges the same point.
    """
    for k in range(e.size):
        add_multiple(x, e[k] - dot(E[k], x), E[k])
    delta = np.empty(x.size)
    set_multiple(delta, scale, x)
    return delta


@kernel
def equality_residual(A: Array, b: Array, delta: Array) -> float:
    """‖Aδ − b‖∞, for A (k, n) and δ (n)."""
    worst = 0.0
    for k in range(b.size):
        worst = max(worst, abs(dot(A[k], delta) - b[k]))
    return worst
