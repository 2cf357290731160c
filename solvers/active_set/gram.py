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
from qpcorrect.linalg.jit import kernel, leaf, routine
from qpcorrect.linalg.panels import chosen_panels, panel_product
from qpcorrect.linalg.simd import WIDTH, store
from qpcorrect.linalg.vectors import add_multiple, copy, dot, fill

from . import cholesky
from .cholesky import Factor
from .method import Outcome

_DEPENDENT = 1e-12  # the squared length that a unit row must have outside the members' span
_WELL_APART = 1e-9  # the same for a row that a warm start only guesses
_REFINEMENTS = 3


class Rows(NamedTuple):
    """The m constraints (left ⊗ right)·x ≤ h, with the equalities eliminated."""

    left: Array
    right: Array
    a: Array  # (m, equalities)
    rhs: Array  # h − a·b


class Pool(NamedTuple):
    """The rows that may join in one pass, as panels, and their inner products with the members."""

    rows: Index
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
    """Update z (m), and return the outcome, the iterations, x and y.

    U, `members` and `size` are a `Factor`. If it is empty, z is a warm start; otherwise both are
    those of the previous round.
    """
    a = np.empty((h.size, b.size))
    for e in range(b.size):
        a[:, e] = _applied(left, right, A[e])
    rows, factor = Rows(left, right, a, h - (a * b).sum(axis=1)), Factor(U, members, size)
    iterations = _start_from(rows, factor, z) if size[0] == 0 else 0
    refinements, outcome = 0, Outcome.STALLED
    while True:
        x, y = _point(rows, A, b, members[: size[0]], z)
        slack, residual = h - _applied(left, right, x), np.empty(size[0])
        worst = gap = 0.0
        for k, p in enumerate(members[: size[0]]):
            residual[k], worst, gap = slack[p], max(worst, abs(slack[p])), gap + z[p] * slack[p]
            slack[p] = np.inf
        if not (worst <= tol and abs(gap) <= gap_tol * max(1.0, dot(x, x))):
            if (refinements := refinements + 1) > _REFINEMENTS:
                break
            iterations += _move_to_members(rows, factor, z, residual)
            continue
        violated = np.count_nonzero(slack < -tol)
        if violated == 0 or iterations >= max_iter:
            outcome = Outcome.OUT_OF_ITERATIONS if violated else Outcome.OPTIMAL
            break
        nearest = np.argsort(slack)[: min(2 * violated + WIDTH, h.size - size[0])]
        spent = _pass(rows, _pool(rows, factor, nearest), factor, z, tol, max_iter - iterations)
        if spent <= 0 or iterations > 100 + 20 * h.size:
            break
        iterations += spent
    return outcome.value, iterations, x, y


@routine
def _applied(left: Array, right: Array, x: Array) -> Array:
    """G x."""
    partial, values = left @ x.reshape(left.shape[1], right.shape[1]), np.empty(len(left))
    for p in range(values.size):
        values[p] = dot(partial[p], right[p])
    return values


@routine
def _point(rows: Rows, A: Array, b: Array, members: Index, z: Array) -> tuple[Array, Array]:
    """x = −Gᵀz − Aᵀy, with the y that makes Ax = b."""
    left, y = rows.left[members], -b
    for k, p in enumerate(members):
        for c in range(left.shape[1]):
            left[k, c] *= -z[p]
        add_multiple(y, -z[p], rows.a[p])
    x = (left.T @ rows.right[members]).ravel()
    for e in range(y.size):
        add_multiple(x, -y[e], A[e])
    return x, y


@routine
def _pool(rows: Rows, factor: Factor, chosen: Index) -> Pool:
    left, right = chosen_panels(rows.left, chosen), chosen_panels(rows.right, chosen)
    products = np.empty((rows.rhs.size, len(left) * WIDTH))
    pool = Pool(chosen, left, right, chosen_panels(rows.a, chosen), products)
    for p in factor.members[: factor.size[0]]:
        _fill_products(rows, pool, p)
    return pool


@leaf
def _fill_products(rows: Rows, pool: Pool, p: int) -> None:
    left, right, a, out = rows.left[p], rows.right[p], rows.a[p], pool.products[p]
    for panel in range(len(pool.left)):
        product = panel_product(pool.left, panel, left) * panel_product(pool.right, panel, right)
        store(out, panel * WIDTH, product - panel_product(pool.a, panel, a))


@leaf
def _decompose(pool: Pool, factor: Factor, place: int, coordinates: Array) -> float:
    """Write a row's coordinates in the members' span, and return its squared length outside it."""
    size = factor.size[0]
    for k in range(size):
        coordinates[k] = pool.products[factor.members[k], place]
    cholesky.forward(factor, coordinates)
    return float(pool.products[pool.rows[place], place] - dot(coordinates[:size], coordinates))


@routine
def _pass(rows: Rows, pool: Pool, factor: Factor, z: Array, tol: float, max_iter: int) -> int:
    """Enforce the pool's violated rows, each at most once. Returns the iterations, or −1."""
    room, count = factor.members.size, pool.rows.size
    coordinates, coefficients = np.empty(room), np.empty(room)
    rhs, slack, iterations = rows.rhs[pool.rows], np.empty(count), 0
    while iterations < max_iter:
        copy(slack, rhs)
        for p in factor.members[: factor.size[0]]:
            add_multiple(slack, z[p], pool.products[p, :count])
        place = int(np.argmin(slack))
        if not slack[place] < -0.5 * tol:
            break
        p, violation, rhs[place] = pool.rows[place], -slack[place], np.inf
        _fill_products(rows, pool, p)
        square = _decompose(pool, factor, place, coordinates)
        while True:
            iterations, size = iterations + 1, factor.size[0]
            copy(coefficients, coordinates[:size])
            cholesky.backward(factor, coefficients)
            step, leaving = (
                violation / square if square > _DEPENDENT and size < room else np.inf,
                -1,
            )
            for k in range(size):
                if coefficients[k] > 0 and z[factor.members[k]] < step * coefficients[k]:
                    step, leaving = max(z[factor.members[k]], 0.0) / coefficients[k], k
            if not step < np.inf:
                return -1
            for k in range(size):
                z[factor.members[k]] -= step * coefficients[k]
            z[p], violation = z[p] + step, violation - step * square
            if leaving < 0:
                cholesky.append(factor, p, coordinates, np.sqrt(square))
                break
            z[factor.members[leaving]] = 0.0
            cholesky.remove(factor, leaving, coordinates)
            square += coordinates[size - 1] ** 2
    return iterations


@routine
def _start_from(rows: Rows, factor: Factor, z: Array) -> int:
    """Make the rows with a multiplier the members. Returns how many had to leave again."""
    guessed = np.flatnonzero(z > 0)
    if guessed.size == 0:
        return 0
    pool, coordinates = _pool(rows, factor, guessed), np.empty(factor.members.size)
    for place in range(guessed.size):
        p = int(guessed[place])
        _fill_products(rows, pool, p)
        square = _decompose(pool, factor, place, coordinates)
        if square > _WELL_APART and factor.size[0] < factor.members.size:
            cholesky.append(factor, p, coordinates, np.sqrt(square))
    fill(z, 0.0)
    return _move_to_members(rows, factor, z, rows.rhs[factor.members[: factor.size[0]]])


@routine
def _move_to_members(rows: Rows, factor: Factor, z: Array, slack: Array) -> int:
    """Change z so that the members' slacks vanish, and drop those whose z would be negative."""
    before = factor.size[0]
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
            return int(before - size)
        fill(z, 0.0)
        slack = rows.rhs[factor.members[: factor.size[0]]]
