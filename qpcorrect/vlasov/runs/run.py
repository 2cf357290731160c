"""A simulation's state and tables."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from qpcorrect.arrays import Array
from qpcorrect.correction.attempts import SOLVES, Memory
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.storage.files import PathLike
from qpcorrect.storage.records import Row, to_table
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.model.diagnostics import Totals
from qpcorrect.vlasov.model.grid import Grid
from qpcorrect.vlasov.runs.settings import RunSettings

if TYPE_CHECKING:
    import pandas as pd

HISTORY: dict[str, type] = {
    "step": int,
    "t": float,
    "rank": int,
    **dict.fromkeys(["electric_energy", "mass", "energy"], float),
    **dict.fromkeys(["mass_error", "energy_error", "momentum_error", "min_f", "delta_norm"], float),
    **dict.fromkeys(["step_seconds", "correction_seconds"], float),
}


@dataclass(eq=False, repr=False)
class Run:
    """A simulation, finished or not. It holds all that is needed to go on.

    Attributes:
        state: The factors at time `t`.
        snapshots: The states at the times that were asked for.
        initial: The totals of the initial data, which are the conserved targets.
    """

    case: Case
    settings: RunSettings
    state: LowRank
    initial: Totals
    identity: str
    memory: Memory = field(default_factory=Memory)
    history_rows: list[Row] = field(default_factory=list)
    solve_rows: list[Row] = field(default_factory=list)
    snapshots: dict[float, LowRank] = field(default_factory=dict)
    warned: set[str] = field(default_factory=set)
    _tables: dict[str, Any] = field(default_factory=dict)

    @property
    def t(self) -> float:
        return float(self.history_rows[-1][1]) if self.history_rows else 0.0

    @property
    def finished(self) -> bool:
        return bool(self.history_rows) and self.t >= self.case.t_end

    @property
    def history(self) -> "pd.DataFrame":
        """One row a step, with step 0 for the initial data."""
        return self._table("history", self.history_rows, HISTORY)

    @property
    def solves(self) -> "pd.DataFrame":
        """One row an attempt at a correction."""
        return self._table("solves", self.solve_rows, SOLVES)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.case)

    @property
    def x(self) -> Array:
        """The points along one axis of space."""
        return self.grid.x.axis

    @property
    def v(self) -> Array:
        """The points along one axis of velocity."""
        return self.grid.v.axis

    def frames(self) -> dict[float, LowRank]:
        """The snapshots and the last state, by time."""
        return dict(sorted((self.snapshots | {self.t: self.state}).items()))

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the run, for `load_run` and `resume`, and its tables as CSV and parquet."""
        from qpcorrect.vlasov.runs.store import save_run

        save_run(self, folder, overwrite)

    def to_xarray(self) -> Any:
        """f, the density and the field at each frame, as a labelled dataset."""
        from qpcorrect.vlasov.runs.export import to_xarray

        return to_xarray(self)

    def to_netcdf(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write `to_xarray` as a NetCDF file."""
        from qpcorrect.vlasov.runs.export import to_netcdf

        to_netcdf(self, path, overwrite)

    def _table(self, name: str, rows: list[Row], schema: dict[str, type]) -> "pd.DataFrame":
        if name not in self._tables or self._tables[name][0] != len(rows):
            self._tables[name] = len(rows), to_table(rows, schema)
        return self._tables[name][1]

    def __repr__(self) -> str:
        return (
            f"Run({self.case.name!r}, {self.settings.correction}, "
            f"t = {self.t:g} of {self.case.t_end:g}, rank {self.state.rank})"
        )
