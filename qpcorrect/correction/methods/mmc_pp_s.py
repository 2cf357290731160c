"""MMC-PP-S, mass- and momentum-conserving and positivity-preserving in S.

It is the least change of S that lifts F to the floor and restores the moments.
With nonlinear invariants it is MMEC-PP-S: they are linearised at the latest answer, and the QP is
solved again until they hold.
"""

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.correction.attempts import AttemptLog, BasisChoice, Carryover, Lifted
from qpcorrect.correction.conserved import Targets
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.qp.structured.problems import EQUALITY_TOL, KroneckerQP

MOST_LINEARISATIONS = 30
_AS_GOOD_AS_EXACT = 0.02 * EQUALITY_TOL  # of ‖S‖; moments this near their targets need no QP


def lift(
    bases: BasisChoice, targets: Targets, attempts: AttemptLog, carryover: Carryover
) -> Lifted | None:
    """Correct S, so that F is within its bounds and has the targets."""
    settings = attempts.settings
    state = bases.state
    unweighted = targets.weights.unscaled(state)
    A, b = _moment_equalities(bases, targets)

    def linearised_at(delta: Array | None) -> tuple[KroneckerQP, bool]:
        """The QP with the invariants linearised at S + δ, and whether they hold there."""
        rows = A
        rhs = b
        invariants_hold = True
        if targets.invariants:
            if delta is None:
                delta = np.zeros(state.S.shape)
            gradients, values, invariants_hold = targets.invariant_rows(state, delta)
            rows = np.concatenate([A, gradients])
            rhs = np.concatenate([b, values])
        problem = KroneckerQP(
            unweighted.X,
            state.S,
            unweighted.V,
            rows,
            rhs,
            floor=settings.floor,
            tol=settings.tol,
            ceiling=settings.ceiling,
            wx=targets.weights.wx,
            wv=targets.weights.wv,
        )
        return problem, invariants_hold

    problem, invariants_hold = linearised_at(None)
    is_conserved = invariants_hold and norm(b) <= _AS_GOOD_AS_EXACT * norm(state.S)
    first_scan = problem.survey(settings.tol, exact=is_conserved)
    if is_conserved and problem.holds(first_scan.scan, settings.tol):
        return Lifted.unchanged(state, first_scan, carryover)

    for _ in range(MOST_LINEARISATIONS):
        attempt = attempts.solve(problem, first_scan, "S", bases, carryover.warm)
        if attempt is None:
            return None
        delta = attempt.solution.x
        assert delta is not None
        carryover = Carryover(carryover.side, attempt.solution)
        if targets.invariants:
            problem, invariants_hold = linearised_at(delta)
        if invariants_hold:
            corrected = LowRank.adopt(state.X, state.S + delta, state.V)
            violation = problem.violation(first_scan.scan)
            minimum = attempt.solution.minimum
            return Lifted(state, corrected, norm(delta), violation, minimum, carryover, attempt)
    attempts.notes.append(
        f"the invariants did not converge in {MOST_LINEARISATIONS} linearisations"
    )
    return None


def precompile() -> None:
    """Compile nothing: MMC-PP-S needs no kernels but those of its QP."""


def _moment_equalities(bases: BasisChoice, targets: Targets) -> tuple[Array, Array]:
    """A and b, such that A vec(δS) = b restores the moments.

    Nearly dependent moments magnify the rounding of b, and could move the equalities off the
    feasible point that the safeguard's profile gives. So they are restated to pass through it.
    """
    state = bases.state
    A, b = targets.moment_rows(state)
    if bases.profile is None:
        return A, b
    X_constant, _ = targets.constants
    feasible = np.outer(X_constant @ state.X, bases.profile @ state.V)
    delta = (feasible - state.S).ravel()
    if norm(A @ delta - b) > EQUALITY_TOL * max(norm(state.S), norm(delta)):
        return A, b
    _, singular_values, rows = np.linalg.svd(A, full_matrices=False)
    rows = np.ascontiguousarray(rows[singular_values > 0.1 * EQUALITY_TOL])
    return rows, rows @ delta
