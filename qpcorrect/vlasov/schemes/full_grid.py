"""The same discretisation without the low rank, as a reference for small grids."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.runtime.memory import require_memory
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.settings import accepts
from qpcorrect.storage.files import PathLike
from qpcorrect.storage.records import to_table
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.model.collisions import Equilibrium
from qpcorrect.vlasov.model.initial import initial_data
from qpcorrect.vlasov.schemes.integrator import Integrator, next_time
from qpcorrect.vlasov.schemes.runge_kutta import runge_kutta
from qpcorrect.vlasov.settings import Integrating

if TYPE_CHECKING:
    import pandas as pd


class FullGridRow(NamedTuple):
    t: float
    electric_energy: float
    min_f: float


class FullGridRun(NamedTuple):
    F: Array
    history: "pd.DataFrame"


@accepts(Integrating, Case)
def simulate_full_grid(case: Case | PathLike, *, cfl: float = 0.4, **fields: Any) -> FullGridRun:
    """Integrate every entry of F with RK4, uncorrected.

    >>> grid = {"nx": 16, "nv": 32, "t_end": 1}
    >>> F = qc.simulate("landau", correction="none", **grid).state.full()
    >>> print(np.abs(qc.simulate_full_grid("landau", **grid).F - F).max() < 1e-5)
    True
    """
    integrator = Integrator(case, cfl=cfl, **fields)
    grid, case = integrator.grid, integrator.case
    require_memory(8.0 * 12 * grid.x.size * grid.v.size, "the full grid", "use a smaller one")

    def field(F: Array) -> Array:
        return grid.field(F.dot(grid.moments[0]) * grid.v.cell)

    def rate(F: Array) -> Array:
        E, by_velocity, change = field(F), np.ascontiguousarray(F.T), np.zeros(F.shape)
        for a, v in enumerate(grid.v.coordinates):
            change -= grid.x.derivative(by_velocity, a, np.empty(by_velocity.shape)).T * v
            change -= grid.v.derivative(F, a, np.empty(F.shape)) * E[a, :, None]
        for points, block in Equilibrium(grid, grid.moments @ F.T).blocks() if case.nu else ():
            change[points] += case.nu * (block - F[points])
        return change

    F, t, rows = initial_data(case, grid).full(), 0.0, []
    with serial_blas:
        while True:
            E = field(F)
            rows.append(FullGridRow(t, grid.x.cell * norm(E) ** 2 / 2, F.min()))
            if t >= case.t_end:
                return FullGridRun(F, to_table(rows, FullGridRow))
            later = next_time(t, integrator.stable_step(E), case.t_end)
            F, t = runge_kutta(rate, F, later - t), later
