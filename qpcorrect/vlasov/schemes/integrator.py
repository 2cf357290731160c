"""`Integrator`: a case, the scheme that advances it, and the truncation of the rank."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, Protocol

from qpcorrect.arrays import Array
from qpcorrect.checks import flag
from qpcorrect.errors import InputError
from qpcorrect.lowrank.factors import LowRank, Triplets, orthonormal, rank_within
from qpcorrect.runtime.memory import require_memory, reuse_freed_memory
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.settings import accepts, take
from qpcorrect.storage.files import PathLike
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model.case_file import load_case
from qpcorrect.vlasov.model.collisions import collisions_of
from qpcorrect.vlasov.model.diagnostics import plasma_frequency
from qpcorrect.vlasov.model.driver import Node
from qpcorrect.vlasov.model.grid import Grid
from qpcorrect.vlasov.model.initial import least_initial_rank, padded
from qpcorrect.vlasov.model.representations import Plain, Root
from qpcorrect.vlasov.schemes.runge_kutta import stable_step
from qpcorrect.vlasov.settings import SCHEMES, Integrating, RunSettings

_DEFAULT_STEP = 0.1  # dt of the split scheme, times the plasma frequency
_SLIVER = 1e-6  # a remainder under this fraction of a step is joined to the step before it


class Scheme(Protocol):
    """A way to advance the factors, made of a case, a `Representation`, collisions and settings."""

    @property
    def quadrature(self) -> Sequence[Node]:
        """Where in a step it samples an external field."""

    def precompile(self) -> None:
        """Compile or load the kernels that a step needs."""

    def time_step(self, state: LowRank, t: float) -> float:
        """The step to take from this state."""

    def step(self, state: LowRank, t: float, dt: float) -> Triplets:
        """One step from a state with orthonormal factors, not yet truncated."""


class Integrator:
    """The steps of `simulate`, for a time loop of your own.

    With `square_root`, the factors are those of √f, and the scheme is ``split``.

    >>> integrator = qc.Integrator("landau", nx=16, nv=32)
    >>> state = integrator.initial_state()
    >>> step = integrator.step(state, integrator.time_step(state))
    >>> state = qc.correct(step, rank=integrator.truncation_rank(step)).state
    """

    @accepts(Integrating, Case)
    def __init__(self, case: Case | PathLike, *, square_root: bool = False, **fields: Any) -> None:
        if flag("square_root", square_root) and fields.get("scheme") is None:
            fields["scheme"] = "split"
        settings = take(fields, Integrating)
        if square_root and settings.scheme != "split":
            raise InputError(f"the square root cannot be evolved by scheme={settings.scheme!r}")
        case = load_case(case, **fields)
        self.case = case
        self.max_rank = settings.max_rank
        self.rank_tol = settings.rank_tol
        self.cfl = settings.cfl
        self.spare_rank = 2 * case.dim if settings.spare_rank is None else settings.spare_rank
        _require_memory_for_steps(case, self.max_rank)
        reuse_freed_memory()
        self.grid = Grid(case)
        self._collisions = collisions_of(case, self.grid)
        self.representation = Root(self.grid) if square_root else Plain(self.grid)
        if settings.scheme == "split" and settings.dt is None:
            mass = self.representation.totals(self.initial_state()).mass
            settings = replace(settings, dt=_DEFAULT_STEP / plasma_frequency(mass, self.grid))
        self.dt = settings.dt
        scheme_class = resolve_name(SCHEMES[str(settings.scheme)])
        self.scheme: Scheme = scheme_class(case, self.representation, self._collisions, settings)

    @cached_property
    def initial_factors(self) -> LowRank:
        """f0 as factors, not padded. They are kept, so a function is not evaluated again."""
        with serial_blas():
            return self.representation.initial(self.case, self.max_rank)

    def initial_state(self) -> Triplets:
        """f0, padded with zero singular values. Its rank may exceed `max_rank`."""
        with serial_blas():
            factors = orthonormal(self.initial_factors)
            if not self.representation.totals(factors).mass > 0:
                raise InputError("the initial state must have a positive mass")
            return padded(factors, self.case, self.grid)

    def prepare(self) -> None:
        """Compile or load the kernels that a step needs."""
        self.scheme.precompile()

    def time_step(self, state: LowRank, t: float = 0.0) -> float:
        """The step that the scheme takes from this state. Only an external field needs `t`."""
        self._require_fit(state)
        return self.scheme.time_step(state, t)

    def stable_step(self, E: Array) -> float:
        """The step that the CFL condition and the collisions allow."""
        return stable_step(self.grid, E, self._collisions, self.cfl)

    def step(self, state: LowRank, dt: float, t: float = 0.0) -> Triplets:
        """One step from a state at time t with orthonormal factors, not yet truncated."""
        self._require_fit(state)
        with serial_blas():
            return self.scheme.step(state, t, dt)

    def truncation_rank(self, step: Triplets) -> int:
        """The least rank whose discarded tail is within `rank_tol`, plus the spare directions."""
        needed = rank_within(step.S.diagonal(), self.rank_tol)
        return min(needed + self.spare_rank, self.max_rank, step.rank)

    def _require_fit(self, state: LowRank) -> None:
        shape = self.grid.x.size, self.grid.v.size
        if state.shape != shape:
            raise InputError(f"the state has shape {state.shape}, but this grid has {shape}")


def integrator_for(case: Case, settings: RunSettings) -> Integrator:
    """The integrator of a run with these settings."""
    return Integrator(case, square_root=settings.square_root, **settings.pick(Integrating))


def next_time(t: float, dt: float, stop: float) -> float:
    """t + dt, or `stop` if the step would pass it or leave only a sliver of a step before it."""
    if t + dt >= stop - _SLIVER * dt:
        return stop
    return t + dt


def _require_memory_for_steps(case: Case, max_rank: int) -> None:
    """Refuse a run whose factors and work arrays would not fit in memory, by an estimate."""
    nx, nv = case.points
    rows, columns = (float(min(n, 10**30)) ** case.dim for n in (nx, nv))  # capped, not to overflow
    rank = min(max(max_rank, least_initial_rank(case.dim)), rows, columns)
    copies_of_bases = 16 + 2 * case.dim
    copies_of_S = 100
    size = 8.0 * rank * (copies_of_bases * (rows + columns) + copies_of_S * rank)
    what = f"a run with nx = {nx}, nv = {nv} and max_rank = {max_rank} in {case.dim}D{case.dim}V"
    require_memory(size, what, "lower one of them")
