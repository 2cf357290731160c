"""`correct` and `Corrector`: check the input, find the best correction, and report it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import nan
from typing import TYPE_CHECKING, Any

from qpcorrect.arrays import norm
from qpcorrect.checks import integer
from qpcorrect.correction.attempts import Attempt, Attempts, Carryover, SolveRow
from qpcorrect.correction.candidates import best_correction, lifting_of
from qpcorrect.correction.conserved import Invariant, Targets, check_conserved
from qpcorrect.correction.options import METHODS, Correcting
from qpcorrect.correction.profile import explain_unattainable
from qpcorrect.correction.weights import Weights
from qpcorrect.errors import CorrectionError, InputError, warn
from qpcorrect.lowrank.factors import (
    LowRank,
    Triplets,
    as_triplets,
    distance,
    orthonormal,
)
from qpcorrect.lowrank.scan import is_large
from qpcorrect.qp.dispatch import precompile
from qpcorrect.qp.plan import make_plan
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.settings import accepts, typed_as
from qpcorrect.storage.records import to_table

if TYPE_CHECKING:
    import pandas as pd

_COARSE = 1e-4  # of the root mean square of F; with a larger tol, visible violations would pass


@dataclass
class Correction:
    """A verified correction.

    Attributes:
        state: The corrected factors, with X and V orthonormal, in the weights if there are any.
        delta_norm: ‖F_out − F_in‖, where F_in is the state truncated to `rank`. With weights,
            it is the weighted norm.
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

    It reads the conserved values at its first call, and remembers the warm start, and
    whether PP-KL last changed K or L.

    >>> corrector = qc.Corrector("mmc-pp-s")
    >>> for corner in 1.0, 0.9:
    ...     result = corrector(qc.LowRank(np.eye(2), [[corner, -0.1], [0.1, 1]], np.eye(2)))
    ...     print(result.state.full().sum().round(12), result.min_f > 0)
    2.0 True
    2.0 True
    """

    @typed_as(Correcting)
    @accepts(Correcting)
    def __init__(
        self, method: str = Correcting.method, solver: str = Correcting.solver, **given: Any
    ) -> None:
        self.settings = settings = Correcting(method, solver, **given)
        self.method, self.floor, self.safeguard = (
            settings.method,
            settings.floor,
            settings.safeguard,
        )
        self.rank, self.max_rank = settings.rank, settings.max_rank
        self.conserve = None if settings.conserve is None else check_conserved(settings.conserve)
        self._weights = Weights(settings.weights)
        self._kind = kind = METHODS[self.method]
        if self.conserve and not kind.conserves_moments:
            raise InputError(
                f"{self.method} conserves nothing; leave out conserve, or use mmc-pp-s"
            )
        if kind.conserves_energy and not any(isinstance(c, Invariant) for c in self.conserve or ()):
            raise InputError(f"{self.method} needs the energy as an Invariant in conserve")
        self.plans = [make_plan(settings, settings.tol)]
        if settings.fallback is not None:  # max_iter and options are in the first solver's terms
            second = replace(settings, solver=settings.fallback, max_iter=None, options=None)
            self.plans.append(make_plan(second, settings.tol))
        self.memory = Carryover()
        self.calls = 0
        self._targets: Targets | None = None

    @accepts()
    def __call__(self, state: LowRank, *, rank: int | None = None) -> Correction:
        if not isinstance(state, LowRank):
            raise InputError(
                "state must be a LowRank(X, S, V) or, for a matrix, LowRank.from_matrix(F), "
                f"not {type(state).__name__}"
            )
        rank = self.rank if rank is None else integer("rank", rank)
        attempts = Attempts(self.plans, self.settings, self.memory)
        with serial_blas:
            if self.calls == 0:
                self.prepare(state)
            full = self._weights.scaled(state)
            full = full if isinstance(full, Triplets) else orthonormal(full)
            if self.calls == 0:
                _warn_of_units(full, self.settings)
            targets, cut = self._targets_for(full), full
            if rank is not None or isinstance(full, Triplets):
                full = as_triplets(full)
                cut = full.leading(rank or full.rank)
            lifted = best_correction(full, cut, self.settings, targets, attempts)
            if lifted is None:
                raise self._failure(targets, attempts)
            change = lifted.size if lifted.origin is cut else distance(lifted.state, cut)
        self.memory, self.calls = Carryover(attempts.side, attempts.warm), self.calls + 1
        return Correction(
            self._weights.for_user(lifted.state),
            change * self._weights.unit,
            lifted.after,
            lifted.attempt,
            attempts.log,
            self.method,
            self.calls - 1,
        )

    def retarget(self, conserve: Sequence[Any] | None) -> None:
        """Conserve these from the next call on, as when a source has changed the values."""
        self.conserve = None if conserve is None else check_conserved(conserve)
        self._targets = None

    def prepare(self, state: LowRank) -> None:
        """Compile and load now what the first call on such a state would otherwise wait for."""
        lifting_of(self.method).precompile()
        for plan in self.plans:
            precompile(plan.backend, self._kind.structure, is_large(state.X, state.V))

    def _targets_for(self, state: LowRank) -> Targets:
        """The conserved values, which the first state sets."""
        conserving = self._kind.conserves_moments
        if self._targets is None or (not conserving and self._targets.shape != state.shape):
            self._targets = Targets(self.conserve if conserving else [], state, self._weights)
        if self._targets.shape != state.shape:
            raise InputError(
                f"this Corrector's targets are for F of shape {self._targets.shape}, "
                f"not {state.shape}; make a new one for another grid"
            )
        return self._targets

    def _failure(self, targets: Targets, attempts: Attempts) -> CorrectionError:
        ends = Counter(f"{a.solution.status} on {a.solver}" for a in attempts.log)
        last = attempts.log[-1].solution
        cause = self._kind.conserves_moments and explain_unattainable(targets, self.settings)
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


@typed_as(Correcting)
@accepts(Correcting)
def correct(
    state: LowRank, method: str = Correcting.method, solver: str = Correcting.solver, **given: Any
) -> Correction:
    """Change the factors as little as possible, so that F is within tol of its floor and ceiling.

    ``pp-kl`` changes K or L, and conserves nothing. ``mmc-pp-s`` changes S, and keeps `conserve`.

    Raises:
        CorrectionError: If no candidate is verified. Its `solves` is the log.

    >>> x = np.linspace(-1, 1, 50)
    >>> state = qc.LowRank(np.c_[1 + 0 * x, x], np.diag([1, 1.1]), np.c_[1 + 0 * x, x])
    >>> result = qc.correct(state)
    >>> state.min() < 0 < result.state.min(), round(float(result.state.full().sum()), 9)
    (True, 2500.0)
    """
    return Corrector(method, solver, **given)(state)


def _warn_of_units(state: LowRank, settings: Correcting) -> None:
    size = norm(state.S) / (len(state.X) * len(state.V)) ** 0.5
    if size > 0 and (settings.tol > _COARSE * size or settings.floor > 10 * size):
        warn(
            f"the entries of F have a size of about {size:.0e}, too small for "
            f"floor = {settings.floor:g} with tol = {settings.tol:g}. Both have the unit of F; try "
            f"floor={min(settings.floor, 1e-9 * size):.0e} and tol={1e-10 * size:.0e}"
        )


def _table(attempts: Sequence[Attempt], step: int, method: str) -> "pd.DataFrame":
    return to_table([attempt.row(step, nan, method) for attempt in attempts], SolveRow)
