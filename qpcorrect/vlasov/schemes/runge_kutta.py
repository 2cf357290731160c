"""The classical Runge–Kutta method of fourth order (RK4), and its stable step."""

from collections.abc import Callable, Sequence

from qpcorrect.arrays import Array
from qpcorrect.vlasov.model.collisions import total_frequency
from qpcorrect.vlasov.model.plasma import Plasma

Rates = Callable[[float, Sequence[Array]], Sequence[Array]]


def runge_kutta(rates: Rates, ys: Sequence[Array], t: float, dt: float) -> list[Array]:
    """One step of y' = rates(t, y), where y has one array for each species."""
    species = range(len(ys))
    k1 = rates(t, ys)
    k2 = rates(t + dt / 2, [ys[s] + dt / 2 * k1[s] for s in species])
    k3 = rates(t + dt / 2, [ys[s] + dt / 2 * k2[s] for s in species])
    k4 = rates(t + dt, [ys[s] + dt * k3[s] for s in species])
    return [ys[s] + dt / 6 * (k1[s] + 2 * (k2[s] + k3[s]) + k4[s]) for s in species]


def stable_step(plasma: Plasma, E: Array, cfl: float) -> float:
    """The longest step that the CFL condition allows all species in E (dim, Nx), at most cfl/ν."""
    strength = float(abs(E).max(axis=1).sum())
    fastest = 0.0
    for component in plasma.components:
        grid = component.grid
        speed_in_x = -grid.dim * float(grid.v.axis[0])
        speed_in_v = abs(component.acceleration) * strength
        cells_per_time = max(speed_in_x, speed_in_v) / min(grid.x.spacing, grid.v.spacing)
        fastest = max(fastest, cells_per_time, total_frequency(component.collisions))
    return cfl / fastest
