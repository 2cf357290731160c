"""`correct` and `Corrector`: check the input, find the best correction, and report it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import nan
from typing import TYPE_CHECKING, Any

import numpy as np

from qpcorrect.arrays import largest, norm
from qpcorrect.checks import integer
from qpcorrect.correction.attempts import (
    Attempt,
    AttemptLog,
    Carryover,
    Unverified,
    plans_for,
    table_of,
)
from qpcorrect.correction.conserved import Invariant, Moment, Targets, check_conserved
from qpcorrect.correction.methods.sqrt import change_of, square_root
from qpcorrect.correction.options import METHODS, SQUARE_ROOT, Correcting, conserves_moments
from qpcorrect.correction.profile import explain_unattainable
from qpcorrect.correction.restoring import Restorer
from qpcorrect.correction.safeguard import SAFEGUARD_DIRECTIONS, best_correction, lifting_of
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
from qpcorrect.lowrank.squared import Squared
from qpcorrect.qp.precompile import precompile
from qpcorrect.qp.solution import Status
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.settings import accepts, typed_as

if TYPE_CHECKING:
    import pandas as pd

_COARSE = 1e-4  # of the root mean square of F; with a larger tol, visible violations would pass
_ORTHONORMAL = 1e-10  # the most by which a Gram matrix may differ from the identity


@dataclass
class Correction:
    """A verified correction.

    Attributes:
        state: The corrected factors, with X and V orthonormal, in the weights if there are any.
            With ``sqrt`` it is a `Squared`, whose root has such factors.
        delta_norm: ‖F_out − F_in‖, where F_in is the state truncated to `rank`. With weights,
            it is the weighted norm.
        min_f: The least entry of the corrected F.
        accepted: The attempt that gave the result, or None if no QP was needed. Its `problem` can
            be saved, solved again or compared.
        violation: How far F passed its bounds before. With ``sqrt``, that part of it is dropped.
    """

    state: Any  # a LowRank or a Squared. The method decides, so a type checker cannot tell.
    delta_norm: float
    min_f: float
    accepted: Attempt | None = field(repr=False)
    attempts: list[Attempt] = field(repr=False)
    method: str
    step: int
    violation: float = nan
    _by_species: dict[str, "Correction"] = field(default_factory=dict, repr=False, compare=False)

    @cached_property
    def solves(self) -> "pd.DataFrame":
        """One row an attempt."""
        return table_of(self.attempts, self.step, self.method)


def _setting(name: str) -> Any:
    """An attribute of a `Corrector` that stands for one of its settings, and can be assigned."""
    return property(
        lambda corrector: getattr(corrector.settings, name),
        lambda corrector, value: corrector._change(name, value),
        doc=f"The setting `{name}`.",
    )


class Corrector:
    """`correct`, for a sequence of states.

    It reads the conserved values at its first call that succeeds. In `memory` it keeps the warm
    start, and whether PP-KL last changed K or L. A call that fails changes nothing.

    >>> corrector = qc.Corrector("mmc-pp-s")
    >>> for corner in 1.0, 0.9:
    ...     result = corrector(qc.LowRank(np.eye(2), [[corner, -0.1], [0.1, 1]], np.eye(2)))
    ...     print(result.state.full().sum().round(12), result.min_f > 0)
    2.0 True
    2.0 True
    """

    method = _setting("method")
    floor = _setting("floor")
    safeguard = _setting("safeguard")
    rank = _setting("rank")
    max_rank = _setting("max_rank")

    @typed_as(Correcting)
    @accepts(Correcting)
    def __init__(
        self, method: str = Correcting.method, solver: str = Correcting.solver, **given: Any
    ) -> None:
        self.memory = Carryover()
        self.calls = 0
        self._targets: Targets | None = None
        self._last_root: Triplets | None = None
        self._configure(Correcting(method, solver, **given))

    def _configure(self, settings: Correcting) -> None:
        """Take these settings. If they are refused, the present ones stay."""
        conserve = _checked_conserve(settings.conserve, settings.method)
        weights = Weights(settings.weights)
        plans = plans_for(settings)
        self.settings = settings
        self.plans = plans
        self._conserve = conserve
        self._weights = weights

    def _change(self, name: str, value: Any) -> None:
        method = self.method
        self._configure(replace(self.settings, conserve=self._conserve, **{name: value}))
        if self.method != method:
            self.memory = Carryover()
            self._targets = None

    @property
    def conserve(self) -> Sequence[Any] | None:
        """What is conserved. To assign it is to call `retarget`."""
        return self._conserve

    @conserve.setter
    def conserve(self, conserve: Sequence[Any] | None) -> None:
        self.retarget(conserve)

    def retarget(self, conserve: Sequence[Any] | None) -> None:
        """Conserve these from the next call on, as when a source has changed the values."""
        self._conserve = _checked_conserve(conserve, self.method)
        self._targets = None

    @accepts()
    def __call__(self, state: LowRank | Squared, *, rank: int | None = None) -> Correction:
        if isinstance(state, Squared):
            state = state.expanded()
        if not isinstance(state, LowRank):
            raise InputError(
                "state must be a LowRank(X, S, V) or, for a matrix, LowRank.from_matrix(F), "
                f"not {type(state).__name__}"
            )
        rank = self.settings.rank if rank is None else integer("rank", rank)
        with serial_blas():
            if isinstance(state, Triplets) and not _is_decomposition(state):
                state = LowRank(state.X, state.S, state.V)  # it has been changed since it was made
            return self.correct_trusted(state, rank)

    def correct_trusted(self, state: LowRank, rank: int | None) -> Correction:
        """A call that checks no argument, for a time loop that already runs BLAS on one thread."""
        settings = self.settings
        if self.calls == 0:
            self.prepare(state)
        untruncated = self._weights.scaled(state)
        if not isinstance(untruncated, Triplets):
            untruncated = orthonormal(untruncated)
        if self.method == SQUARE_ROOT:
            return self._square_root(untruncated, rank)
        if self.calls == 0:
            _warn_of_units(untruncated, settings)
        targets = self._targets_for(untruncated)
        truncated = untruncated
        if rank is not None or isinstance(untruncated, Triplets):
            untruncated = as_triplets(untruncated)
            truncated = untruncated.leading(rank or untruncated.rank)

        attempts = AttemptLog(self.plans, settings)
        lifted = best_correction(untruncated, truncated, settings, targets, attempts, self.memory)
        if lifted is None:
            raise self._failure(targets, attempts)
        change = lifted.size
        if lifted.origin is not truncated:
            change = distance(lifted.state, truncated)
        correction = Correction(
            state=self._weights.for_user(lifted.state),
            delta_norm=change * self._weights.unit,
            min_f=lifted.minimum,
            accepted=lifted.attempt,
            attempts=attempts.log,
            method=settings.method,
            step=self.calls,
            violation=lifted.violation,
        )
        self._targets = targets
        self.memory = lifted.carryover
        self.calls += 1
        return correction

    def _square_root(self, state: LowRank, rank: int | None) -> Correction:
        """The correction ``sqrt`` of a scaled state. `rank` and `max_rank` are the root's."""
        caps = [cap for cap in (rank, self.max_rank) if cap is not None]
        rank = min(*(caps or [state.rank + SAFEGUARD_DIRECTIONS]), *state.shape)
        targets = self._targets_for(state)
        attempts: list[Attempt] = []
        try:
            rooted = square_root(
                state, rank, targets, self._last_root, Restorer(self.plans), attempts
            )
        except Unverified as failure:
            cause = explain_unattainable(targets, replace(self.settings, floor=0.0))
            raise CorrectionError(
                f"sqrt could not restore the moments: {cause or f'{failure}. Raise max_rank'}",
                table_of(attempts, self.calls, self.method),
            ) from None
        change = change_of(state, rooted.root, targets)
        self._targets = targets
        self._last_root = rooted.untruncated
        self.calls += 1
        return Correction(
            state=Squared(self._weights.for_user(rooted.root)),
            delta_norm=change.size * self._weights.unit,
            min_f=change.least_after,
            accepted=attempts[-1] if attempts else None,
            attempts=attempts,
            method=self.method,
            step=self.calls - 1,
            violation=max(-change.least_before, 0.0),
        )

    def prepare(self, state: LowRank) -> None:
        """Compile and load now what the first call on such a state would otherwise wait for."""
        if self.method == SQUARE_ROOT:
            Restorer(self.plans).prepare()
            return
        lifting_of(self.method).precompile()
        for plan in self.plans:
            precompile(plan, METHODS[self.method].structure, is_large(state.X, state.V))

    def _targets_for(self, state: LowRank) -> Targets:
        """The conserved values: those of earlier calls, or else those of this state."""
        if self._targets is not None and self._targets.shape == state.shape:
            return self._targets
        if not conserves_moments(self.method):
            return Targets([], state, self._weights)
        if self._targets is not None:
            raise InputError(
                f"this Corrector's targets are for F of shape {self._targets.shape}, "
                f"not {state.shape}; make a new one for another grid"
            )
        return Targets(self._conserve, state, self._weights)

    def _failure(self, targets: Targets, attempts: AttemptLog) -> CorrectionError:
        endings = Counter(f"{a.solution.status} on {a.solver}" for a in attempts.log)
        tally = ", ".join(f"{count} {ending}" for ending, count in endings.items())
        cause = _cause_of_failure(self.settings, targets, attempts)
        return CorrectionError(
            f"{self.method} found no verified correction (attempts: {tally}); {cause}",
            table_of(attempts.log, self.calls, self.method),
        )


@typed_as(Correcting)
@accepts(Correcting)
def correct(
    state: LowRank, method: str = Correcting.method, solver: str = Correcting.solver, **given: Any
) -> Correction:
    """Change the factors as little as possible, so that F is within tol of its floor and ceiling.

    ``pp-kl`` changes K or L, and conserves nothing. ``mmc-pp-s`` changes S, and keeps `conserve`.
    ``sqrt`` keeps that too, and gives a `Squared`, whose root has the rank `max_rank`. In a time
    loop it is far more accurate than the others.

    Raises:
        CorrectionError: If no correction is verified. Its `solves` is the log.

    >>> x = np.linspace(-1, 1, 50)
    >>> state = qc.LowRank(np.c_[1 + 0 * x, x], np.diag([1, 1.1]), np.c_[1 + 0 * x, x])
    >>> result = qc.correct(state)
    >>> state.min() < 0 < result.state.min(), round(float(result.state.full().sum()), 9)
    (True, 2500.0)
    """
    return Corrector(method, solver, **given)(state)


def _checked_conserve(conserve: Any, method: str) -> list[Moment | Invariant] | None:
    """What is to be conserved, if it is what the method can and must conserve."""
    items = None if conserve is None else check_conserved(conserve)
    if items and not conserves_moments(method):
        raise InputError(f"{method} conserves nothing; leave out conserve, or use mmc-pp-s")
    has_invariant = any(isinstance(item, Invariant) for item in items or ())
    if method in METHODS and METHODS[method].conserves_energy and not has_invariant:
        raise InputError(f"{method} needs the energy as an Invariant in conserve")
    return items


def _is_decomposition(state: LowRank) -> bool:
    """Whether X and V are orthonormal, and S is diagonal with falling entries."""
    parts = state.X, state.S, state.V
    if not all(type(part) is np.ndarray and part.ndim == 2 for part in parts):
        return False
    values = state.S.diagonal()
    if not np.array_equal(state.S, np.diag(-np.sort(-np.abs(values)))):
        return False
    for basis in state.X, state.V:
        if basis.shape[1] != values.size:
            return False
        if not largest(basis.T @ basis - np.eye(values.size)) <= _ORTHONORMAL:
            return False
    return bool(np.isfinite(values).all())


def _cause_of_failure(settings: Correcting, targets: Targets, attempts: AttemptLog) -> str:
    if METHODS[settings.method].conserves_moments:
        cause = explain_unattainable(targets, settings)
        if cause is not None:
            return cause
    last = attempts.log[-1].solution
    cause = attempts.notes[-1] if attempts.notes else f"the last said: {last.message}"
    endings = {attempt.solution.status for attempt in attempts.log}
    remedies = []
    if Status.ITERATION_LIMIT in endings:
        remedies.append("a higher max_iter")
    if Status.TIME_LIMIT in endings:
        remedies.append("a higher time_limit")
    solutions = (attempt.solution for attempt in attempts.log)
    if any(one.status is not Status.SOLVED and not one.certified for one in solutions):
        remedies += ["a fallback", "another solver"]
    if not settings.safeguard:
        remedies += ["the safeguard", "a higher max_rank"]
    if not remedies:
        return cause
    return f"{cause}. Try {', '.join(remedies[:-1])}, or {remedies[-1]}"


def _warn_of_units(state: LowRank, settings: Correcting) -> None:
    """Warn if floor and tol, which are absolute, are large beside the entries of F."""
    size = norm(state.S) / (len(state.X) * len(state.V)) ** 0.5
    if size > 0 and (settings.tol > _COARSE * size or settings.floor > 10 * size):
        warn(
            f"the entries of F have a size of about {size:.0e}, too small for "
            f"floor = {settings.floor:g} with tol = {settings.tol:g}. Both have the unit of F; try "
            f"floor={min(settings.floor, 1e-9 * size):.0e} and tol={1e-10 * size:.0e}"
        )
