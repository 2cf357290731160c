"""PP-KL, positivity-preserving in K or L.

It is the least change of K = X S, or of L = V Sᵀ, that lifts F to the floor.
"""

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.correction.attempts import Attempts, Candidate, Lifted
from qpcorrect.correction.conserved import Targets
from qpcorrect.linalg.orthonormal import extended, thin_qr
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.qp.structured.problems import BatchQP


def lift(candidate: Candidate, targets: Targets, attempts: Attempts) -> Lifted | None:
    """Try the side that worked last, then the other. The L side is the K side of Fᵀ."""
    state, weights = candidate.state, targets.weights
    plain = weights.unscaled(state)
    for side in ("K", "L") if attempts.side == "K" else ("L", "K"):
        if side == "K":
            K, V, wx, wv = plain.X.dot(plain.S), plain.V, weights.wx, weights.wv
        else:
            K, V, wx, wv = plain.V.dot(plain.S.T), plain.X, weights.wv, weights.wx
        problem = BatchQP(K, V, *attempts.limits, wv)
        survey = problem.survey(attempts.tol, exact=True)
        if problem.holds(survey.scan, attempts.tol):
            return Lifted(state, state, 0.0, 0.0, survey.scan.minimum)
        if attempt := attempts.solve(problem, survey, side, candidate):
            attempts.side, delta = side, attempt.solution.x
            assert delta is not None
            if wx is not None:
                K, delta = K * np.sqrt(wx)[:, None], delta * np.sqrt(wx)[:, None]
            Q, R = _refactorised(K + delta, state.X if side == "K" else state.V)
            factors = (Q, R, state.V) if side == "K" else (state.X, R.T.copy(), Q)
            violation, after = problem.violation(survey.scan), attempt.solution.minimum
            return Lifted(state, LowRank.adopt(*factors), norm(delta), violation, after, attempt)
    return None


def precompile() -> None:
    thin_qr(np.ones((1, 1)))


def _refactorised(K: Array, X: Array) -> tuple[Array, Array]:
    """X, S = qr(K). Where K lacks rank, the old directions are kept."""
    Q, R = thin_qr(K)
    if Q.shape[1] < (width := max(K.shape[1], X.shape[1])):
        Q = extended(Q.T, X.T, most=width).T.copy()
        R = Q.T.dot(K)
    return Q, R
