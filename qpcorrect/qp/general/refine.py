"""Improve an answer: guess its active constraints, solve with those, and mend the guess.

The optimality conditions are equilibrated, regularised and factorised by QDLDL. That only steers
steps toward the exact conditions, whose residuals are computed in extended precision. The steps are
short, so that dependent constraints keep multipliers near those that they had.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qpcorrect.arrays import EPS, Array, Index, Mask, Matrix, norm
from qpcorrect.linalg.equilibrate import symmetric_scales
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.general.verify import Judged, judge
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution
from qpcorrect.runtime.memory import memory_shortage

_REGULARISATION = 1e-8
_EQUILIBRATION_PASSES = 10
_MAX_ROUNDS = 12  # of mending the active set
_MAX_STALLED_ROUNDS = 4  # in a row, without a better answer
_MAX_STEPS = 6  # of iterative refinement in one round
_MAX_DIRECTIONS = 30  # of the Krylov method in one step
_BYTES_PER_ENTRY = 32  # of the factor: a value and an index, and as much again to work in


class _Conditions(NamedTuple):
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


class _Held(NamedTuple):
    """Which entries of u = (x, z, y) are held at a bound. That stands for an active set."""

    at_lower: Mask
    at_upper: Mask


def refine(problem: QP, given: Judged, tol: float) -> Judged:
    """A better answer than the given one, found by mending its active set, or else that one."""
    conditions = _conditions(problem)
    solution = given.solution
    shortage = _shortage(conditions.K)
    if shortage is not None:
        return given._replace(solution=solution._replace(message=f"{solution.message}; {shortage}"))
    u = np.concatenate([solution.x, solution.z, solution.y])
    held = _guess_held(problem, conditions, u, solution)
    best = given
    stalled_rounds = 0
    with np.errstate(all="ignore"):
        for _ in range(_MAX_ROUNDS):
            unclipped = _solve_holding(conditions, u, held)
            if unclipped is None:
                break
            residual = np.asarray(conditions.K_extended @ unclipped - conditions.rhs, float)
            slopes = conditions.slopes(residual)
            u = np.clip(unclipped, conditions.lower, conditions.upper)

            answer = _as_answer(problem, u, slopes, held, solution)
            refined = judge(problem, answer, tol, solution.solver)
            if _is_better(refined, best):
                best = refined
                stalled_rounds = 0
            else:
                stalled_rounds += 1
            accurate = best.excess <= 1 and best.residual <= tol
            if accurate or stalled_rounds >= _MAX_STALLED_ROUNDS:
                break

            mended = _mend_held(conditions, held, unclipped, u, slopes)
            if np.array_equal(mended, held):
                break
            held = mended
    return best


def _guess_held(problem: QP, conditions: _Conditions, u: Array, solution: Solution) -> _Held:
    """Hold the entries of u that a scaled step against their slopes would take to a bound."""
    n = conditions.n
    h = problem.form.h
    slopes = conditions.slopes(conditions.K @ u - conditions.rhs)
    slopes[:n] = -solution.z_box  # type: ignore[operator]
    slacks = slopes[n : n + h.size]
    slacks[h == np.inf] = np.inf
    stepped = u - conditions.scale**2 * slopes
    fixed = conditions.lower >= conditions.upper
    return _Held(
        at_lower=(stepped <= conditions.lower) | fixed, at_upper=stepped >= conditions.upper
    )


def _mend_held(
    conditions: _Conditions, held: _Held, unclipped: Array, u: Array, slopes: Array
) -> _Held:
    """Release the held entries whose slopes have the wrong sign, and hold those that were clipped.

    `unclipped` solves the conditions, and u is the nearest point to it within the bounds.
    """
    rounding = 4 * EPS * (_terms(conditions, u) + np.abs(conditions.rhs))
    fixed = conditions.lower >= conditions.upper
    stays_at_lower = fixed | (slopes >= -rounding)
    stays_at_upper = fixed | (slopes <= rounding)
    return _Held(
        at_lower=np.where(held.at_lower, stays_at_lower, unclipped < conditions.lower),
        at_upper=np.where(held.at_upper, stays_at_upper, unclipped > conditions.upper),
    )


def _as_answer(problem: QP, u: Array, slopes: Array, held: _Held, original: Solution) -> Answer:
    """u = (x, z, y) as an answer with the original's claim. The slopes of a held x give z_box."""
    n = problem.n_variables
    x, z, y = np.split(u, [n, n + problem.form.h.size])
    on_bound = held.at_lower[:n] | held.at_upper[:n]
    z_box = np.where(on_bound, -slopes[:n], 0.0)
    return Answer(original.claimed, x.copy(), z, y, z_box, message=original.message)


def _is_better(new: Judged, old: Judged) -> bool:
    """Whether `new` should replace `old`.

    A verified answer beats one that is not. Otherwise the residual must fall, and an answer that
    fails its tests must not fail them by more.
    """
    new_verified = new.excess <= 1
    old_verified = old.excess <= 1
    if new_verified != old_verified:
        return new_verified
    return new.residual < old.residual and new.excess <= max(old.excess, 1.0)


def _terms(conditions: _Conditions, u: Array) -> Array:
    """|K| |u|."""
    K = conditions.K
    return np.asarray(np.bincount(conditions.rows, np.abs(K.data * u[K.indices]), u.size), float)


def _entries(matrix: Matrix) -> tuple[Index, Index, Array]:
    """The rows, columns and values of the entries of a dense or a CSC matrix."""
    if type(matrix) is np.ndarray:
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    return matrix.indices.astype(np.int64), columns, matrix.data


def _compressed(layout: Any, lines: Index, places: Index, values: Array, size: int) -> Any:
    """A square matrix from entries that are sorted by their line, which is a row in CSR.

    SciPy's slicing and stacking would take ten times as long as all the arithmetic of a small QP.
    """
    starts = np.searchsorted(lines, np.arange(size + 1))
    return layout((values, places.astype(np.int32), starts.astype(np.int32)), (size, size))


def _conditions(problem: QP) -> _Conditions:
    P, q, G, h, A, b, lb, ub = problem.form
    n = q.size
    size = n + h.size + b.size
    P_rows, P_columns, P_values = _entries(P)
    G_rows, G_columns, G_values = _entries(G)
    A_rows, A_columns, A_values = _entries(A)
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

    costs = np.maximum(np.abs(q), problem.diagonal)
    typical_cost = 1.0
    if costs.any():
        typical_cost = float(np.median(costs[costs > 0]))
    balanced = np.where((rows < n) & (columns < n), values / typical_cost, values)
    half = rows >= columns
    scale = symmetric_scales(rows[half], columns[half], balanced[half], size, _EQUILIBRATION_PASSES)
    scale[:n] /= typical_cost**0.5
    scale[n:] *= typical_cost**0.5

    no_side = h == np.inf  # the z of such a row is fixed at 0
    return _Conditions(
        K=_compressed(sparse.csr_matrix, rows, columns, values, size),
        K_extended=_compressed(
            sparse.csr_matrix, rows, columns, values.astype(np.longdouble), size
        ),
        rows=rows,
        rhs=np.concatenate([-q, np.where(no_side, 0.0, h), b]),
        lower=np.concatenate([np.minimum(lb, ub), np.zeros(h.size), np.full(b.size, -np.inf)]),
        upper=np.concatenate([ub, np.where(no_side, 0.0, np.inf), np.full(b.size, np.inf)]),
        scale=scale,
        n=q.size,
    )


def _solve_holding(conditions: _Conditions, u: Array, held: _Held) -> Array | None:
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
    try:
        factors = qdldl.Solver(regularised, upper=True)
    except (ValueError, RuntimeError):  # a zero pivot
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


def _free_block(conditions: _Conditions, is_free: Mask) -> tuple[Any, Any]:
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


def _shortage(K: Any) -> str | None:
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
