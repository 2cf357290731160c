"""Choose and scale the constraints of a Kronecker problem. An entry (i, j) has the key i·Nv + j."""

import numpy as np

from qpcorrect.arrays import EPS, Array, Index
from qpcorrect.compiling.kernels import inlined, kernel, leaf
from qpcorrect.linalg.orthonormal import orthogonalise
from qpcorrect.linalg.panels import max_abs
from qpcorrect.linalg.vectors import add_multiple, copy, dot, set_multiple
from qpcorrect.lowrank.entries import ZERO_ROW, inverse_norm
from qpcorrect.qp.structured.problems import AIM, EQUALITY_TOL, OPTIMALITY_TOL

# What compiled rounds return: whether they came to their end, the iterations, the least entry of
# the corrected F, the keys, their `unit_factors`, the answer's x, z and y, and δS as a vector.
Rounds = tuple[bool, int, float, Index, Array, Array, Array, Array, Array, Array, Array]

_SHORT_ROW = 1e-4  # along a shorter row, chasing the rounding of b would take a large x


@kernel
def independent_equalities(A: Array, b: Array, S_norm: float) -> tuple[Array, Array, bool]:
    """Restate Ax = b, with A (k, n), as Ex = e with orthonormal rows.

    Returns E, e, and whether the dependent rows agree with the others. b is known to the rounding
    of `S_norm`, and an entry of e that is only such rounding becomes zero.
    """
    E = np.empty(A.shape)
    e = np.empty(b.size)
    work = np.empty((2, b.size))
    count = 0
    consistent = True
    for k in range(b.size):
        row = E[count]
        copy(row, A[k])
        coordinates = work[0, :count]
        length = orthogonalise(row, E, coordinates, work[1], EQUALITY_TOL)
        rhs = b[k] - dot(coordinates, e)
        terms = max(S_norm, abs(b[k]), max_abs(e[:count]))
        if length == 0:
            consistent &= abs(rhs) <= EQUALITY_TOL * terms
            continue
        set_multiple(row, 1 / length, row)
        noise = EPS if length > _SHORT_ROW else 0.1 * EQUALITY_TOL
        if abs(rhs) > noise * terms:
            e[count] = rhs / length
        else:
            e[count] = 0.0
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
    grown = np.empty(keys.size + count, np.int64)
    size = keys.size
    for p in range(keys.size):
        grown[p] = keys[p]
    violated = 0
    for j in column:
        violated += int(j >= 0)

    seen = 0
    deepest = deepest_in_run = 0.0
    for i in range(column.size):
        j = column[i]
        if j < 0:
            continue
        row_scale = inverse_norm(X[i])
        scaled_depth = depth[i] * row_scale
        if max(row_scale, inverse_norms[j]) < 1 / ZERO_ROW:
            deepest = max(deepest, scaled_depth)
        else:
            deepest = np.inf
        key = i * inverse_norms.size + j
        if scaled_depth > deepest_in_run and not _contains(keys, key):
            grown[size] = key
            deepest_in_run = scaled_depth
        seen += 1
        if deepest_in_run > 0 and _ends_a_run(seen, violated, count):
            size += 1
            deepest_in_run = 0.0
    return grown[:size], deepest


@inlined
def _ends_a_run(seen: int, total: int, runs: int) -> bool:
    """Whether item number `seen`, counted from 1, is the last of one of several equal runs."""
    return seen * runs // total > (seen - 1) * runs // total


@leaf
def _contains(keys: Index, key: int) -> bool:
    found = False
    for other in keys:  # with no early exit, so that it can be vectorised
        found |= other == key
    return found


@kernel
def unit_factors(
    X: Array, K: Array, normals: Array, bounds: Array, scale: float, keys: Index
) -> tuple[Array, Array, Array, float]:
    """The constraints with these keys, as unit rows on x = δS / `scale`.

    Returns a `Projection`'s left (keys, r), right (keys, r) and h, and the greatest length that a
    row had before it was scaled.
    """
    left = np.empty((keys.size, X.shape[1]))
    right = np.empty((keys.size, normals.shape[1]))
    h = np.empty(keys.size)
    longest = 0.0
    for p in range(keys.size):
        i, j = divmod(keys[p], normals.shape[0])
        row_scale = inverse_norm(X[i])
        column_scale = inverse_norm(normals[j])
        set_multiple(left[p], -row_scale, X[i])
        set_multiple(right[p], column_scale, normals[j])
        h[p] = (dot(K[i], normals[j]) - bounds[j]) * (row_scale * column_scale / scale)
        longest = max(longest, 1 / (row_scale * column_scale))
    return left, right, h, longest


@kernel
def backend_tolerances(tol: float, unit: float) -> tuple[float, float]:
    """The primal and the dual one. A residual of 1 can mean `unit` in F; with no row, it is 0."""
    dual_tol = AIM * OPTIMALITY_TOL
    if unit == 0:
        return dual_tol, dual_tol
    return AIM * (tol / unit), dual_tol


@kernel
def usable_keys(X: Array, inverse_norms: Array, keys: Index, z: Array) -> tuple[Index, Array]:
    """Those keys of an earlier problem, with their multipliers, that name a non-zero row here.

    Their neighbours in the rows above and below follow, with zeros: active entries drift, and
    having them at hand often saves a round.
    """
    width = inverse_norms.size
    usable = np.empty(3 * keys.size, np.int64)
    multipliers = np.empty(3 * keys.size)
    count = 0
    for row_shift in (0, 1, -1):
        for p in range(keys.size):
            key = keys[p] + row_shift * width
            i, j = divmod(key, width)
            if not 0 <= i < X.shape[0] or _contains(usable[:count], key):
                continue
            if max(inverse_norm(X[i]), inverse_norms[j]) < 1 / ZERO_ROW:
                usable[count] = key
                multipliers[count] = z[p] if row_shift == 0 else 0.0
                count += 1
    return usable[:count], multipliers[:count]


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
