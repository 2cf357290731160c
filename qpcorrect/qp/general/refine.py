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

from qpcorrect.arrays import EPS, Array, Mask, norm
from qpcorrect.linalg.equilibrate import equilibrate
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.general.verify import Judged, judge
from qpcorrect.qp.problem import QP
from qpcorrect.runtime.memory import memory_shortage

_REGULARISATION = 1e-8
_ROUNDS = 12  # of mending the active set
_PATIENCE = 4  # rounds that may pass without a better answer
_STEPS = 6  # of refinement in one round
_DIRECTIONS = 30  # of the Krylov method in one step
_BYTES_AN_ENTRY = 32  # of the factor: a value and an index, and as much again to work in


class _Conditions(NamedTuple):
    """The optimality conditions K u = rhs of all rows as equalities, where u is x, z and y."""

    K: Any
    exact: Any  # K in extended precision
    rhs: Array
    lower: Array  # the bounds of u: those of x, and z ≥ 0
    upper: Array
    scale: Array  # the symmetric scaling that equilibrates K
    n: int


def refine(problem: QP, given: Judged, tol: float) -> Judged:
    """A better answer, or else the given one."""
    conditions, found, best = _conditions(problem), given.solution, given
    _, _, rhs, lower, upper, scale, n = conditions
    if shortage := _shortage(conditions.K):
        return given._replace(solution=found._replace(message=f"{found.message}; {shortage}"))
    u, m = np.concatenate([found.x, found.z, found.y]), problem.form.h.size
    direction = np.where(np.arange(u.size) < n, 1.0, -1.0)

    # An entry of u is held at a bound if its slope, a multiplier or a slack, pushes it there.
    slope = direction * (conditions.K @ u - rhs)
    slope[:n] = -found.z_box  # type: ignore[operator]
    slope[n : n + m][problem.form.h == np.inf] = np.inf
    aim = u - scale**2 * slope
    fixed = lower >= upper
    at_lower, at_upper, waited = (aim <= lower) | fixed, aim >= upper, 0
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            start = np.where(at_lower, lower, np.where(at_upper, upper, u))
            if (target := _solve_on(conditions, start, ~(at_lower | at_upper))) is None:
                break
            slope = direction * np.asarray(conditions.exact @ target - rhs, float)
            u = np.clip(target, lower, upper)
            z_box = np.where((at_lower | at_upper)[:n], -slope[:n], 0.0)
            answer = Answer(
                found.claimed, u[:n].copy(), u[n : n + m], u[n + m :], z_box, message=found.message
            )
            judged, waited = judge(problem, answer, tol, found.solver), waited + 1
            if _is_better(judged, best):
                best, waited = judged, 0
            noise = 4 * EPS * (abs(conditions.K) @ np.abs(u) + np.abs(rhs))
            new_lower = np.where(at_lower, fixed | (slope >= -noise), target < lower)
            new_upper = np.where(at_upper, fixed | (slope <= noise), target > upper)
            settled = (new_lower == at_lower).all() and (new_upper == at_upper).all()
            if settled or waited >= _PATIENCE or (best.excess <= 1 and best.residual <= tol):
                break
            at_lower, at_upper = new_lower, new_upper
    return best


def _is_better(new: Judged, old: Judged) -> bool:
    if (new.excess <= 1) != (old.excess <= 1):
        return new.excess <= 1
    return new.residual < old.residual and new.excess <= max(old.excess, 1.0)


def _conditions(problem: QP) -> _Conditions:
    P, q, G, h, A, b, lb, ub = problem.form
    P, C = sparse.csr_matrix(P), sparse.vstack([sparse.csr_matrix(G), sparse.csr_matrix(A)], "csr")
    costs = np.maximum(np.abs(q), problem.diagonal)
    cost = float(np.median(costs[costs > 0])) if costs.any() else 1.0
    columns, rows = equilibrate(P / cost, C)
    K = sparse.bmat([[P, C.T], [C, None]], "csr") if C.shape[0] else P
    off = h == np.inf
    lower = np.r_[np.minimum(lb, ub), np.zeros(h.size), np.full(b.size, -np.inf)]
    upper = np.r_[ub, np.where(off, 0.0, np.inf), np.full(b.size, np.inf)]
    scale = np.r_[columns / cost**0.5, rows * cost**0.5]
    return _Conditions(
        K, K.astype(np.longdouble), np.r_[-q, np.where(off, 0.0, h), b], lower, upper, scale, q.size
    )


def _solve_on(conditions: _Conditions, u: Array, moving: Mask) -> Array | None:
    """u, with its `moving` entries changed so that their conditions hold."""
    if not (chosen := np.flatnonzero(moving)).size:
        return u
    scale = conditions.scale[chosen]
    K = sparse.diags(scale) @ conditions.K[chosen][:, chosen] @ sparse.diags(scale)
    shift = sparse.diags(np.where(chosen < conditions.n, _REGULARISATION, -_REGULARISATION))
    try:
        factors = qdldl.Solver(sparse.csc_matrix(K + shift))
    except (ValueError, RuntimeError):  # a zero pivot
        return None
    best, least = u, np.inf
    for _ in range(_STEPS):
        residual = scale * np.asarray(conditions.rhs - conditions.exact @ u, float)[chosen]
        before, size = least, norm(residual)
        if size < least:
            best, least = u, size
        if not 0 < size < before / 2:
            break
        u = u.copy()
        u[chosen] += scale * _krylov_step(K, factors.solve, residual)
    return best


def _krylov_step(K: Any, approximate: Callable[[Array], Array], residual: Array) -> Array:
    """Solve K d = residual by conjugate residuals, which mends what the regularisation spoils."""
    step, size = np.zeros(residual.size), norm(residual)
    directions: list[tuple[Array, Array]] = []
    for _ in range(_DIRECTIONS):
        d = approximate(residual)
        image = K @ d
        for earlier, earlier_image in directions:
            overlap = image @ earlier_image
            d, image = d - overlap * earlier, image - overlap * earlier_image
        if not (length := norm(image)) > 1e-13 * norm(d):  # what is left cannot be met
            break
        directions.append((d / length, image / length))
        amount = residual @ image / length**2
        step, residual = step + amount * d, residual - amount * image
        if norm(residual) < 1e-6 * size:
            break
    return step


def _shortage(K: Any) -> str | None:
    """Why the factor may not fit. Its size is bounded by that of a band, with dense rows last."""
    size, what = K.shape[0], "the factor for a refinement"
    if memory_shortage(_BYTES_AN_ENTRY * size**2 / 2, what) is None:
        return None
    thin = np.flatnonzero(np.diff(K.indptr) < 10 * size**0.5)
    K = K[thin][:, thin] + sparse.identity(thin.size, format="csr")
    order = reverse_cuthill_mckee(K, symmetric_mode=True)
    place = np.argsort(order)
    band = place - np.minimum.reduceat(place[K.indices], K.indptr[:-1])
    return memory_shortage(
        _BYTES_AN_ENTRY * (band.sum(dtype=float) + size * (size - thin.size)) / 2, what
    )
