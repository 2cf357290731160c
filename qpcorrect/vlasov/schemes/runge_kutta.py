"""The classical Runge–Kutta method of fourth order (RK4), and its stable step."""

from collections.abc import Callable, Sequence
from itertools import repeat

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import kernel
from qpcorrect.vlasov.model.collisions import total_frequency
from qpcorrect.vlasov.model.plasma import Plasma

Rates = Callable[[float, Sequence[Array]], Sequence[Array]]


def runge_kutta(rates: Rates, ys: Sequence[Array], t: float, dt: float) -> list[Array]:
    """One step of y' = rates(t, y), where y has one contiguous matrix for each species."""
    k1 = rates(t, ys)
    k2 = rates(t + dt / 2, list(map(_stage, ys, k1, repeat(dt / 2))))
    k3 = rates(t + dt / 2, list(map(_stage, ys, k2, repeat(dt / 2))))
    k4 = rates(t + dt, list(map(_stage, ys, k3, repeat(dt))))
    return list(map(_combined, ys, k1, k2, k3, k4, repeat(dt)))


def precompile() -> None:
    runge_kutta(lambda _, ys: ys, [np.ones((1, 1))], 0.0, 1.0)
    _sum_of_peaks(np.ones((1, 1)))


@kernel
def _stage(y: Array, k: Array, dt: float) -> Array:
    result = np.empty(y.shape)
    for i in range(y.shape[0]):
        for j in range(y.shape[1]):
            result[i, j] = y[i, j] + dt * k[i, j]
    return result


@kernel
def _combined(y: Array, k1: Array, k2: Array, k3: Array, k4: Array, dt: float) -> Array:
    result = np.empty(y.shape)
    for i in range(y.shape[0]):
        for j in range(y.shape[1]):
            result[i, j] = y[i, j] + dt / 6 * (k1[i, j] + 2 * (k2[i, j] + k3[i, j]) + k4[i, j])
    return result


def stable_step(plasma: Plasma, E: Array, cfl: float) -> float:
    """The longest step that the CFL condition allows all species in E (dim, Nx), at most cfl/ν."""
    strength = _sum_of_peaks(E)
    fastest = 0.0
    for component in plasma.components:
        grid = component.grid
        speed_in_x = -grid.dim * float(grid.v.axis[0])
        speed_in_v = abs(component.acceleration) * strength
        cells_per_time = max(speed_in_x, speed_in_v) / min(grid.x.spacing, grid.v.spacing)
        fastest = max(fastest, cells_per_time, total_frequency(component.collisions))
    return cfl / fastest


@kernel
def _sum_of_peaks(E: Array) -> float:
    peaks = 0.0
    for component in E:
        peaks += np.abs(component).max()
    return peaks
