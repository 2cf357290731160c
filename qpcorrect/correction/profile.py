"""A profile g within the bounds such that the state 1·gᵀ has the target moments.

With g in V and a constant in X, that state is a feasible point of MMC-PP-S.
"""

from typing import Any

import numpy as np

from qpcorrect.arrays import Array, largest, norm
from qpcorrect.correction.conserved import Targets
from qpcorrect.correction.options import Positivity
from qpcorrect.lowrank.factors import LowRank

_MARGIN = 1e-6  # of the mean row's peak


def feasible_profile(state: LowRank, targets: Targets, settings: Positivity) -> Array | None:
    """The nearest such profile to the mean row of F, or None if no F in bounds has the moments.

    Like the state, it is scaled by the roots of the weights.
    """
    (B, values), (left, right) = _conditions(targets), targets.constants
    mean = (left @ state.X / len(left)) @ state.S @ state.V.T
    # Room inside the bounds keeps the QP's feasible set from being thin, and its multipliers small.
    for margin in max(_MARGIN * largest(mean / right), settings.tol), settings.tol, 0.0:
        level, room = _bounds(right, settings, margin)
        rhs = values - B @ level
        if _some_solution(B, rhs, norm(values), room) is None:
            continue
        # Newton's answer may be a little off. A part of it is traded for an exact remainder.
        nearest = _nearest_solution(B, rhs, mean - level, room)
        for fraction in 0.0, 1e-9, 1e-6, 1e-3, 1e-1, 1.0:
            kept = (1 - fraction) * nearest
            if (rest := _some_solution(B, rhs - B @ kept, norm(values), room - kept)) is not None:
                return level + kept + rest
    return None


def explain_unattainable(targets: Targets, settings: Positivity) -> str | None:
    """Why no F within the bounds, of any rank, has these moments, where that is cheap to show."""
    a, b, values, (left, right) = targets.a, targets.b, targets.values, targets.constants
    floor, ceiling = settings.floor, settings.ceiling
    gram = (a @ a.T) * (b @ b.T)
    attainable = gram @ np.linalg.lstsq(gram, values, 1e-14)[0] if values.size else values
    if norm(attainable - values) > 1e-9 * norm(values):
        return "the moments contradict each other: some are dependent, but their values disagree"
    (B, rhs), (level, room) = _conditions(targets, invariants=False), _bounds(right, settings, 0.0)
    impossible = _some_solution(B, rhs - B @ level, norm(rhs), room) is None
    for a_k, b_k, value in zip(a, b, values, strict=True):
        total = (a_k @ left) * (b_k @ right)
        if total and all(weights.min() * weights.max() >= 0 for weights in (a_k, b_k)):
            impossible |= not floor <= value / total <= (np.inf if ceiling is None else ceiling)
    if not impossible:
        return None
    if ceiling is None:
        return f"no positive F (F ≥ floor = {floor:g}) has the moments asked for"
    return f"no F between floor = {floor:g} and ceiling = {ceiling:g} has the moments asked for"


def _bounds(constant: Array, settings: Positivity, margin: float) -> tuple[Array, Array]:
    """The least profile, and the room above it."""
    room = np.inf if settings.ceiling is None else settings.ceiling - settings.floor - 2 * margin
    return (settings.floor + margin) * constant, max(room, 0.0) * constant


def _conditions(targets: Targets, invariants: bool = True) -> tuple[Array, Array]:
    """B g = values, in unit rows, for those conserved quantities that depend on one mean row.

    That mean is the weighted one, or the plain one if more of the moments take that.
    """
    left, right = targets.constants
    groups: list[list[tuple[Array, Any]]] = [
        [
            (b, value / (a @ left))
            for a, b, value in zip(targets.a, targets.b, targets.values, strict=True)
            if a[0] != 0 and np.ptp(a / mean) <= 1e-14 * abs(a[0] / mean[0])
        ]
        for mean in (left, 1 / left)
    ]
    pairs = max(groups, key=len)
    for invariant, value in targets.invariants if invariants else ():
        if invariant.uniform is not None and (length := norm(invariant.uniform / right)):
            pairs.append((invariant.uniform / right / length, value / length))
    B = np.array([row for row, _ in pairs]).reshape(len(pairs), targets.shape[1])
    return B, np.array([value for _, value in pairs])


def _some_solution(B: Array, rhs: Array, size: float, room: Array) -> Array | None:
    """A p with 0 ≤ p ≤ room and Bp = rhs."""
    from scipy.optimize import lsq_linear, nnls

    unit = norm(rhs)
    if unit <= 1e-15 * size:
        return np.zeros(B.shape[1])
    p = unit * np.asarray(nnls(B, rhs / unit, maxiter=1000 + 10 * B.size)[0])
    if (p > room).any():
        box = 0.0, np.maximum(room / unit, 1e-300)
        p = unit * lsq_linear(B, rhs / unit, box, "bvls", 1e-15, max_iter=10 * room.size).x
    return p if norm(B @ p - rhs) <= 2e-14 * max(size, unit, norm(p)) else None


def _nearest_solution(B: Array, rhs: Array, origin: Array, room: Array) -> Array:
    """The nearest such p to `origin`, as nearly as rounding allows.

    It is origin + Bᵀμ, clipped, for the μ that maximises the concave dual, by Newton's method.
    """

    def point(mu: Array) -> Array:
        return np.clip(origin + mu @ B, 0.0, room)

    left, values, B = np.linalg.svd(B, full_matrices=False)
    used = values > 1e-10
    B, rhs = B[used], (rhs @ left)[used] / values[used]
    mu = np.zeros(rhs.size)
    for _ in range(300):
        p = point(mu)
        residual = rhs - B @ p
        if norm(residual) <= 1e-15 * max(norm(rhs), norm(p)):
            break
        free = B[:, (p > 0) & (p < room)]
        step = np.linalg.solve(free @ free.T + 1e-12 * np.eye(rhs.size), residual)
        for _ in range(60):  # halve the step until the dual no longer falls steeply at its end
            if step @ (rhs - B @ point(mu + step)) >= -0.1 * step @ residual:
                break
            step /= 2
        mu += step
    return point(mu)
