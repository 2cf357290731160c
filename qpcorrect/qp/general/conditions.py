"""The optimality conditions of a QP, and their solution for one active set.

They are equilibrated, regularised and factorised by QDLDL. That only steers steps toward the exact
conditions, whose residuals are computed in extended precision. The steps are short, so that
dependent constraints keep multipliers near those that they had.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qpcorrect.arrays import Array, Index, Mask, norm
from qpcorrect.linalg.equilibrate import symmetric_scales
from qpcorrect.linalg.rows import entries
from qpcorrect.qp.general.units import has_extreme_data, natural_units
from qpcorrect.qp.problem import QP
from qpcorrect.runtime.memory import memory_shortage

_REGULARISATION = 1e-8
_EQUILIBRATION_PASSES = 10
_MAX_STEPS = 6  # of iterative refinement in one round
_MAX_DIRECTIONS = 30  # of the Krylov method in one step
_BYTES_PER_ENTRY = 32  # of the factor: a value and an index, and as much again to work in
_INVERSE_ITERATIONS = 3


class Conditions(NamedTuple):
    """The optimality (KKT) conditions K u = rhs with all rows as equalities, where u = (x, z, y).

    An entry of u that is held at a bound drops its equation. For an x that is an active bound, and
    for a z it is an inactive inequality.
    """

    K: Any  # in CSR form
    K_extended: Any  # K in extended precision
    rows: Index  # of K's entries, which include the whole diagonal
    rhs: Array
    lower: Array  # the bounds of u: those of x, and z ≥ 0
    upper: Array
    scale: Array  # the symmetric scaling that equilibrates K
    n: int  # the number of variables

    def slopes(self, residual: Array) -> Array:
        """From K u − rhs, the Lagrangian's gradient for x, and each row's slack for z and y.

        An entry of u belongs at its lower bound if its slope is positive there, and at its upper
        bound if it is negative there.
        """
        return np.concatenate([residual[: self.n], -residual[self.n :]])

    def exact_slopes(self, u: Array) -> Array:
        """The slopes at u, summed in extended precision."""
        return self.slopes(np.asarray(self.K_extended @ u - self.rhs, float))


class Held(NamedTuple):
    """Which entries of u = (x, z, y) are held at a bound. That stands for an active set."""

    at_lower: Mask
    at_upper: Mask


def terms_of(conditions: Conditions, u: Array) -> Array:
    """|K| |u|."""
    K = conditions.K
    return np.asarray(np.bincount(conditions.rows, np.abs(K.data * u[K.indices]), u.size), float)


def _compressed(layout: Any, lines: Index, places: Index, values: Array, size: int) -> Any:
    """A square matrix from entries that are sorted by their line, which is a row in CSR.

    SciPy's slicing and stacking would take ten times as long as all the arithmetic of a small QP.
    """
    starts = np.searchsorted(lines, np.arange(size + 1))
    return layout((values, places.astype(np.int32), starts.astype(np.int32)), (size, size))


def conditions_of(problem: QP) -> Conditions:
    P, q, G, h, A, b, lb, ub = problem.form
    n = q.size
    size = n + h.size + b.size
    P_rows, P_columns, P_values = entries(P)
    G_rows, G_columns, G_values = entries(G)
    A_rows, A_columns, A_values = entries(A)
    below = P_rows > P_columns
    lower_rows = np.concatenate([P_rows[below], G_rows + n, A_rows + n + h.size])
    lower_columns = np.concatenate([P_columns[below], G_columns, A_columns])
    lower_values = np.concatenate([P_values[below], G_values, A_values])

    diagonal = np.arange(size)
    rows = np.concatenate([lower_rows, diagonal, lower_columns])
    columns = np.concatenate([lower_columns, diagonal, lower_rows])
    values = np.concatenate([lower_values, problem.diagonal, np.zeros(size - n), lower_values])
    order = np.argsort(rows * size + columns, kind="stable")
    rows = rows[order]
    columns = columns[order]
    values = values[order]

    half = rows >= columns
    scale = _equilibrating_scale(problem, rows[half], columns[half], values[half])

    # The multiplier of a row that is switched off, or is only noise, is fixed at 0.
    is_idle = np.concatenate(
        [(h == np.inf) | problem.G_sizes.noise_rows(h), problem.A_sizes.noise_rows(b)]
    )
    lowest = np.concatenate([np.zeros(h.size), np.full(b.size, -np.inf)])
    return Conditions(
        K=_compressed(sparse.csr_matrix, rows, columns, values, size),
        K_extended=_compressed(
            sparse.csr_matrix, rows, columns, values.astype(np.longdouble), size
        ),
        rows=rows,
        rhs=np.concatenate([-q, np.where(is_idle, 0.0, np.concatenate([h, b]))]),
        lower=np.concatenate([np.minimum(lb, ub), np.where(is_idle, 0.0, lowest)]),
        upper=np.concatenate([ub, np.where(is_idle, 0.0, np.inf)]),
        scale=scale,
        n=q.size,
    )


def _equilibrating_scale(problem: QP, rows: Index, columns: Index, values: Array) -> Array:
    """The symmetric scaling of K, from the entries of its lower triangle.

    Ruiz's scaling keeps much of the units that it starts from, so those are chosen first.
    """
    _, q, _, h, _, b, _, _ = problem.form
    if has_extreme_data(problem):
        variables, G, A, objective = natural_units(problem)
        others = np.concatenate([G, A])
    else:
        variables = np.ones(q.size)
        others = np.ones(h.size + b.size)
        costs = np.maximum(np.abs(q), problem.diagonal)
        objective = 1 / float(np.median(costs[costs > 0])) if costs.any() else 1.0
    units = np.concatenate([variables * objective**0.5, others / objective**0.5])
    scaled = units[rows] * values * units[columns]
    scales = symmetric_scales(rows, columns, scaled, units.size, _EQUILIBRATION_PASSES)
    return np.asarray(units * scales)


def solve_holding(conditions: Conditions, u: Array, held: Held) -> Array | None:
    """Put the held entries of u at their bounds, and solve the conditions for the others.

    It is iterative refinement from u, and gives None if the factorisation fails.
    """
    u = np.where(held.at_upper, conditions.upper, u)
    u = np.where(held.at_lower, conditions.lower, u)
    is_free = ~(held.at_lower | held.at_upper)
    free = np.flatnonzero(is_free)
    if free.size == 0:
        return u
    scale = conditions.scale[free]
    K, regularised = _free_block(conditions, is_free)
    factors = _factorised(regularised)
    if factors is None:
        return None
    best = u
    least_size = np.inf
    for _ in range(_MAX_STEPS):
        residual = scale * np.asarray(conditions.rhs - conditions.K_extended @ u, float)[free]
        size = norm(residual)
        converging = 0 < size < least_size / 2
        if size < least_size:
            best = u
            least_size = size
        if not converging:
            break
        u = u.copy()
        u[free] += scale * _krylov_step(K, factors.solve, residual)
    return best


def _factorised(upper_triangle: Any) -> Any:
    """The LDLᵀ factors, or None at a zero pivot."""
    try:
        return qdldl.Solver(upper_triangle, upper=True)
    except (ValueError, RuntimeError):
        return None


def _free_block(conditions: Conditions, is_free: Mask) -> tuple[Any, Any]:
    """The equilibrated K of the free entries of u, and its upper triangle, regularised, in CSC."""
    kept = is_free[conditions.rows] & is_free[conditions.K.indices]
    rows = conditions.rows[kept]
    columns = conditions.K.indices[kept]
    values = conditions.scale[rows] * conditions.K.data[kept] * conditions.scale[columns]
    shifts = np.where(rows < conditions.n, _REGULARISATION, -_REGULARISATION)
    shifts[rows != columns] = 0.0

    renumbered = np.cumsum(is_free) - 1
    size = renumbered[-1] + 1
    rows = renumbered[rows]
    columns = renumbered[columns]
    half = rows >= columns  # the rows of the lower triangle are the columns of the upper
    regularised = _compressed(
        sparse.csc_matrix, rows[half], columns[half], (values + shifts)[half], size
    )
    return _compressed(sparse.csr_matrix, rows, columns, values, size), regularised


def _krylov_step(K: Any, precondition: Callable[[Array], Array], residual: Array) -> Array:
    """Solve K step = residual by preconditioned generalised conjugate residuals.

    That mends the error of a preconditioner which solves with a regularised K.
    """
    step = np.zeros(residual.size)
    initial_size = norm(residual)
    directions: list[tuple[Array, Array]] = []  # each d with its image K d; those are orthonormal
    for _ in range(_MAX_DIRECTIONS):
        d = precondition(residual)
        image = K @ d
        for earlier, earlier_image in directions:
            overlap = image @ earlier_image
            d = d - overlap * earlier
            image = image - overlap * earlier_image
        length = norm(image)
        if not length > 1e-13 * norm(d):  # K is singular along d, so the rest cannot be met
            break
        directions.append((d / length, image / length))
        amount = residual @ image / length**2
        step = step + amount * d
        residual = residual - amount * image
        if norm(residual) < 1e-6 * initial_size:
            break
    return step


def factor_shortage(K: Any) -> str | None:
    """Why the LDLᵀ factor of K may not fit in memory, or None if it does.

    Its size is estimated from the envelope of K in reverse Cuthill–McKee order, dense rows last.
    """
    what = "the factor for a refinement"
    size = K.shape[0]
    if memory_shortage(_BYTES_PER_ENTRY * size**2 / 2, what) is None:  # even a full one fits
        return None
    sparse_rows = np.flatnonzero(np.diff(K.indptr) < 10 * size**0.5)
    dense_entries = size * (size - sparse_rows.size)
    K = K[sparse_rows][:, sparse_rows] + sparse.identity(sparse_rows.size, format="csr")
    position = np.argsort(reverse_cuthill_mckee(K, symmetric_mode=True))
    first_column = np.minimum.reduceat(position[K.indices], K.indptr[:-1])
    envelope = (position - first_column).sum(dtype=float)
    return memory_shortage(_BYTES_PER_ENTRY * (envelope + dense_entries) / 2, what)


def flattest_descent(conditions: Conditions, u: Array, held: Held) -> Array | None:
    """A direction for x that keeps the held constraints, and along which P is flattest.

    It is found by inverse iteration, from the residual at u.
    """
    is_free = ~(held.at_lower | held.at_upper)
    factors = _factorised(_free_block(conditions, is_free)[1]) if is_free.any() else None
    if factors is None:
        return None
    residual = np.asarray(conditions.rhs - conditions.K_extended @ u, float)
    direction = conditions.scale * residual * is_free
    for _ in range(_INVERSE_ITERATIONS):
        direction[is_free] = _REGULARISATION * factors.solve(direction[is_free])
        direction[conditions.n :] = 0.0
    return np.asarray(conditions.scale * direction)[: conditions.n]
