"""PP-KL, positivity-preserving in K or L."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.correction.attempts import BasisChoice, Solve, Unverified
from qpcorrect.correction.conserved import Targets
from qpcorrect.linalg.orthonormal import extended, thin_qr
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.qp.structured.problems import BatchQP

_OTHER_SIDE = {"K": "L", "L": "K"}


def pp_kl(state: LowRank, side: str, solve: Solve) -> LowRank:
    """min ‖δK‖ subject to (K + δK) Vᵀ ≥ floor, where K = X S: one small QP for each row of K.

    Kormann, Nazarov and Wen, section 3. On the side "L", the same is done to Fᵀ, whose K is V Sᵀ.
    """
    X, S, V = (state.X, state.S, state.V) if side == "K" else (state.V, state.S.T, state.X)
    K = X.dot(S)
    dK = solve(BatchQP(K, V, *solve.bounds), side)
    if solve.accepted is None:  # F was within its bounds
        return state
    X, S = _refactorised(K + dK, X)
    return LowRank.adopt(X, S, V) if side == "K" else LowRank.adopt(V, S.T.copy(), X)


def correct_in(bases: BasisChoice, targets: Targets, solve: Solve) -> LowRank:
    """Correct the side that worked last. If that fails, try the other."""
    side = solve.carryover.side
    try:
        return pp_kl(bases.state, side, solve)
    except Unverified:
        return pp_kl(bases.state, _OTHER_SIDE[side], solve)


def precompile() -> None:
    thin_qr(np.ones((1, 1)))


def _refactorised(K: Array, X: Array) -> tuple[Array, Array]:
    """The QR factorisation of K. Where K lacks rank, directions of the old basis X fill Q up."""
    Q, R = thin_qr(K)
    width = max(K.shape[1], X.shape[1])
    if Q.shape[1] < width:
        Q = extended(Q.T, X.T, most=width).T.copy()
        R = Q.T.dot(K)
    return Q, R
