"""Try a method in one pair of bases after another, until it gives a verified, small correction."""

from functools import cache
from importlib import import_module
from typing import Protocol, cast

from qpcorrect.correction import safeguard
from qpcorrect.correction.attempts import Attempts, Candidate, Lifted
from qpcorrect.correction.conserved import Targets
from qpcorrect.correction.options import METHODS, Correcting
from qpcorrect.correction.profile import feasible_profile
from qpcorrect.lowrank.factors import LowRank, as_triplets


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
    """Correct `cut`, which is `full` truncated. docs/method.md explains the steps."""
    lift, conserving = lifting_of(settings.method).lift, METHODS[settings.method].conserves_moments
    cap = settings.max_rank or max(full.S.shape) + 2
    rank = min(cut.rank, cap)

    # 1. The state's own bases, and then those with the discarded directions added back.
    state = cut if max(cut.S.shape) <= cap else as_triplets(full).leading(rank)
    best = lift(Candidate(state), targets, attempts)
    while best is None and conserving and state.rank < min(cap, full.rank):
        state = as_triplets(full).leading(state.rank + 1)
        best = lift(Candidate(state), targets, attempts)
    if not settings.safeguard or (best and safeguard.is_small(best, full, settings.floor)):
        return best

    # 2. Bases that hold the constants.
    full = as_triplets(full)
    other = lift(safeguard.enriched(full, rank, cap), targets, attempts)

    # 3. Bases that also hold a positive profile with the right moments.
    if other is None and conserving:
        profile = feasible_profile(full, targets, settings.floor, settings.tol)
        if profile is not None:
            other = lift(safeguard.enriched(full, rank, cap, profile), targets, attempts)
    return min(filter(None, (best, other)), key=lambda lifted: lifted.size, default=None)
