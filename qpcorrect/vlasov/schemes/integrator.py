"""`Integrator`: a case, the scheme that advances it, and the truncation of the rank."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from operator import is_
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.checks import flag
from qpcorrect.errors import InputError
from qpcorrect.lowrank.factors import LowRank, Triplets, orthonormal, rank_within
from qpcorrect.runtime.memory import require_memory, reuse_freed_memory
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.settings import accepts, take
from qpcorrect.storage.files import PathLike
from qpcorrect.vlasov.cases import Case, cases_by_species
from qpcorrect.vlasov.model.case_file import load_case
from qpcorrect.vlasov.model.initial import least_initial_rank, padded
from qpcorrect.vlasov.model.plasma import Plasma
from qpcorrect.vlasov.model.work import Node
from qpcorrect.vlasov.schemes.runge_kutta import stable_step
from qpcorrect.vlasov.settings import SCHEMES, Integrating, RunSettings

_DEFAULT_STEP = 0.1  # dt of the split scheme, times the plasma frequency
_SLIVER = 1e-6  # a remainder under this fraction of a step is joined to the step before it


class Scheme(Protocol):
    """A way to advance the factors, made of a `Plasma` and settings. It takes a state a species."""

    @property
    def quadrature(self) -> Sequence[Node]:
        """Where in a step it samples an external field."""

    def precompile(self) -> None:
        """Compile or load the kernels that a step needs."""

    def time_step(self, states: Sequence[LowRank], t: float) -> float:
        """The step to take from these states."""

    def step(
        self, states: Sequence[LowRank], t: float, dt: float, is_first: bool
    ) -> list[Triplets]:
        """One step from states with orthonormal factors, not yet truncated."""


class Integrator:
    """The steps of `simulate`, for a time loop of your own.

    With `square_root`, the factors are those of √f, and the scheme is ``split``. With several
    species, a state is a dictionary of them by name, and `grid` is the first one's.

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
        self._plasma = Plasma(case, square_root)
        self.grid = self._plasma.grid
        self.representation = self._plasma.components[0].representation
        self._start: Sequence[LowRank] = ()  # what `initial_state` last gave
        if settings.scheme == "split" and settings.dt is None:
            settings = replace(settings, dt=self._default_step())
        self.dt = settings.dt
        scheme_class = resolve_name(SCHEMES[str(settings.scheme)])
        self.scheme: Scheme = scheme_class(self._plasma, settings)

    @property
    def initial_factors(self) -> Any:
        """f0 as factors, not padded. They are kept, so a function is not evaluated again."""
        return self._named(self._initial_factors)

    def initial_state(self) -> Any:
        """f0, padded with zero singular values. Its rank may exceed `max_rank`."""
        self._start = self._initial_states()
        return self._named(self._start)

    def prepare(self) -> None:
        """Compile or load the kernels that a step needs."""
        self.scheme.precompile()
        for component in self._plasma.components:
            for operator in component.collisions:
                operator.precompile()

    def time_step(self, state: Any, t: float = 0.0) -> float:
        """The step that the scheme takes from this state. Only an external field needs `t`."""
        return self.scheme.time_step(self._listed(state), t)

    def stable_step(self, E: Array) -> float:
        """The step that the CFL condition and the collisions allow."""
        return stable_step(self._plasma, np.ascontiguousarray(E, float), self.cfl)

    def step(self, state: Any, dt: float, t: float = 0.0) -> Any:
        """One step from a state at time t with orthonormal factors, not yet truncated."""
        states = self._listed(state)
        with serial_blas():
            return self._named(self.scheme.step(states, t, dt, any(map(is_, states, self._start))))

    def truncation_rank(self, step: Triplets) -> int:
        """The least rank whose discarded tail is within `rank_tol`, plus the spare directions."""
        needed = rank_within(step.S.diagonal(), self.rank_tol)
        return min(needed + self.spare_rank, self.max_rank, step.rank)

    @cached_property
    def _initial_factors(self) -> list[LowRank]:
        factors = []
        for component in self._plasma.components:
            try:
                with serial_blas():
                    factors.append(component.representation.initial(component.case, self.max_rank))
            except InputError as error:
                raise InputError(f"{self._plasma.label(component)}{error}") from None
        return factors

    def _initial_states(self) -> list[Triplets]:
        states = []
        for component, given in zip(self._plasma.components, self._initial_factors, strict=True):
            with serial_blas():
                factors = orthonormal(given)
                if not component.representation.sums(factors).number > 0:
                    label = self._plasma.label(component)
                    raise InputError(f"{label}the initial state must have a positive mass")
                states.append(padded(factors, component.case, component.grid))
        return states

    def _default_step(self) -> float:
        each = self._plasma.balance(self._initial_states()).each
        frequency = self._plasma.frequency([sums.number for sums in each])
        if frequency == 0:
            raise InputError("with no charge there is no plasma frequency to set the step; give dt")
        return _DEFAULT_STEP / frequency

    def _named(self, states: Sequence[LowRank]) -> Any:
        """The states as a user has them."""
        return dict(zip(self._plasma.names, states, strict=True)) if states[1:] else states[0]

    def _listed(self, state: Any) -> list[LowRank]:
        """The inverse of `_named`, if the states fit their grids."""
        names = self._plasma.names
        if names[1:] and not (isinstance(state, Mapping) and state.keys() == set(names)):
            raise InputError(f"the state must be a dictionary of the species {', '.join(names)}")
        states = [state[name] for name in names] if names[1:] else [state]
        for component, own in zip(self._plasma.components, states, strict=True):
            shape = component.grid.x.size, component.grid.v.size
            if own.shape != shape:
                label = self._plasma.label(component)
                raise InputError(
                    f"{label}the state has shape {own.shape}, but this grid has {shape}"
                )
        return states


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
    points = [own.points for _, own in cases_by_species(case)]
    nx, nv = max(points)
    rows, columns = (float(min(n, 10**30)) ** case.dim for n in (nx, nv))  # capped, not to overflow
    rank = min(max(max_rank, least_initial_rank(case.dim)), rows, columns)
    copies_of_bases = 16 + 2 * case.dim
    copies_of_S = 100
    size = 8.0 * len(points) * rank * (copies_of_bases * (rows + columns) + copies_of_S * rank)
    what = f"a run with nx = {nx}, nv = {nv} and max_rank = {max_rank} in {case.dim}D{case.dim}V"
    require_memory(size, what, "lower one of them")
