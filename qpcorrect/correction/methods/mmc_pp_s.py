"""MMC-PP-S, mass- and momentum-conserving and positivity-preserving in S, and MMEC-PP-S."""

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.correction.attempts import BasisChoice, Solve, Unverified
from qpcorrect.correction.conserved import Targets
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.qp.structured.problems import EQUALITY_TOL, KroneckerQP

_MOST_LINEARISATIONS = 30


def mmc_pp_s(state: LowRank, A: Array, b: Array, solve: Solve) -> LowRank:
    """min ‖δS‖ subject to X (S + δS) Vᵀ ≥ floor and A vec(δS) = b.

    Kormann, Nazarov and Wen, section 4. The equalities restore the moments.
    """
    X, S, V = state.X, state.S, state.V
    dS = solve(KroneckerQP(X, S, V, A, b, *solve.bounds), "S")
    return LowRank.adopt(X, S + dS, V)


def mmec_pp_s(state: LowRank, A: Array, b: Array, targets: Targets, solve: Solve) -> LowRank:
    """MMC-PP-S with nonlinear invariants, such as the energy. This goes beyond the paper.

    Each is linearised at the latest answer and joins the equalities, until all of them hold.
    """
    gradients, misses, all_hold = targets.invariant_rows(state, state)
    if all_hold:
        misses[:] = 0.0  # so that their rounding alone calls for no QP
    for _ in range(_MOST_LINEARISATIONS):
        corrected = mmc_pp_s(state, np.vstack([A, gradients]), np.append(b, misses), solve)
        gradients, misses, all_hold = targets.invariant_rows(state, corrected)
        if all_hold:
            return corrected
    raise Unverified(f"the invariants did not converge in {_MOST_LINEARISATIONS} linearisations")


def correct_in(bases: BasisChoice, targets: Targets, solve: Solve) -> LowRank:
    A, b = _moment_equalities(bases, targets)
    if targets.invariants:
        return mmec_pp_s(bases.state, A, b, targets, solve)
    return mmc_pp_s(bases.state, A, b, solve)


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
