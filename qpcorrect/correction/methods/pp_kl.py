"""PP-KL, positivity-preserving in K or L.

It is the least change of K = X S, or of L = V Sᵀ, that lifts F to the floor.
"""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.correction.attempts import Attempts, Candidate, Lifted
from qpcorrect.correction.conserved import Targets
from qpcorrect.linalg.orthonormal import extended, thin_qr
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.qp.structured.problems import BatchQP


def lift(candidate: Candidate, targets: Targets, attempts: Attempts) -> Lifted | None:
    """Try the side that worked last, then the other. The L side is the K side of Fᵀ."""
    state = candidate.state
    for side in ("K", "L") if attempts.side == "K" else ("L", "K"):
        X, S, V = (state.X, state.S, state.V) if side == "K" else (state.V, state.S.T, state.X)
        problem = BatchQP(X.dot(S), V, attempts.floor, attempts.tol)
        survey = problem.survey(attempts.tol, exact=True)
        before = survey.scan.minimum
        if attempts.meets_floor(survey):
            return Lifted(state, state, 0.0, before, before)
        if attempt := attempts.solve(problem, survey, side, candidate):
            attempts.side, solution = side, attempt.solution
            assert solution.x is not None
            X, S = _refactorised(problem.K + solution.x, X)
            lifted = LowRank.adopt(X, S, V) if side == "K" else LowRank.adopt(V, S.T.copy(), X)
            return Lifted(
                state, lifted, (2 * solution.objective) ** 0.5, before, solution.minimum, attempt
            )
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
