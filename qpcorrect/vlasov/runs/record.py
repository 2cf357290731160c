"""A simulation's state and tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from qpcorrect.arrays import Array
from qpcorrect.checks import choose, real
from qpcorrect.correction.attempts import Carryover, SolveRow
from qpcorrect.errors import InputError
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.lowrank.squared import State
from qpcorrect.storage.records import to_table
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model.diagnostics import Sums, Totals
from qpcorrect.vlasov.model.grid import Grid
from qpcorrect.vlasov.model.plasma import Balance, Plasma
from qpcorrect.vlasov.model.representations import Representation, factors_of
from qpcorrect.vlasov.schemes.snapshots import Snapshots, matching_time
from qpcorrect.vlasov.settings import RunSettings

if TYPE_CHECKING:
    import pandas as pd


class HistoryRow(NamedTuple):
    """A row of `history`. docs/formats.md explains the columns."""

    step: int
    t: float
    rank: int
    electric_energy: float
    mass: float
    energy: float
    mass_error: float
    energy_error: float
    momentum_error: float
    min_f: float
    delta_norm: float
    step_seconds: float
    correction_seconds: float
    l2_norm: float = nan
    correction_energy: float = nan
    momentum: float = nan
    kinetic_energy: float = nan


@dataclass(eq=False)
class Track:
    """What a run holds of one species. `RunRecord` explains it, and is itself the first's."""

    state: Any
    _targets: Sums
    memory: Carryover = field(default_factory=Carryover)
    snapshots: dict[float, Any] = field(default_factory=Snapshots)
    uncorrected: dict[float, State] = field(default_factory=dict)


@dataclass(eq=False, repr=False)
class RunRecord:
    """All that a simulation holds, which is all that it needs to go on.

    With several species, `state`, `snapshots`, `grid` and the like are those of the first.

    Attributes:
        state: f at time `t`: a `LowRank` or, with ``correction="sqrt"``, a `Squared`.
        snapshots: The states at the times that were asked for.
        initial: The totals of the initial data.
        driven: The conserved targets, once an external field has moved them from `initial`.
        memory: What the last correction leaves to the next, such as its warm start.
        history_rows, solve_rows: The rows of `history` and `solves`.
        warned: The kinds of warning that it has given.
        uncorrected: With ``correct_at="outputs"``, the evolving state at each time of output.
    """

    case: Case
    settings: RunSettings
    state: Any  # a State. Which one, the correction decides, so a type checker cannot tell.
    initial: Totals
    identity: str
    memory: Carryover = field(default_factory=Carryover)
    history_rows: list[HistoryRow] = field(default_factory=list)
    solve_rows: list[SolveRow] = field(default_factory=list)
    snapshots: dict[float, Any] = field(default_factory=Snapshots)
    warned: set[str] = field(default_factory=set)
    _tables: dict[str, Any] = field(default_factory=dict)
    driven: Totals | None = None
    uncorrected: dict[float, State] = field(default_factory=dict)
    _others: Sequence[Track] = ()  # the later species
    _targets: Sums | None = None  # the first species' own. A lone one's follow from `targets`.

    @property
    def states(self) -> dict[str, Any]:
        """The `state` of each species, by name."""
        return {name: track.state for name, track in self._tracks().items()}

    def snapshots_of(self, species: str) -> dict[float, Any]:
        """The `snapshots` of the species with this name."""
        return self._track(species).snapshots

    @property
    def grids(self) -> dict[str, Grid]:
        """The grid of each species, by name. Its velocities along one axis are ``v.axis``."""
        return {component.name: component.grid for component in self._plasma.components}

    @property
    def evolving(self) -> State:
        """The state from which the next step starts."""
        state: State = self.uncorrected.get(self.t, self.state)
        return state

    @property
    def targets(self) -> Totals:
        """The totals that the corrections conserve now."""
        return self.driven or self.initial

    @property
    def t(self) -> float:
        if self.history_rows:
            return self.history_rows[-1].t
        return self.case.start or 0.0

    @property
    def finished(self) -> bool:
        return bool(self.history_rows) and self.t >= self.case.t_end

    @property
    def history(self) -> "pd.DataFrame":
        """One row a step, with step 0 for the initial data."""
        return self._table("history", self.history_rows, HistoryRow)

    @property
    def solves(self) -> "pd.DataFrame":
        """One row an attempt at a correction."""
        return self._table("solves", self.solve_rows, SolveRow)

    @property
    def grid(self) -> Grid:
        return self._plasma.grid

    @property
    def representation(self) -> Representation:
        """What the factors of its states stand for."""
        return self._plasma.components[0].representation

    @property
    def x(self) -> Array:
        """The points along one axis of space."""
        return self.grid.x.axis

    @property
    def v(self) -> Array:
        """The points along one axis of velocity."""
        return self.grid.v.axis

    def frames(self) -> dict[float, Any]:
        """The snapshots and the last state, by time."""
        return self._frames_of(self._plasma.names[0])

    def frame_time(self, t: float | None = None) -> float:
        """The time of the frame that `t` means, up to rounding. By default it is the last."""
        if t is None:
            return self.t
        frames = self.frames()
        found = matching_time(real("t", t), frames)
        if found is None:
            times = ", ".join(f"{time:g}" for time in frames)
            raise InputError(f"the run has no snapshot at t = {t}; it has {times}")
        return found

    @cached_property
    def _plasma(self) -> Plasma:
        return Plasma(self.case, self.settings.square_root)

    def _tracks(self) -> dict[str, Track]:
        return dict(zip(self._plasma.names, tracks_of(self), strict=True))

    def _track(self, species: str) -> Track:
        return self._tracks()[choose("species", species, self._plasma.names)]

    def _frames_of(self, species: str) -> dict[float, Any]:
        track = self._track(species)
        return Snapshots(sorted((track.snapshots | {self.t: track.state}).items()))

    def __getstate__(self) -> dict[str, Any]:
        """Without what is derived, which may hold the user's functions."""
        return {name: value for name, value in vars(self).items() if name != "_plasma"}

    def _table(self, name: str, rows: list[Any], kind: Any) -> "pd.DataFrame":
        """The rows as a DataFrame, which is built again only when their number has changed."""
        count, table = self._tables.get(name, (None, None))
        if count != len(rows):
            table = to_table(rows, kind)
            self._tables[name] = len(rows), table
        return table

    def __repr__(self) -> str:
        rank = max(track.state.rank for track in tracks_of(self))
        return (
            f"Run({self.case.name!r}, {self.settings.correction}, "
            f"t = {self.t:g} of {self.case.t_end:g}, rank {rank})"
        )


def tracks_of(run: RunRecord) -> list[Track]:
    """One for each species, in order."""
    return [cast(Track, run), *run._others]


def targets_of(run: RunRecord) -> Balance:
    """The values that the corrections conserve now."""
    whole = run.targets
    if run._targets is None:
        run._targets = Sums(whole.mass, whole.momentum, whole.energy - whole.electric_energy)
    return Balance(whole, [track._targets for track in tracks_of(run)])


def evolving_factors(run: RunRecord, t: float) -> list[LowRank]:
    """Each species' factors at a frame's time: those that the run went on from, and no copy's."""
    return [
        factors_of(track.uncorrected.get(t) or (track.state if t == run.t else track.snapshots[t]))
        for track in tracks_of(run)
    ]
