"""`correct` and `Corrector`: a method's candidates in order, until one is verified."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from typing import TYPE_CHECKING, Any

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.checks import choose, flag, integer, real
from qpcorrect.correction import safeguard
from qpcorrect.correction.attempts import SOLVES, Attempt, Attempts, Lifted, Memory
from qpcorrect.correction.conserved import Invariant, Moment, Targets, check_conserved
from qpcorrect.correction.methods import mmc_pp_s, pp_kl
from qpcorrect.correction.profile import explain_unattainable, feasible_profile
from qpcorrect.errors import CorrectionError, InputError
from qpcorrect.linalg.orthonormal import thin_qr
from qpcorrect.lowrank.factors import LowRank, Triplets, decomposed, distance, orthonormal
from qpcorrect.lowrank.scan import is_large
from qpcorrect.qp.dispatch import prepare
from qpcorrect.qp.plan import make_plan
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.storage.records import to_table

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("pp-kl", "mmc-pp-s", "mmec-pp-s")


@dataclass
class Correction:
    """A verified correction.

    Attributes:
        state: The corrected factors, with orthonormal X and V.
        delta_norm: ‖F_out − F_in‖, from the state as cut.
        min_f: The least entry of the corrected F.
        accepted: The attempt that gave the result, or None if no QP was needed. Its `problem` can
            be saved, solved again or compared.
    """

    state: LowRank
    delta_norm: float
    min_f: float
    accepted: Attempt | None = field(repr=False)
    attempts: list[Attempt] = field(repr=False)
    method: str
    step: int

    @cached_property
    def solves(self) -> "pd.DataFrame":
        """One row an attempt."""
        return _table(self.attempts, self.step, self.method)


class Corrector:
    """`correct`, for a sequence of states.

    It reads the conserved values at its first call, and remembers the K/L side and the warm start.

    >>> corrector = qc.Corrector("mmc-pp-s")
    >>> for corner in 1.0, 0.9:
    ...     result = corrector(qc.LowRank(np.eye(2), [[corner, -0.1], [0.1, 1]], np.eye(2)))
    ...     print(result.state.full().sum().round(12), result.min_f > 0)
    2.0 True
    2.0 True
    """

    def __init__(
        self,
        method: str = "mmc-pp-s",
        solver: str = "active-set",
        *,
        floor: float = 1e-9,
        tol: float = 1e-10,
        conserve: Sequence[Moment | Invariant] | None = None,
        rank: int | None = None,
        max_rank: int | None = None,
        safeguard: bool = True,
        strategy: str | None = None,
        fallback: str | None = None,
        time_limit: float | None = None,
        max_iter: int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.method = choose("method", method, METHODS)
        self.floor, self.safeguard = real("floor", floor), flag("safeguard", safeguard)
        self.rank = None if rank is None else integer("rank", rank)
        self.max_rank = None if max_rank is None else integer("max_rank", max_rank)
        self.conserve = None if conserve is None else check_conserved(conserve)
        if self.method == "pp-kl" and self.conserve:
            raise InputError("pp-kl conserves nothing; leave out conserve, or use mmc-pp-s")
        has_invariant = any(isinstance(item, Invariant) for item in self.conserve or ())
        if self.method == "mmec-pp-s" and not has_invariant:
            raise InputError("mmec-pp-s needs the energy as an Invariant in conserve")
        common: dict[str, Any] = {"tol": tol, "strategy": strategy, "time_limit": time_limit}
        self.plans = [make_plan(solver, max_iter=max_iter, options=options, **common)]
        if fallback is not None:  # max_iter and options are in the first solver's terms
            self.plans.append(make_plan(fallback, **common))
        self.memory = Memory()
        self.calls = 0
        self._targets: Targets | None = None

    def __call__(self, state: LowRank, *, rank: int | None = None) -> Correction:
        if not isinstance(state, LowRank):
            raise InputError(f"state must be a LowRank(X, S, V), not {type(state).__name__}")
        rank = self.rank if rank is None else integer("rank", rank)
        attempts = Attempts(self.plans, self.floor, self.memory)
        with serial_blas:
            if self.calls == 0:
                self.prepare(state)
            full, cut = self._cut(state, rank)
            lifted = self._candidates(full, cut, attempts)
            if lifted is None:
                raise self._failure(attempts)
            change = lifted.size if lifted.origin is cut else distance(lifted.state, cut)
        self.memory, self.calls = Memory(attempts.side, attempts.warm), self.calls + 1
        return Correction(
            lifted.state,
            change,
            lifted.after,
            lifted.attempt,
            attempts.log,
            self.method,
            self.calls - 1,
        )

    def prepare(self, state: LowRank) -> None:
        """Compile and load now what the first call on such a state would otherwise wait for."""
        structure = "batch" if self.method == "pp-kl" else "kronecker"
        if self.method == "pp-kl":
            thin_qr(np.ones((1, 1)))
        for plan in self.plans:
            prepare(plan.backend, structure, is_large(state.X, state.V))

    def _cut(self, state: LowRank, rank: int | None) -> tuple[LowRank, LowRank]:
        """The state with orthonormal factors, and its leading part."""
        full = state if isinstance(state, Triplets) else orthonormal(state)
        if self.method != "pp-kl":
            self._targets = self._targets or Targets(self.conserve, full)
            if self._targets.shape != full.shape:
                raise InputError(
                    f"this Corrector's targets are for F of shape {self._targets.shape}, "
                    f"not {full.shape}; make a new one for another grid"
                )
        if rank is None and not isinstance(full, Triplets):
            return full, full
        full = _triplets(full)
        return full, full.leading(rank or full.rank)

    def _candidates(self, full: LowRank, cut: LowRank, attempts: Attempts) -> Lifted | None:
        cap = self.max_rank or max(full.S.shape) + 2
        rank = min(cut.rank, cap)
        state = cut if max(cut.S.shape) <= cap else _triplets(full).leading(rank)
        best = self._lift(state, attempts)
        if best is None and self._targets is not None:
            for higher in range(rank + 1, min(cap, full.rank) + 1):
                if best := self._lift(_triplets(full).leading(higher), attempts):
                    break
        if not self.safeguard or (best and safeguard.is_small(best, full, self.floor)):
            return best

        full = _triplets(full)
        other = self._lift(safeguard.enriched(full, rank, cap), attempts, True)
        if other is None and self._targets is not None:
            profile = feasible_profile(full, self._targets, self.floor, attempts.tol)
            if profile is not None:
                with_profile = safeguard.enriched(full, rank, cap, profile)
                other = self._lift(with_profile, attempts, True, profile)
        return min(filter(None, (best, other)), key=lambda lifted: lifted.size, default=None)

    def _lift(
        self,
        state: LowRank,
        attempts: Attempts,
        enriched: bool = False,
        profile: Array | None = None,
    ) -> Lifted | None:
        if self._targets is None:
            return pp_kl.lift(state, attempts, enriched)
        return mmc_pp_s.lift(state, attempts, enriched, self._targets, profile)

    def _failure(self, attempts: Attempts) -> CorrectionError:
        ends = Counter(f"{a.solution.status} on {a.solver}" for a in attempts.log)
        last = attempts.log[-1].solution
        cause = self._targets and explain_unattainable(self._targets, self.floor)
        if not cause:
            cause = attempts.notes[-1] if attempts.notes else f"the last said: {last.message}"
            if not self.safeguard:
                cause += ". Try the safeguard, or a higher max_rank"
            elif not last.certified and not attempts.notes:
                cause += ". Try another solver, a fallback, or higher limits"
        tally = ", ".join(f"{count} {end}" for end, count in ends.items())
        return CorrectionError(
            f"{self.method} found no verified correction (attempts: {tally}); {cause}",
            _table(attempts.log, self.calls, self.method),
        )


def correct(
    state: LowRank,
    method: str = "mmc-pp-s",
    solver: str = "active-set",
    *,
    floor: float = 1e-9,
    tol: float = 1e-10,
    conserve: Sequence[Moment | Invariant] | None = None,
    rank: int | None = None,
    max_rank: int | None = None,
    safeguard: bool = True,
    strategy: str | None = None,
    fallback: str | None = None,
    time_limit: float | None = None,
    max_iter: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> Correction:
    """Change the factors as little as possible, so that every entry of F is at least floor − tol.

    Args:
        method: ``pp-kl`` changes K or L, and conserves nothing. ``mmc-pp-s`` changes S.
        floor, tol: In the unit of F.
        conserve: Moments and invariants, for ``mmc-pp-s``. By default, the sum of F.
        rank: Cut the state to this many singular triplets first, and keep the rest in reserve.
        max_rank: The most directions that the result may have.
        safeguard: Enrich the bases when the plain correction is infeasible or large.
        fallback: A second solver, for attempts that the first does not solve.
        strategy, time_limit, max_iter, options: As for `solve`.

    Raises:
        CorrectionError: If no candidate is verified. Its `solves` is the log.

    >>> x = np.linspace(-1, 1, 50)
    >>> state = qc.LowRank(np.c_[1 + 0 * x, x], np.diag([1, 1.1]), np.c_[1 + 0 * x, x])
    >>> result = qc.correct(state)
    >>> state.min() < 0 < result.state.min(), round(float(result.state.full().sum()), 9)
    (True, 2500.0)
    """
    corrector = Corrector(
        method,
        solver,
        floor=floor,
        tol=tol,
        conserve=conserve,
        max_rank=max_rank,
        safeguard=safeguard,
        strategy=strategy,
        fallback=fallback,
        time_limit=time_limit,
        max_iter=max_iter,
        options=options,
    )
    return corrector(state, rank=rank)


def _triplets(state: LowRank) -> Triplets:
    return state if isinstance(state, Triplets) else decomposed(state.X, state.S, state.V)


def _table(attempts: Sequence[Attempt], step: int, method: str) -> "pd.DataFrame":
    return to_table([attempt.row(step, nan, method) for attempt in attempts], SOLVES)
