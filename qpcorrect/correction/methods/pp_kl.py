"""PP-KL, positivity-preserving in K or L.

It is the least change of K = X S, or of L = V Sᵀ, that lifts F to the floor.
"""

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.correction.attempts import AttemptLog, BasisChoice, Carryover, Lifted
from qpcorrect.correction.conserved import Targets
from qpcorrect.linalg.orthonormal import extended, thin_qr
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.qp.structured.problems import BatchQP

_OTHER_SIDE = {"K": "L", "L": "K"}


def lift(
    bases: BasisChoice, targets: Targets, attempts: AttemptLog, carryover: Carryover
) -> Lifted | None:
    """Correct the factor that worked last. If that fails, try the other from a cold start."""
    lifted = _lift_side(bases, targets, attempts, carryover)
    if lifted is not None:
        return lifted
    return _lift_side(bases, targets, attempts, Carryover(_OTHER_SIDE[carryover.side]))


def precompile() -> None:
    thin_qr(np.ones((1, 1)))


def _lift_side(
    bases: BasisChoice, targets: Targets, attempts: AttemptLog, carryover: Carryover
) -> Lifted | None:
    """Correct the factor that `carryover` names. The L side is the K side of Fᵀ."""
    settings = attempts.settings
    side = carryover.side
    state = bases.state
    unweighted = targets.weights.unscaled(state)
    row_weights = targets.weights.wx
    column_weights = targets.weights.wv
    if side == "L":
        unweighted = LowRank.adopt(unweighted.V, unweighted.S.T, unweighted.X)
        row_weights, column_weights = column_weights, row_weights
    K = unweighted.X.dot(unweighted.S)

    problem = BatchQP(
        K, unweighted.V, settings.floor, settings.tol, settings.ceiling, column_weights
    )
    first_scan = problem.survey(settings.tol, exact=True)
    if problem.holds(first_scan.scan, settings.tol):
        return Lifted.unchanged(state, first_scan, carryover)
    attempt = attempts.solve(problem, first_scan, side, bases, carryover.warm)
    if attempt is None:
        return None

    solution = attempt.solution
    delta = solution.x
    assert delta is not None
    if row_weights is not None:
        roots = np.sqrt(row_weights)[:, None]
        K = K * roots
        delta = delta * roots
    corrected = _with_factor(state, side, K + delta)
    violation = problem.violation(first_scan.scan)
    carryover = Carryover(side, solution)
    return Lifted(state, corrected, norm(delta), violation, solution.minimum, carryover, attempt)


def _with_factor(state: LowRank, side: str, factor: Array) -> LowRank:
    """The state with its K or its L replaced by `factor`, in orthonormal bases again."""
    if side == "K":
        X, S = _refactorised(factor, state.X)
        return LowRank.adopt(X, S, state.V)
    V, S_transposed = _refactorised(factor, state.V)
    return LowRank.adopt(state.X, S_transposed.T.copy(), V)


def _refactorised(K: Array, X: Array) -> tuple[Array, Array]:
    """The QR factorisation of K. Where K lacks rank, directions of the old basis X fill Q up."""
    Q, R = thin_qr(K)
    width = max(K.shape[1], X.shape[1])
    if Q.shape[1] < width:
        Q = extended(Q.T, X.T, most=width).T.copy()
        R = Q.T.dot(K)
    return Q, R
