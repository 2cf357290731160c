"""Try a method in one pair of bases after another, until it gives a verified, small correction."""

from functools import cache
from importlib import import_module
from typing import Protocol, cast

from qpcorrect.correction import safeguard
from qpcorrect.correction.attempts import AttemptLog, BasisChoice, Carryover, Lifted
from qpcorrect.correction.conserved import Targets
from qpcorrect.correction.moving import in_moved_bases
from qpcorrect.correction.options import METHODS, Correcting
from qpcorrect.correction.profile import feasible_profile
from qpcorrect.lowrank.factors import LowRank, as_triplets, distance

_SAFEGUARD_DIRECTIONS = 2  # a constant and a profile, for which there is room if no rank is capped


class Lifting(Protocol):
    """What the module of a method offers."""

    def lift(
        self, bases: BasisChoice, targets: Targets, attempts: AttemptLog, carryover: Carryover
    ) -> Lifted | None:
        """Bring F within its bounds in these bases. Returns None if no attempt was verified."""

    def precompile(self) -> None:
        """Load the kernels that `lift` needs beside those of its QP."""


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
    max_rank = settings.max_rank or max(untruncated.S.shape) + _SAFEGUARD_DIRECTIONS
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
    lift = lifting_of(settings.method).lift
    conserves = METHODS[settings.method].conserves_moments
    rank = min(truncated.rank, max_rank)

    # 1. The state's own bases, and then those with the discarded directions added back.
    state = truncated
    if max(truncated.S.shape) > max_rank:
        state = as_triplets(untruncated).leading(rank)
    unenriched = lift(BasisChoice(state), targets, attempts, carryover)
    while unenriched is None and conserves and state.rank < min(max_rank, untruncated.rank):
        state = as_triplets(untruncated).leading(state.rank + 1)
        unenriched = lift(BasisChoice(state), targets, attempts, carryover)
    if not settings.safeguard:
        return unenriched
    if unenriched is not None:
        if safeguard.is_small(unenriched, untruncated):
            return unenriched
        carryover = unenriched.carryover

    # 2. Bases that hold the constants.
    triplets = as_triplets(untruncated)
    bases = safeguard.enriched(triplets, rank, max_rank, targets.constants)
    enriched = lift(bases, targets, attempts, carryover)

    # 3. Bases that also hold a positive profile with the right moments.
    if enriched is None and conserves:
        profile = feasible_profile(triplets, targets, settings)
        if profile is not None:
            bases = safeguard.enriched(triplets, rank, max_rank, targets.constants, profile)
            enriched = lift(bases, targets, attempts, carryover)

    if enriched is None:
        return unenriched
    # These are the norms of the two QPs. At the rank cap, `enriched` has also dropped a direction.
    if unenriched is None or enriched.size < unenriched.size:
        return enriched
    return unenriched._replace(carryover=enriched.carryover)  # the latest answer is the warm start
