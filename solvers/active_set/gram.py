"""The dual active-set method on the Gram matrix of a projection's rows.

The inner product of two Kronecker rows costs 2r operations instead of r², and an iteration then
touches only a Cholesky factor of the working set. That squares the condition number, so x is
checked against the rows themselves, and the method gives up wherever it is in doubt. The QR
factorisation of `method` then takes over, and it alone claims infeasibility.

The equalities are eliminated: with a_p = A g_p, the Gram matrix is M_pq = g_p·g_q − a_p·a_q, and
the slacks are h − a·b + M z.
"""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.compiling.kernels import kernel, leaf, routine
from qpcorrect.linalg.panels import chosen_panels, panel_product, product
from qpcorrect.linalg.simd import WIDTH, store
from qpcorrect.linalg.vectors import add_multiple, arange, copy, dot, fill, set_multiple, taken

from . import cholesky
from .cholesky import Factor
from .method import Outcome

MANY_MEMBERS = 150  # from which `blocks` is the quicker way
UNLIMITED = 2**31  # iterations; the method has a limit of its own

_DEPENDENT = 1e-12  # the squared length that a unit row must have outside the members' span
_WELL_APART = 1e-9  # the same for a row that a warm start only guesses
_REFINEMENTS = 3  # of the multipliers in one call, after which the method gives up
_LARGEST_POOL = 256  # rows
_GAVE_UP = -1  # in place of a number of iterations


class KroneckerRows(NamedTuple):
    """The m constraints (left ⊗ right)·x ≤ h, with the equalities eliminated."""

    left: Array
    right: Array
    a: Array  # (m, equalities)
    rhs: Array  # h − a·b


class Pool(NamedTuple):
    """The rows that may join in one pass, as panels, and their inner products with the members.

    A row's *place* is its index in the pool.
    """

    rows: Index  # the number of the row at each place
    left: Array
    right: Array
    a: Array
    products: Array  # row p holds M[p, rows], once p has been a member


@kernel
def project(
    left: Array,
    right: Array,
    h: Array,
    A: Array,
    b: Array,
    tol: float,
    gap_tol: float,
    max_iter: int,
    U: Array,
    members: Index,
    size: Index,
    z: Array,
) -> tuple[int, int, Array, Array]:
    """Solve a `Projection` of paired rows. Returns the outcome, the iterations, x and y.

    U, `members` and `size` are a `Factor`, and they and z (m) are updated. If the factor is empty,
    z is a warm start; otherwise both are those of the previous round. `STALLED` means it gave up.
    """
    rows = _eliminate_equalities(left, right, h, A, b)
    factor = Factor(U, members, size)
    iterations = refinements = 0
    if size[0] == 0:
        iterations = _start_from(rows, factor, z)
    outcome = Outcome.STALLED
    while True:
        active = members[: size[0]]
        x, y = _point(rows, A, b, active, z)
        slack = _row_products(left, right, x)
        for p in range(h.size):
            slack[p] = h[p] - slack[p]
        active_slack = taken(slack, active)
        if not _members_hold(active, active_slack, z, tol, gap_tol * max(1.0, dot(x, x))):
            refinements += 1
            if refinements > _REFINEMENTS:
                break
            iterations += _move_to_members(rows, factor, z, active_slack)
            continue

        for p in active:
            slack[p] = np.inf  # which keeps the members out of the pool
        violated = 0
        for value in slack:
            violated += int(value < -tol)
        if violated == 0:
            outcome = Outcome.OPTIMAL
            break
        if iterations >= max_iter:
            outcome = Outcome.OUT_OF_ITERATIONS
            break
        if size[0] == members.size < A.shape[1] - b.size:  # the factor has no room for more
            break
        pool_size = min(2 * violated + WIDTH, h.size - size[0], _LARGEST_POOL)
        pool = _new_pool(rows, factor, _least(slack, pool_size))
        spent = _pass(rows, pool, factor, z, tol, max_iter - iterations)
        if spent == _GAVE_UP or spent == 0 or iterations > 100 + 20 * h.size:
            break
        iterations += spent
    return outcome.value, iterations, x, y


@routine
def _least(values: Array, count: int) -> Index:
    """The indices of the `count` least values, in no order. It is Hoare's selection."""
    order = arange(values.size)
    low = 0
    high = values.size - 1
    while low < count <= high:
        pivot = values[order[(low + high) // 2]]
        i = low
        j = high
        while i <= j:
            while values[order[i]] < pivot:
                i += 1
            while values[order[j]] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i += 1
                j -= 1
        if count <= j:
            high = j
        else:
            low = i
    return order[:count]


@routine
def _eliminate_equalities(left: Array, right: Array, h: Array, A: Array, b: Array) -> KroneckerRows:
    a = np.empty((h.size, b.size))
    rhs = np.empty(h.size)
    copy(rhs, h)
    for e in range(b.size):
        products = _row_products(left, right, A[e])
        for p in range(h.size):
            a[p, e] = products[p]
        add_multiple(rhs, -b[e], products)
    return KroneckerRows(left, right, a, rhs)


@routine
def _row_products(left: Array, right: Array, x: Array) -> Array:
    """G x, where row p of G is ``left[p] ⊗ right[p]``."""
    partial = product(left, x.reshape(left.shape[1], right.shape[1]))
    values = np.empty(left.shape[0])
    for p in range(values.size):
        values[p] = dot(partial[p], right[p])
    return values


@routine
def _point(
    rows: KroneckerRows, A: Array, b: Array, members: Index, z: Array
) -> tuple[Array, Array]:
    """x = −Gᵀz − Aᵀy, and the y that makes Ax = b."""
    left = np.empty((rows.left.shape[1], members.size))  # transposed
    right = np.empty((members.size, rows.right.shape[1]))
    y = np.empty(b.size)
    set_multiple(y, -1.0, b)
    for k in range(members.size):
        p = members[k]
        for c in range(left.shape[0]):
            left[c, k] = -z[p] * rows.left[p, c]
        copy(right[k], rows.right[p])
        add_multiple(y, -z[p], rows.a[p])
    x = product(left, right).reshape(A.shape[1])
    for e in range(y.size):
        add_multiple(x, -y[e], A[e])
    return x, y


@leaf
def _members_hold(members: Index, slack: Array, z: Array, tol: float, max_gap: float) -> bool:
    """Whether each member's slack is within `tol` of zero, and the duality gap within `max_gap`."""
    worst = gap = 0.0
    for k, p in enumerate(members):
        worst = max(worst, abs(slack[k]))
        gap += z[p] * slack[k]
    return worst <= tol and abs(gap) <= max_gap


@routine
def _new_pool(rows: KroneckerRows, factor: Factor, chosen: Index) -> Pool:
    """A pool of the chosen rows, with their inner products with the present members."""
    left = chosen_panels(rows.left, chosen)
    right = chosen_panels(rows.right, chosen)
    a = chosen_panels(rows.a, chosen)
    products = np.empty((rows.rhs.size, len(left) * WIDTH))
    pool = Pool(chosen, left, right, a, products)
    for p in factor.members[: factor.size[0]]:
        _fill_products(rows, pool, p)
    return pool


@leaf
def _fill_products(rows: KroneckerRows, pool: Pool, p: int) -> None:
    """Compute ``pool.products[p]``: the entries of M between row p and the rows of the pool."""
    left, right = rows.left[p], rows.right[p]
    a = rows.a[p]
    out = pool.products[p]
    for panel in range(len(pool.left)):
        product = panel_product(pool.left, panel, left) * panel_product(pool.right, panel, right)
        store(out, panel * WIDTH, product - panel_product(pool.a, panel, a))


@leaf
def _decompose(pool: Pool, factor: Factor, place: int, coordinates: Array) -> float:
    """Write a row's coordinates in the members' span, and return its squared length outside it."""
    size = factor.size[0]
    for k in range(size):
        coordinates[k] = pool.products[factor.members[k], place]
    return float(pool.products[pool.rows[place], place] - cholesky.forward(factor, coordinates))


@routine
def _pass(
    rows: KroneckerRows, pool: Pool, factor: Factor, z: Array, tol: float, max_iter: int
) -> int:
    """Enforce the pool's violated rows, each at most once. Returns the iterations or `_GAVE_UP`."""
    count = pool.rows.size
    coordinates = np.empty(factor.members.size)
    coefficients = np.empty(factor.members.size)
    rhs = taken(rows.rhs, pool.rows)
    slack = np.empty(count)
    iterations = 0
    while iterations < max_iter:
        copy(slack, rhs)
        for p in factor.members[: factor.size[0]]:
            add_multiple(slack, z[p], pool.products[p, :count])
        place = 0
        for other in range(count):
            if slack[other] < slack[place]:
                place = other
        if not slack[place] < -0.5 * tol:
            break
        rhs[place] = np.inf  # so that it is not chosen again
        p = pool.rows[place]
        _fill_products(rows, pool, p)
        square = _decompose(pool, factor, place, coordinates)
        spent = enforce(factor, z, p, -slack[place], square, coordinates, coefficients)
        if spent == _GAVE_UP:
            return _GAVE_UP
        iterations += spent
    return iterations


@leaf
def enforce(
    factor: Factor,
    z: Array,
    p: int,
    violation: float,
    square: float,
    coordinates: Array,
    coefficients: Array,
) -> int:
    """Make row p a member, dropping those in its way. Returns the iterations, or `_GAVE_UP`.

    `square` and `coordinates` are from `_decompose`, and `coefficients` is overwritten.
    """
    members = factor.members
    iterations = 0
    while True:
        iterations += 1
        size = factor.size[0]
        copy(coefficients, coordinates[:size])
        cholesky.backward(factor, coefficients)

        step = np.inf
        if square > _DEPENDENT and size < members.size:
            step = violation / square
        leaving = -1
        for k in range(size):  # the ratio test
            if coefficients[k] > 0 and z[members[k]] < step * coefficients[k]:
                step = max(z[members[k]], 0.0) / coefficients[k]
                leaving = k
        if not step < np.inf:
            return _GAVE_UP

        for k in range(size):
            z[members[k]] -= step * coefficients[k]
        z[p] += step
        violation -= step * square
        if leaving < 0:
            cholesky.append(factor, p, coordinates, np.sqrt(square))
            return iterations
        z[members[leaving]] = 0.0
        cholesky.remove(factor, leaving, coordinates)
        square += coordinates[size - 1] ** 2


@routine
def _start_from(rows: KroneckerRows, factor: Factor, z: Array) -> int:
    """Make the rows with a multiplier the members. Returns how many had to leave again."""
    guessed = np.empty(z.size, np.int64)
    count = 0
    for p in range(z.size):
        guessed[count] = p
        count += int(z[p] > 0)
    if count == 0:
        return 0
    guessed = guessed[:count]
    pool = _new_pool(rows, factor, guessed)
    coordinates = np.empty(factor.members.size)
    for place in range(guessed.size):
        p = int(guessed[place])
        _fill_products(rows, pool, p)
        square = _decompose(pool, factor, place, coordinates)
        if square > _WELL_APART and factor.size[0] < factor.members.size:
            cholesky.append(factor, p, coordinates, np.sqrt(square))
    fill(z, 0.0)
    return _move_to_members(rows, factor, z, taken(rows.rhs, factor.members[: factor.size[0]]))


@routine
def _move_to_members(rows: KroneckerRows, factor: Factor, z: Array, slack: Array) -> int:
    """Change z so that the members' slacks vanish, and drop those whose z would not be positive.

    `slack` holds the members' slacks, and is overwritten. Returns how many members were dropped.
    """
    size_before = factor.size[0]
    while True:
        size = factor.size[0]
        cholesky.forward(factor, slack)
        cholesky.backward(factor, slack)
        for k in range(size - 1, -1, -1):
            p = factor.members[k]
            z[p] -= slack[k]
            if not z[p] > 0:
                z[p] = 0.0
                cholesky.remove(factor, k, slack)
        if factor.size[0] == size:
            return int(size_before - size)
        fill(z, 0.0)  # solve afresh with those that are left
        slack = taken(rows.rhs, factor.members[: factor.size[0]])
