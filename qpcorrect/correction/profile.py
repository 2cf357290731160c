"""A profile g within the bounds such that the state 1·gᵀ has the target moments.

With g in V and a constant in X, that state is a feasible point of MMC-PP-S.
"""

import numpy as np

from qpcorrect.arrays import Array, largest, norm
from qpcorrect.correction.conserved import Targets
from qpcorrect.correction.options import Positivity
from qpcorrect.lowrank.factors import LowRank

_MARGIN = 1e-6  # of the mean row's peak


def feasible_profile(state: LowRank, targets: Targets, settings: Positivity) -> Array | None:
    """The profile within the bounds that has the moments and is nearest to the mean row of F.

    It is None if no profile within the bounds has the moments. Like the state, it is scaled by the
    roots of the weights.
    """
    B, values = _conditions(targets)
    X_constant, V_constant = targets.constants
    mean_row = (X_constant @ state.X / len(X_constant)) @ state.S @ state.V.T
    # Room inside the bounds keeps the QP's feasible set from being thin, and its multipliers small.
    widest_margin = max(_MARGIN * largest(mean_row / V_constant), settings.tol)
    for margin in widest_margin, settings.tol, 0.0:
        lowest, room = _bounds(V_constant, settings, margin)
        rhs = values - B @ lowest
        if _some_solution(B, rhs, norm(values), room) is None:
            continue
        # Newton's answer may be a little off. A part of it is traded for an exact remainder.
        nearest = _nearest_solution(B, rhs, mean_row - lowest, room)
        for fraction in 0.0, 1e-9, 1e-6, 1e-3, 1e-1, 1.0:
            kept = (1 - fraction) * nearest
            remainder = _some_solution(B, rhs - B @ kept, norm(values), room - kept)
            if remainder is not None:
                return lowest + kept + remainder
    return None


def explain_unattainable(targets: Targets, settings: Positivity) -> str | None:
    """Why no F within the bounds, of any rank, has these moments, where that is cheap to show."""
    if _moments_contradict(targets):
        return "the moments contradict each other: some are dependent, but their values disagree"
    if _some_profile_fits(targets, settings) and _means_are_within_bounds(targets, settings):
        return None
    floor = settings.floor
    ceiling = settings.ceiling
    if ceiling is None:
        return f"no positive F (F ≥ floor = {floor:g}) has the moments asked for"
    return f"no F between floor = {floor:g} and ceiling = {ceiling:g} has the moments asked for"


def _moments_contradict(targets: Targets) -> bool:
    """Whether no F at all has the moments, whatever its bounds."""
    values = targets.values
    if values.size == 0:
        return False
    gram = (targets.a @ targets.a.T) * (targets.b @ targets.b.T)
    attainable = gram @ np.linalg.lstsq(gram, values, rcond=1e-14)[0]
    return norm(attainable - values) > 1e-9 * norm(values)


def _some_profile_fits(targets: Targets, settings: Positivity) -> bool:
    """Whether a profile within the bounds has those moments that depend only on the mean row."""
    _, V_constant = targets.constants
    B, values = _conditions(targets, invariants=False)
    lowest, room = _bounds(V_constant, settings, 0.0)
    return _some_solution(B, values - B @ lowest, norm(values), room) is not None


def _means_are_within_bounds(targets: Targets, settings: Positivity) -> bool:
    """Check each moment whose a and b keep their signs, and which so fixes a mean of F."""
    X_constant, V_constant = targets.constants
    ceiling = np.inf if settings.ceiling is None else settings.ceiling
    for a, b, value in zip(targets.a, targets.b, targets.values, strict=True):
        total_weight = (a @ X_constant) * (b @ V_constant)
        is_mean = total_weight != 0 and _has_one_sign(a) and _has_one_sign(b)
        if is_mean and not settings.floor <= value / total_weight <= ceiling:
            return False
    return True


def _has_one_sign(vector: Array) -> bool:
    return bool(vector.min() * vector.max() >= 0)


def _bounds(constant: Array, settings: Positivity, margin: float) -> tuple[Array, Array]:
    """The lowest profile that stays `margin` inside the bounds, and the room above it."""
    room = np.inf if settings.ceiling is None else settings.ceiling - settings.floor - 2 * margin
    return (settings.floor + margin) * constant, max(room, 0.0) * constant


def _conditions(targets: Targets, invariants: bool = True) -> tuple[Array, Array]:
    """B g = values, in unit rows, for those conserved quantities that depend on one mean row.

    That mean is the weighted one, or the plain one if more of the moments take that.
    """
    X_constant, V_constant = targets.constants
    on_weighted_mean = _moments_of_mean(targets, X_constant)
    on_plain_mean = _moments_of_mean(targets, 1 / X_constant)
    conditions = max(on_weighted_mean, on_plain_mean, key=len)
    if invariants:
        for invariant, value in targets.invariants:
            if invariant.uniform is None:
                continue
            row = invariant.uniform / V_constant
            length = norm(row)
            if length:
                conditions.append((row / length, value / length))
    B = np.array([row for row, _ in conditions]).reshape(len(conditions), targets.shape[1])
    return B, np.array([value for _, value in conditions])


def _moments_of_mean(targets: Targets, averaging: Array) -> list[tuple[Array, float]]:
    """The row and the value of B g = values, for each moment whose a is parallel to `averaging`."""
    X_constant, _ = targets.constants
    conditions = []
    for a, b, value in zip(targets.a, targets.b, targets.values, strict=True):
        ratios = a / averaging
        if a[0] != 0 and np.ptp(ratios) <= 1e-14 * abs(ratios[0]):
            conditions.append((b, value / (a @ X_constant)))
    return conditions


def _some_solution(B: Array, rhs: Array, size: float, room: Array) -> Array | None:
    """A p with 0 ≤ p ≤ room and Bp = rhs up to the rounding of `size`, or else None."""
    from scipy.optimize import lsq_linear, nnls

    unit = norm(rhs)
    if unit <= 1e-15 * size:
        return np.zeros(B.shape[1])
    p = unit * np.asarray(nnls(B, rhs / unit, maxiter=1000 + 10 * B.size)[0])
    if (p > room).any():
        box = 0.0, np.maximum(room / unit, 1e-300)
        fit = lsq_linear(B, rhs / unit, box, method="bvls", tol=1e-15, max_iter=10 * room.size)
        p = unit * fit.x
    return p if norm(B @ p - rhs) <= 2e-14 * max(size, unit, norm(p)) else None


def _nearest_solution(B: Array, rhs: Array, origin: Array, room: Array) -> Array:
    """The p with 0 ≤ p ≤ room and Bp = rhs that is nearest to `origin`, up to rounding.

    It is origin + Bᵀμ, clipped, for the μ that maximises the concave dual, by Newton's method.
    """

    def point(mu: Array) -> Array:
        return np.clip(origin + mu @ B, 0.0, room)

    B, rhs = _with_orthonormal_rows(B, rhs)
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


def _with_orthonormal_rows(B: Array, rhs: Array) -> tuple[Array, Array]:
    """The equations Bp = rhs, restated in orthonormal rows, without the dependent ones."""
    U, singular_values, rows = np.linalg.svd(B, full_matrices=False)
    used = singular_values > 1e-10
    return rows[used], (rhs @ U)[used] / singular_values[used]
