"""The classical Runge–Kutta method of fourth order (RK4), and its stable step."""

from collections.abc import Callable, Sequence

from qpcorrect.arrays import Array
from qpcorrect.vlasov.model.collisions import Collisions, total_frequency
from qpcorrect.vlasov.model.grid import Grid

Rate = Callable[[float, Array], Array]


def runge_kutta(rate: Rate, y: Array, t: float, dt: float) -> Array:
    """One step of y' = rate(t, y)."""
    k1 = rate(t, y)
    k2 = rate(t + dt / 2, y + dt / 2 * k1)
    k3 = rate(t + dt / 2, y + dt / 2 * k2)
    k4 = rate(t + dt, y + dt * k3)
    return y + dt / 6 * (k1 + 2 * (k2 + k3) + k4)


def stable_step(grid: Grid, E: Array, collisions: Sequence[Collisions], cfl: float) -> float:
    """The longest step that the CFL condition allows in the field E (dim, Nx), at most cfl/ν."""
    v_max = -float(grid.v.axis[0])
    speed_in_x = grid.dim * v_max
    speed_in_v = float(abs(E).max(axis=1).sum())
    cells_per_time = max(speed_in_x, speed_in_v) / min(grid.x.spacing, grid.v.spacing)
    return cfl / max(cells_per_time, total_frequency(collisions))
