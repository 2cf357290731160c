"""A simulation's state and tables."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from math import isclose, nan
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from qpcorrect.arrays import Array
from qpcorrect.checks import real
from qpcorrect.correction.attempts import Carryover, SolveRow
from qpcorrect.errors import InputError
from qpcorrect.lowrank.squared import State
from qpcorrect.storage.records import to_table
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model.diagnostics import Totals
from qpcorrect.vlasov.model.grid import Grid
from qpcorrect.vlasov.model.representations import Plain, Representation, Root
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


class Snapshots(dict[float, State]):
    """States by time. A time that differs from a key only by rounding finds it too."""

    def __missing__(self, t: float) -> State:
        key = _matching_time(t, self)
        if key is None:
            raise KeyError(t)
        return self[key]


def _matching_time(t: Any, times: Iterable[float]) -> float | None:
    """The first of the times that equals `t` up to rounding, if there is one."""
    if not isinstance(t, Real):
        return None
    return next((time for time in times if isclose(t, time)), None)


@dataclass(eq=False, repr=False)
class RunRecord:
    """All that a simulation holds, which is all that it needs to go on.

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

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.case)

    @cached_property
    def representation(self) -> Representation:
        """What the factors of its states stand for."""
        return Root(self.grid) if self.settings.square_root else Plain(self.grid)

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
        states = self.snapshots | {self.t: self.state}
        return Snapshots(sorted(states.items()))

    def frame_time(self, t: float | None = None) -> float:
        """The time of the frame that `t` means, up to rounding. By default it is the last."""
        if t is None:
            return self.t
        frames = self.frames()
        found = _matching_time(real("t", t), frames)
        if found is None:
            times = ", ".join(f"{time:g}" for time in frames)
            raise InputError(f"the run has no snapshot at t = {t}; it has {times}")
        return found

    def _table(self, name: str, rows: list[Any], kind: Any) -> "pd.DataFrame":
        """The rows as a DataFrame, which is built again only when their number has changed."""
        count, table = self._tables.get(name, (None, None))
        if count != len(rows):
            table = to_table(rows, kind)
            self._tables[name] = len(rows), table
        return table

    def __repr__(self) -> str:
        return (
            f"Run({self.case.name!r}, {self.settings.correction}, "
            f"t = {self.t:g} of {self.case.t_end:g}, rank {self.state.rank})"
        )
