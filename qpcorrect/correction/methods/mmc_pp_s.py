"""MMC-PP-S, mass- and momentum-conserving and positivity-preserving in S.

It is the least change of S that lifts F to the floor and restores the moments.
With nonlinear invariants it is MMEC-PP-S: they are linearised at the latest answer, and the QP is
solved again until they hold.
"""

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.correction.attempts import Attempts, Candidate, Lifted
from qpcorrect.correction.conserved import Targets
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.qp.structured.problems import EQUALITY_TOL, KroneckerQP

MOST_LINEARISATIONS = 30
_AS_GOOD_AS_EXACT = 0.02 * EQUALITY_TOL  # of ‖S‖; moments this near their targets need no QP


def lift(candidate: Candidate, targets: Targets, attempts: Attempts) -> Lifted | None:
    state, _, profile = candidate
    X, S, V = state.X, state.S, state.V
    A, b = targets.moment_rows(state)
    weights, plain = targets.weights, targets.weights.unscaled(state)
    if profile is not None:
        A, b = _through(np.outer(targets.constants[0] @ X, profile @ V) - S, A, b, norm(S))
    moments = A, b
    met, survey = norm(b) <= _AS_GOOD_AS_EXACT * norm(S), None
    if targets.invariants:
        *linearised, invariants_met = targets.invariant_rows(state, np.zeros(S.shape))
        met &= invariants_met
    for _ in range(MOST_LINEARISATIONS):
        if targets.invariants:
            A, b = map(np.concatenate, zip(moments, linearised, strict=True))
        problem = KroneckerQP(plain.X, S, plain.V, A, b, *attempts.limits, weights.wx, weights.wv)
        if survey is None:
            survey = problem.survey(attempts.tol, exact=met)
            if met and problem.holds(survey.scan, attempts.tol):
                return Lifted(state, state, 0.0, 0.0, survey.scan.minimum)
        attempt = attempts.solve(problem, survey, "S", candidate)
        if attempt is None or (delta := attempt.solution.x) is None:
            return None
        if targets.invariants:
            *linearised, met = targets.invariant_rows(state, delta)
        if met or not targets.invariants:
            lifted = LowRank.adopt(X, S + delta, V)
            return Lifted(
                state,
                lifted,
                norm(delta),
                problem.violation(survey.scan),
                attempt.solution.minimum,
                attempt,
            )
    attempts.notes.append(
        f"the invariants did not converge in {MOST_LINEARISATIONS} linearisations"
    )
    return None


def precompile() -> None:
    """It needs no kernel but those of its QP."""


def _through(delta: Array, A: Array, b: Array, size: float) -> tuple[Array, Array]:
    """The same equalities, restated so that they pass exactly through δ, if it meets them.

    Nearly dependent moments magnify the rounding of b, and could move them off that feasible point.
    """
    if norm(A @ delta.ravel() - b) > EQUALITY_TOL * max(size, norm(delta)):
        return A, b
    _, values, rows = np.linalg.svd(A, full_matrices=False)
    rows = np.ascontiguousarray(rows[values > 0.1 * EQUALITY_TOL])
    return rows, rows @ delta.ravel()
