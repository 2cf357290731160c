"""The optimality conditions of a QP, and their solution for one active set.

They are equilibrated, regularised and factorised. That only steers steps toward the exact
conditions, whose residuals are summed in twice the working precision. The steps are short, so that
dependent constraints keep multipliers near those that they had.
"""

from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Mask
from qpcorrect.compiling.kernels import leaf, prompt_kernel, routine
from qpcorrect.linalg import ldl
from qpcorrect.linalg.equilibrate import balance
from qpcorrect.linalg.pattern import PatternFields, pattern_of
from qpcorrect.linalg.rows import Stored, stored
from qpcorrect.linalg.symmetric import (
    Triangle,
    add_product,
    bordered,
    exact_residual,
    scaled_block,
)
from qpcorrect.linalg.vectors import add_multiple, copy, dot, fill, set_multiple
from qpcorrect.qp.general.kkt import kkt_scale
from qpcorrect.qp.general.sizes import is_noise_row
from qpcorrect.qp.general.units import are_extreme, natural_units
from qpcorrect.qp.problem import QP

_REGULARISATION = 1e-8
_MAX_STEPS = 6  # of iterative refinement in one round
_MAX_DIRECTIONS = 30  # of the Krylov method in one step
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
    """The `Triangle` of the equilibrated K of the entries of u that are not held."""

    values: Array
    columns: Any
    starts: Any
    pattern: PatternFields
    variables: int  # how many of those entries belong to x


def conditions_of(problem: QP, x: Array, quantile: float) -> Conditions:
    """They are scaled for points near x, with this quantile of the costs as the unit."""
    P, q, G, h, A, b, lb, ub = problem.form
    costs = problem.sizes.least_cost, problem.sizes.largest_cost
    entries, rhs, lower, upper, scale, is_extreme = _assembled(
        stored(P), stored(G), stored(A), q, lb, ub,
        h, *problem.G_sizes, b, *problem.A_sizes, costs, x, quantile,
    )  # fmt: skip
    K = Triangle(*entries)
    if is_extreme:
        scale = _natural_scale(problem, K)
    return Conditions(K, rhs, lower, upper, scale, q.size)


@prompt_kernel
def _assembled(
    P: Stored, G: Stored, A: Stored, q: Array, lb: Array, ub: Array,
    h: Array, G_sizes: Array, G_noise: float, b: Array, A_sizes: Array, A_noise: float,
    costs: tuple[float, float], x: Array, quantile: float,
) -> tuple[Stored, Array, Array, Array, Array, bool]:  # fmt: skip
    """The first fields of `Conditions`, and whether the data are too extreme for that scale."""
    K = bordered(P, G, A, q.size, h.size, b.size)
    values, columns, starts = K
    rhs, lower, upper = _sides(q, lb, ub, h, G_sizes, G_noise, b, A_sizes, A_noise)
    is_extreme = are_extreme(values, columns, starts, costs, (h, b, lb, ub), q.size)
    return K, rhs, lower, upper, kkt_scale(values, columns, starts, q, x, quantile), is_extreme


@routine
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


def _natural_scale(problem: QP, K: Triangle) -> Array:
    """The symmetric scaling that equilibrates K, starting from the problem's natural units."""
    variables, G, A, objective = natural_units(problem)
    scale = np.concatenate([variables * objective**0.5, G / objective**0.5, A / objective**0.5])
    balance(*K, scale)
    return scale


def solve_holding(conditions: Conditions, u: Array, held: ActiveBounds) -> Array:
    """Put the held entries of u at their bounds, and solve the conditions for the others.

    It is iterative refinement from u. It raises `FactorTooLarge`.
    """
    u = np.where(held.at_upper, conditions.upper, u)
    u = np.where(held.at_lower, conditions.lower, u)
    is_free = ~(held.at_lower | held.at_upper)
    if not is_free.any():
        return u
    K, rhs, _, _, scale, _ = conditions
    (free,) = is_free.nonzero()
    block = _free_block(conditions, is_free)
    return _refined(K.values, K.columns, K.starts, rhs, scale, free, u, *block)


def _free_block(conditions: Conditions, is_free: Mask) -> _FreeBlock:
    values, columns, starts = scaled_block(*conditions.K, is_free, conditions.scale)
    variables = int(np.count_nonzero(is_free[: conditions.n]))
    return _FreeBlock(values, columns, starts, pattern_of(columns, starts), variables)


@routine
def _regularised_factor(values: Array, pattern: PatternFields, variables: int) -> ldl.Factor:
    factor = ldl.new_factor(pattern)
    shift = np.full(factor.order.size, _REGULARISATION)
    fill(shift[variables:], -_REGULARISATION)
    least_pivots = np.empty(shift.size)
    set_multiple(least_pivots, 0.1, shift)
    ldl.factorise(factor, values, shift, least_pivots)
    return factor


@prompt_kernel
def _refined(
    K_values: Array, K_columns: Any, K_starts: Any, rhs: Array, scale: Array, free: Any, u: Array,
    values: Array, columns: Any, starts: Any, pattern: PatternFields, variables: int,
) -> Array:  # fmt: skip
    """The best point of the refinement of u's `free` entries, given their `_FreeBlock`."""
    factor = _regularised_factor(values, pattern, variables)
    directions = np.empty((_MAX_DIRECTIONS, 2, free.size))
    residual = np.empty(free.size)
    step = np.empty(free.size)
    best = u.copy()
    least_size = np.inf
    for _ in range(_MAX_STEPS):
        whole, _terms = exact_residual(K_values, K_columns, K_starts, u, rhs)
        for k in range(free.size):
            residual[k] = scale[free[k]] * whole[free[k]]
        size = np.sqrt(dot(residual, residual))
        converging = 0 < size < least_size / 2
        if size < least_size:
            copy(best, u)
            least_size = size
        if not converging:
            break
        _krylov_step(values, columns, starts, factor, directions, residual, step)
        for k in range(free.size):
            u[free[k]] -= scale[free[k]] * step[k]
    return best


@leaf
def _krylov_step(
    values: Array, columns: Any, starts: Any, factor: ldl.Factor,
    directions: Array, residual: Array, step: Array,
) -> None:  # fmt: skip
    """Solve K step = residual by generalised conjugate residuals. `residual` is used up.

    That mends the error of the preconditioner, which solves with a regularised K. Each direction d
    is kept with its image K d, and the images are orthonormal. It stops if K is singular along a
    new d, since the rest of the residual cannot be removed.
    """
    fill(step, 0.0)
    enough = 1e-6 * np.sqrt(dot(residual, residual))
    for count in range(_MAX_DIRECTIONS):
        d = directions[count, 0]
        image = directions[count, 1]
        copy(d, residual)
        ldl.solve(factor, d)
        fill(image, 0.0)
        add_product(image, values, columns, starts, d, np.int64(0), d.size)
        for earlier in range(count):
            overlap = dot(image, directions[earlier, 1])
            add_multiple(d, -overlap, directions[earlier, 0])
            add_multiple(image, -overlap, directions[earlier, 1])
        length = np.sqrt(dot(image, image))
        if not length > 1e-13 * np.sqrt(dot(d, d)):
            return
        set_multiple(d, 1 / length, d)
        set_multiple(image, 1 / length, image)
        amount = dot(residual, image)
        add_multiple(step, amount, d)
        add_multiple(residual, -amount, image)
        if not np.sqrt(dot(residual, residual)) >= enough:
            return


def flattest_descent(conditions: Conditions, u: Array, held: ActiveBounds) -> Array | None:
    """A direction for x that keeps the held constraints, and along which P is flattest.

    It is found by inverse iteration, from the residual at u. It raises `FactorTooLarge`.
    """
    is_free = ~(held.at_lower | held.at_upper)
    if not is_free.any():
        return None
    values, _, _, pattern, variables = _free_block(conditions, is_free)
    direction = -conditions.scale * conditions.residual(u) * is_free
    direction[is_free] = _inverse_iteration(values, pattern, variables, direction[is_free])
    return np.asarray(conditions.scale * direction)[: conditions.n]


@prompt_kernel
def _inverse_iteration(values: Array, pattern: PatternFields, variables: int, d: Array) -> Array:
    factor = _regularised_factor(values, pattern, variables)
    for _ in range(_INVERSE_ITERATIONS):
        ldl.solve(factor, d)
        set_multiple(d, _REGULARISATION, d)
        fill(d[variables:], 0.0)
    return d
