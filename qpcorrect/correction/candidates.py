"""Try a method in one pair of bases after another, until it gives a verified, small correction."""

from functools import cache
from importlib import import_module
from typing import Protocol, cast

from qpcorrect.correction import safeguard
from qpcorrect.correction.attempts import Attempts, Candidate, Lifted
from qpcorrect.correction.conserved import Targets
from qpcorrect.correction.moving import in_moved_bases
from qpcorrect.correction.options import METHODS, Correcting
from qpcorrect.correction.profile import feasible_profile
from qpcorrect.lowrank.factors import LowRank, as_triplets, distance


class Lifting(Protocol):
    """What the module of a method offers."""

    def lift(self, candidate: Candidate, targets: Targets, attempts: Attempts) -> Lifted | None:
        """Raise F to the floor in the candidate's bases. Returns None if no QP was solved."""

    def precompile(self) -> None:
        """Load the kernels that `lift` needs beside those of its QP."""


@cache
def lifting_of(method: str) -> Lifting:
    return cast(Lifting, import_module(f"qpcorrect.correction.methods.{METHODS[method].module}"))


def best_correction(
    full: LowRank, cut: LowRank, settings: Correcting, targets: Targets, attempts: Attempts
) -> Lifted | None:
    """Correct `cut`, which is `full` truncated: in its own bases and, if asked, in moved ones."""
    cap = settings.max_rank or max(full.S.shape) + 2
    fixed = _in_fixed_bases(full, cut, cap, settings, targets, attempts)
    if not settings.move_bases or (
        fixed and fixed.violation <= settings.tol and fixed.origin is cut
    ):
        return fixed
    carried, rank = (attempts.side, attempts.warm), min(cut.rank, cap)
    moved = in_moved_bases(as_triplets(cut).leading(rank), targets, settings)
    other = _in_fixed_bases(moved, moved, rank, settings, targets, attempts)
    if other and not (fixed and distance(fixed.state, cut) <= distance(other.state, cut)):
        return other
    attempts.side, attempts.warm = carried
    return fixed


def _in_fixed_bases(
    full: LowRank,
    cut: LowRank,
    cap: int,
    settings: Correcting,
    targets: Targets,
    attempts: Attempts,
) -> Lifted | None:
    """Correct at a rank of at most `cap`. docs/method.md explains the steps."""
    lift, conserving = lifting_of(settings.method).lift, METHODS[settings.method].conserves_moments
    rank = min(cut.rank, cap)

    # 1. The state's own bases, and then those with the discarded directions added back.
    state = cut if max(cut.S.shape) <= cap else as_triplets(full).leading(rank)
    best = lift(Candidate(state), targets, attempts)
    while best is None and conserving and state.rank < min(cap, full.rank):
        state = as_triplets(full).leading(state.rank + 1)
        best = lift(Candidate(state), targets, attempts)
    if not settings.safeguard or (best and safeguard.is_small(best, full)):
        return best

    # 2. Bases that hold the constants.
    full = as_triplets(full)
    other = lift(safeguard.enriched(full, rank, cap, targets.constants), targets, attempts)

    # 3. Bases that also hold a positive profile with the right moments.
    if other is None and conserving:
        profile = feasible_profile(full, targets, settings)
        if profile is not None:
            other = lift(
                safeguard.enriched(full, rank, cap, targets.constants, profile), targets, attempts
            )
    return min(filter(None, (best, other)), key=lambda lifted: lifted.size, default=None)
