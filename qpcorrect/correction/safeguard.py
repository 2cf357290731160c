"""Try a method in one pair of bases after another, until it gives a verified, small correction.

Where f is tiny, so are all basis vectors, and lifting a tail costs a large change or cannot be
done. The safeguard puts a constant vector into both bases, which lifts everything at a known price.
"""

from functools import cache
from importlib import import_module
from typing import Protocol, cast

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.correction.attempts import (
    AttemptLog,
    BasisChoice,
    Carryover,
    Lifted,
    Solve,
    Unverified,
)
from qpcorrect.correction.conserved import Targets
from qpcorrect.correction.moving import in_moved_bases
from qpcorrect.correction.options import METHODS, Correcting
from qpcorrect.correction.profile import feasible_profile
from qpcorrect.linalg.orthonormal import extended
from qpcorrect.lowrank.factors import LowRank, Triplets, as_triplets, distance

SAFEGUARD_DIRECTIONS = 2  # a constant and a profile, for which there is room if no rank is capped


class Lifting(Protocol):
    """What the module of a method offers."""

    def correct_in(self, bases: BasisChoice, targets: Targets, solve: Solve) -> LowRank:
        """Bring F within its bounds in these bases, or raise `Unverified`."""

    def precompile(self) -> None:
        """Load the kernels that it needs beside those of its QP."""


@cache
def lifting_of(method: str) -> Lifting:
    """The module of the method with this name."""
    return cast(Lifting, import_module(f"qpcorrect.correction.methods.{METHODS[method].module}"))


def best_correction(
    untruncated: LowRank,
    truncated: LowRank,
    settings: Correcting,
    targets: Targets,
    attempts: AttemptLog,
    carryover: Carryover,
) -> Lifted | None:
    """Correct the truncated state in its own bases and, if the settings ask, in moved ones.

    The untruncated state supplies directions that can be added back. None means that all failed.
    """
    max_rank = settings.max_rank or max(untruncated.S.shape) + SAFEGUARD_DIRECTIONS
    fixed = _with_safeguard(
        untruncated, truncated, max_rank, settings, targets, attempts, carryover
    )
    if not settings.move_bases:
        return fixed
    if fixed is not None:
        if fixed.violation <= settings.tol and fixed.origin is truncated:
            return fixed
        carryover = fixed.carryover

    rank = min(truncated.rank, max_rank)
    projected = in_moved_bases(as_triplets(truncated).leading(rank), targets, settings)
    moved = _with_safeguard(projected, projected, rank, settings, targets, attempts, carryover)
    found = [lifted for lifted in (fixed, moved) if lifted is not None]
    return min(found, key=lambda lifted: distance(lifted.state, truncated), default=None)


def _with_safeguard(
    untruncated: LowRank,
    truncated: LowRank,
    max_rank: int,
    settings: Correcting,
    targets: Targets,
    attempts: AttemptLog,
    carryover: Carryover,
) -> Lifted | None:
    """Correct at a rank of at most `max_rank`. docs/method.md explains the steps."""

    def lift(bases: BasisChoice) -> Lifted | None:
        solve = Solve(attempts, bases, targets.weights, carryover)
        try:
            return solve.lifted(lifting_of(settings.method).correct_in(bases, targets, solve))
        except Unverified as failure:
            attempts.notes += failure.args
            return None

    conserves = METHODS[settings.method].conserves_moments
    rank = min(truncated.rank, max_rank)

    # 1. The state's own bases, and then those with the discarded directions added back.
    state = truncated
    if max(truncated.S.shape) > max_rank:
        state = as_triplets(untruncated).leading(rank)
    unenriched = lift(BasisChoice(state))
    while unenriched is None and conserves and state.rank < min(max_rank, untruncated.rank):
        state = as_triplets(untruncated).leading(state.rank + 1)
        unenriched = lift(BasisChoice(state))
    if not settings.safeguard:
        return unenriched
    if unenriched is not None:
        if _is_small(unenriched, untruncated):
            return unenriched
        carryover = unenriched.carryover

    # 2. Bases that hold the constants.
    triplets = as_triplets(untruncated)
    bases = _enriched_bases(triplets, rank, max_rank, targets.constants)
    enriched = lift(bases)

    # 3. Bases that also hold a positive profile with the right moments.
    if enriched is None and conserves:
        profile = feasible_profile(triplets, targets, settings)
        if profile is not None:
            bases = _enriched_bases(triplets, rank, max_rank, targets.constants, profile)
            enriched = lift(bases)

    if enriched is None:
        return unenriched
    # These are the norms of the two QPs. At the rank cap, `enriched` has also dropped a direction.
    if unenriched is None or enriched.size < unenriched.size:
        return enriched
    return unenriched._replace(carryover=enriched.carryover)  # the latest answer is the warm start


_NEGLIGIBLE = 1e-6  # of the largest singular value
_NEW = 1e-13  # a vector with less than this outside a basis is in it already


def _is_small(lifted: Lifted, state: LowRank) -> bool:
    """Whether the change is negligible, or costs no more than lifting all of F by a constant."""
    if lifted.size <= lifted.violation * (len(state.X) * len(state.V)) ** 0.5:
        return True
    if isinstance(state, Triplets):
        return bool(lifted.size <= _NEGLIGIBLE * state.S[0, 0])
    return bool(lifted.size <= _NEGLIGIBLE * np.linalg.norm(state.S, 2))


def _enriched_bases(
    untruncated: Triplets,
    rank: int,
    max_rank: int,
    constants: tuple[Array, Array],
    profile: Array | None = None,
) -> BasisChoice:
    """The state, projected on its leading directions, the constants and, in V, the profile."""
    X_constant, V_constant = constants
    wanted = V_constant[None]
    if profile is not None:
        wanted = np.stack([profile, V_constant])
    kept = max(0, min(rank, max_rank - len(wanted)))
    width = min(kept + len(wanted), max_rank)
    X = _basis(untruncated.X, kept, X_constant[None], width)
    V = _basis(untruncated.V, kept, wanted, width)
    S = (X.dot(untruncated.X) * untruncated.S.diagonal()).dot(V.dot(untruncated.V).T)
    return BasisChoice(LowRank.adopt(X.T.copy(), S, V.T.copy()), True, profile)


def _basis(directions: Array, kept: int, wanted: Array, width: int) -> Array:
    """`width` orthonormal rows: the first `kept` directions, and then the wanted vectors.

    If one of those adds nothing, a discarded direction takes its place.
    """
    reserve = directions[:, kept : width + len(wanted)]
    rows = extended(directions[:, :kept].T, wanted, reserve.T, most=width, least=_NEW)
    if len(rows) < min(width, len(directions)):  # there was no reserve: take smooth waves
        points = (np.arange(len(directions)) + 0.5) / len(directions)
        waves = np.cos(np.pi * np.outer(np.arange(1, width + 1), points))
        rows = extended(rows, waves, most=width, least=1e-6)
    return rows
