"""The classical fourth-order method."""

from collections.abc import Callable

from qpcorrect.arrays import Array
from qpcorrect.vlasov.model.grid import Grid

Rate = Callable[[float, Array], Array]


def runge_kutta(rate: Rate, y: Array, t: float, dt: float) -> Array:
    """One step of y' = rate(t, y)."""
    k1 = rate(t, y)
    k2 = rate(t + dt / 2, y + dt / 2 * k1)
    k3 = rate(t + dt / 2, y + dt / 2 * k2)
    return y + dt / 6 * (k1 + 2 * (k2 + k3) + rate(t + dt, y + dt * k3))


def stable_step(grid: Grid, E: Array, nu: float, cfl: float) -> float:
    """The step that the CFL condition allows in the field E (dim, Nx), and that collisions do."""
    speed = max(grid.dim * -float(grid.v.axis[0]), float(abs(E).max(axis=1).sum()))
    return cfl / max(speed / min(grid.x.spacing, grid.v.spacing), nu)
