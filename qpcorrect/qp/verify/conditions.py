"""The optimality conditions of a QP, and their solution for one active set.

They are equilibrated, regularised and factorised by QDLDL. That only steers steps toward the exact
conditions, whose residuals are summed in twice the working precision. The steps are short, so that
dependent constraints keep multipliers near those that they had.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Mask, largest, norm
from qpcorrect.compiling.kernels import prompt_kernel
from qpcorrect.linalg.equilibrate import symmetric_scales
from qpcorrect.linalg.rows import stored
from qpcorrect.linalg.symmetric import (
    Triangle,
    add_product,
    bordered,
    exact_residual,
    scaled_block,
)
from qpcorrect.linalg.vectors import add_multiple, dot, set_multiple
from qpcorrect.qp.general.sizes import is_noise_row
from qpcorrect.qp.general.units import has_extreme_data, natural_units
from qpcorrect.qp.problem import QP
from qpcorrect.runtime.memory import memory_shortage

_REGULARISATIONS = (1e-8, 1e-7, 1e-6)  # with dependent rows, rounding can make a pivot zero
_EQUILIBRATION_PASSES = 10
_MAX_STEPS = 6  # of iterative refinement in one round
_MAX_DIRECTIONS = 30  # of the Krylov method in one step
_BYTES_PER_ENTRY = 32  # of the factor: a value and an index, and as much again to work in
_INVERSE_ITERATIONS = 3


class Slopes(NamedTuple):
    """The Lagrangian's gradient for x, and each row's slack for z and y.

    An entry of u belongs at its lower bound if its slope is positive there, and at its upper bound
    if it is negative there.
    """

    values: Array
    terms: Array  # the sum of the absolute values of each slope's terms


class Conditions(NamedTuple):
    """The optimality (KKT) conditions K u = rhs with all rows as equalities, where u = (x, z, y).

    An entry of u that is held at a bound drops its equation. For an x that is an active bound, and
    for a z it is an inactive inequality.
    """

    K: Triangle
    rhs: Array
    lower: Array  # the bounds of u: those of x, and z ≥ 0
    upper: Array
    scale: Array  # the symmetric scaling that equilibrates K
    n: int  # the number of variables

    def residual(self, u: Array) -> Array:
        """K u − rhs."""
        return exact_residual(*self.K, u, self.rhs)[0]

    def slopes(self, u: Array) -> Slopes:
        values, terms = exact_residual(*self.K, u, self.rhs)
        values[self.n :] *= -1
        return Slopes(values, terms)


class ActiveBounds(NamedTuple):
    """Which entries of u = (x, z, y) are held at a bound. That stands for an active set."""

    at_lower: Mask
    at_upper: Mask


class _FreeBlock(NamedTuple):
    """The equilibrated K of the entries of u that are not held."""

    regularised: Triangle
    shift: Array  # what was added to its diagonal
    factors: Any


def conditions_of(problem: QP, x: Array) -> Conditions:
    """They are scaled for points near x."""
    P, q, G, h, A, b, lb, ub = problem.form
    K = Triangle(*bordered(stored(P), stored(G), stored(A), q.size, h.size, b.size))
    rhs, lower, upper = _sides(q, lb, ub, h, *problem.G_sizes, b, *problem.A_sizes)
    return Conditions(K, rhs, lower, upper, _equilibrating_scale(problem, K, x), q.size)


@prompt_kernel
def _sides(
    q: Array, lb: Array, ub: Array,
    h: Array, G_sizes: Array, G_noise: float, b: Array, A_sizes: Array, A_noise: float,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """The right-hand side and the bounds of u. A row that is off, or only noise, gets zeros."""
    rhs = np.zeros(q.size + h.size + b.size)
    lower = np.zeros(rhs.size)
    upper = np.zeros(rhs.size)
    for i in range(q.size):
        rhs[i] = -q[i]
        lower[i] = min(lb[i], ub[i])
        upper[i] = ub[i]
    k = q.size
    for sides, sizes, noise, lowest in ((h, G_sizes, G_noise, 0.0), (b, A_sizes, A_noise, -np.inf)):
        for j in range(sides.size):
            if sides[j] < np.inf and not is_noise_row(sizes[j], noise, sides[j]):
                rhs[k] = sides[j]
                lower[k] = lowest
                upper[k] = np.inf
            k += 1
    return rhs, lower, upper


def _equilibrating_scale(problem: QP, K: Triangle, x: Array) -> Array:
    """The symmetric scaling of K.

    Ruiz's scaling keeps much of the units that it starts from, so those are chosen first. If P
    were left far smaller than the rows, the regularisation would swamp it.
    """
    n = problem.n_variables
    if has_extreme_data(problem):
        variables, G, A, objective = natural_units(problem)
        units = np.concatenate([variables, G, A])
    else:
        sizes = np.concatenate([np.ones(n), problem.G_sizes.largest, problem.A_sizes.largest])
        units = 1 / np.where(sizes > 0, sizes, 1.0)
        costs = np.maximum(np.abs(problem.q) / max(largest(x), 1.0), problem.diagonal)
        costs = np.sort(costs[costs > 0])
        objective = 1 / float(costs[costs.size // 2]) if costs.size else 1.0
    units[:n] *= objective**0.5
    units[n:] /= objective**0.5
    rows = np.repeat(np.arange(K.size), K.starts[1:] - K.starts[:-1])
    columns = K.columns.astype(np.int64)
    scaled = units[rows] * K.values * units[columns]
    return units * symmetric_scales(rows, columns, scaled, K.size, _EQUILIBRATION_PASSES)


def solve_holding(conditions: Conditions, u: Array, held: ActiveBounds) -> Array | None:
    """Put the held entries of u at their bounds, and solve the conditions for the others.

    It is iterative refinement from u, and gives None if the factorisation fails.
    """
    u = np.where(held.at_upper, conditions.upper, u)
    u = np.where(held.at_lower, conditions.lower, u)
    is_free = ~(held.at_lower | held.at_upper)
    if not is_free.any():
        return u
    block = _free_block(conditions, is_free)
    if block is None:
        return None
    scale = conditions.scale[is_free]
    best = u
    least_size = np.inf
    for _ in range(_MAX_STEPS):
        residual = scale * conditions.residual(u)[is_free]
        size = norm(residual)
        converging = 0 < size < least_size / 2
        if size < least_size:
            best = u
            least_size = size
        if not converging:
            break
        u = u.copy()
        u[is_free] -= scale * _krylov_step(block, residual)
    return best


def _free_block(conditions: Conditions, is_free: Mask) -> _FreeBlock | None:
    """It is None if no regularisation lets it be factorised."""
    for regularisation in _REGULARISATIONS:
        shift = np.full(is_free.size, regularisation)
        shift[conditions.n :] = -regularisation
        regularised = Triangle(*scaled_block(*conditions.K, is_free, conditions.scale, shift))
        factors = regularised.factorised()
        if factors is not None:
            return _FreeBlock(regularised, shift[is_free], factors)
    return None


def _krylov_step(block: _FreeBlock, residual: Array) -> Array:
    """Solve K step = residual by generalised conjugate residuals. `residual` is used up.

    That mends the error of the preconditioner, which solves with a regularised K.
    """
    step = np.zeros(residual.size)
    directions = np.empty((_MAX_DIRECTIONS, 2, residual.size))
    enough = 1e-6 * norm(residual)
    for count in range(_MAX_DIRECTIONS):
        directions[count, 0] = block.factors.solve(residual)
        size = _advance(*block.regularised, block.shift, directions, count, step, residual)
        if not size >= enough:
            break
    return step


@prompt_kernel
def _advance(
    values: Array, columns: Any, starts: Any, shift: Array,
    directions: Array, count: int, step: Array, residual: Array,
) -> float:  # fmt: skip
    """Move `step` along ``directions[count, 0]``, and return the size of the residual then.

    Each direction d is kept with its image K d, and the images are orthonormal. The result is NaN
    if K is singular along the new d, since the rest of the residual cannot be removed.
    """
    d = directions[count, 0]
    image = directions[count, 1]
    for i in range(d.size):
        image[i] = -shift[i] * d[i]
    add_product(image, values, columns, starts, d)
    for earlier in range(count):
        overlap = dot(image, directions[earlier, 1])
        add_multiple(d, -overlap, directions[earlier, 0])
        add_multiple(image, -overlap, directions[earlier, 1])
    length = np.sqrt(dot(image, image))
    if not length > 1e-13 * np.sqrt(dot(d, d)):
        return np.nan
    set_multiple(d, 1 / length, d)
    set_multiple(image, 1 / length, image)
    amount = dot(residual, image)
    add_multiple(step, amount, d)
    add_multiple(residual, -amount, image)
    return float(np.sqrt(dot(residual, residual)))


def factor_shortage(triangle: Triangle) -> str | None:
    """Why the LDLᵀ factor of a matrix may not fit in memory, or None if it does.

    Its size is estimated from the envelope in reverse Cuthill–McKee order, dense rows last.
    """
    what = "the factor for a refinement"
    size = triangle.size
    if memory_shortage(_BYTES_PER_ENTRY * size**2 / 2, what) is None:  # even a full one fits
        return None
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    upper = triangle.by_columns()
    K = sparse.csr_matrix(upper + upper.T)
    sparse_rows = np.flatnonzero(np.diff(K.indptr) < 10 * size**0.5)
    dense_entries = size * (size - sparse_rows.size)
    K = abs(K[sparse_rows][:, sparse_rows]) + sparse.identity(sparse_rows.size, format="csr")
    position = np.argsort(reverse_cuthill_mckee(K, symmetric_mode=True))
    first_column = np.minimum.reduceat(position[K.indices], K.indptr[:-1])
    envelope = (position - first_column).sum(dtype=float)
    return memory_shortage(_BYTES_PER_ENTRY * (envelope + dense_entries) / 2, what)


def flattest_descent(conditions: Conditions, u: Array, held: ActiveBounds) -> Array | None:
    """A direction for x that keeps the held constraints, and along which P is flattest.

    It is found by inverse iteration, from the residual at u.
    """
    is_free = ~(held.at_lower | held.at_upper)
    block = _free_block(conditions, is_free) if is_free.any() else None
    if block is None:
        return None
    direction = -conditions.scale * conditions.residual(u) * is_free
    for _ in range(_INVERSE_ITERATIONS):
        direction[is_free] = abs(block.shift[0]) * block.factors.solve(direction[is_free])
        direction[conditions.n :] = 0.0
    return np.asarray(conditions.scale * direction)[: conditions.n]
