"""A profile g ≥ floor such that the state 1·gᵀ has the target moments.

With g in V and a constant in X, that state is a feasible point of MMC-PP-S.
"""

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.correction.conserved import Targets
from qpcorrect.lowrank.factors import LowRank


def feasible_profile(state: LowRank, targets: Targets, floor: float, tol: float) -> Array | None:
    """The nearest such profile to the mean row of F, or None if no F ≥ floor has the moments."""
    B, values = _conditions(targets)
    mean = state.X.mean(axis=0) @ state.S @ state.V.T
    for level in floor + tol, floor:  # room above the floor keeps the feasible set from being thin
        rhs = values - level * B.sum(axis=1)
        if _some_solution(B, rhs, norm(values)) is None:
            continue
        # Newton's answer may be a little off. A part of it is traded for an exact remainder.
        nearest = _nearest_solution(B, rhs, mean - level)
        for fraction in 0.0, 1e-9, 1e-6, 1e-3, 1e-1, 1.0:
            kept = (1 - fraction) * nearest
            if (rest := _some_solution(B, rhs - B @ kept, norm(values))) is not None:
                return level + kept + rest
    return None


def explain_unattainable(targets: Targets, floor: float) -> str | None:
    """Why no F ≥ floor of any rank has these moments, where that can be shown cheaply."""
    a, b, values = targets.a, targets.b, targets.values
    gram = (a @ a.T) * (b @ b.T)
    attainable = gram @ np.linalg.lstsq(gram, values, 1e-14)[0] if values.size else values
    if norm(attainable - values) > 1e-9 * norm(values):
        return "the moments contradict each other: some are dependent, but their values disagree"
    B, rhs = _conditions(targets, invariants=False)
    impossible = _some_solution(B, rhs - floor * B.sum(axis=1), norm(rhs)) is None
    for a_k, b_k, value in zip(a, b, values, strict=True):
        if all(weights.min() * weights.max() >= 0 for weights in (a_k, b_k)):
            total = a_k.sum() * b_k.sum()
            impossible |= bool(np.sign(total) * (value - floor * total) < 0)
    if impossible:
        return f"no positive F (F ≥ floor = {floor:g}) has the moments asked for"
    return None


def _conditions(targets: Targets, invariants: bool = True) -> tuple[Array, Array]:
    """B g = values, in unit rows, for those conserved quantities that depend on the mean row."""
    pairs = [
        (b, value / a.sum())
        for a, b, value in zip(targets.a, targets.b, targets.values, strict=True)
        if a[0] != 0 and np.ptp(a) <= 1e-14 * abs(a[0])
    ]
    for invariant, value in targets.invariants if invariants else ():
        if invariant.uniform is not None and (length := norm(invariant.uniform)):
            pairs.append((invariant.uniform / length, value / length))
    B = np.array([row for row, _ in pairs]).reshape(len(pairs), targets.shape[1])
    return B, np.array([value for _, value in pairs])


def _some_solution(B: Array, rhs: Array, size: float) -> Array | None:
    """A p ≥ 0 with Bp = rhs."""
    from scipy.optimize import nnls

    unit = norm(rhs)
    if unit <= 1e-15 * size:
        return np.zeros(B.shape[1])
    p = unit * np.asarray(nnls(B, rhs / unit, maxiter=1000 + 10 * B.size)[0])
    return p if norm(B @ p - rhs) <= 2e-14 * max(size, unit, norm(p)) else None


def _nearest_solution(B: Array, rhs: Array, origin: Array) -> Array:
    """The nearest such p to `origin`, as nearly as rounding allows.

    It is max(0, origin + Bᵀμ) for the μ that maximises the concave dual, found by Newton's method.
    """

    def point(mu: Array) -> Array:
        return np.maximum(0.0, origin + mu @ B)

    left, values, B = np.linalg.svd(B, full_matrices=False)
    used = values > 1e-10
    B, rhs = B[used], (rhs @ left)[used] / values[used]
    mu = np.zeros(rhs.size)
    for _ in range(300):
        p = point(mu)
        residual = rhs - B @ p
        if norm(residual) <= 1e-15 * max(norm(rhs), norm(p)):
            break
        free = B[:, p > 0]
        step = np.linalg.solve(free @ free.T + 1e-12 * np.eye(rhs.size), residual)
        for _ in range(60):  # halve the step until the dual no longer falls steeply at its end
            if step @ (rhs - B @ point(mu + step)) >= -0.1 * step @ residual:
                break
            step /= 2
        mu += step
    return point(mu)
