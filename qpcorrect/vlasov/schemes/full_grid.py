"""The same discretisations without the low rank: the reference for accuracy and for speed."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy import fft

from qpcorrect.arrays import Array, norm
from qpcorrect.errors import BlowUpError, RunWarning, warn
from qpcorrect.linalg.jit import kernel
from qpcorrect.runtime.memory import require_memory
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.settings import accepts
from qpcorrect.storage.files import PathLike
from qpcorrect.storage.records import to_table
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.model.collisions import Equilibrium
from qpcorrect.vlasov.model.diagnostics import doubt_of_step
from qpcorrect.vlasov.model.driver import Driver
from qpcorrect.vlasov.model.grid import Grid
from qpcorrect.vlasov.model.initial import initial_matrix
from qpcorrect.vlasov.schemes.integrator import Integrator, next_time
from qpcorrect.vlasov.schemes.runge_kutta import runge_kutta
from qpcorrect.vlasov.settings import Integrating

if TYPE_CHECKING:
    import pandas as pd

_BLOWN_UP = 100  # times the peak of f0; no stable run has an entry that far under zero


class FullGridRow(NamedTuple):
    t: float
    electric_energy: float
    min_f: float


class FullGridRun(NamedTuple):
    F: Array
    history: "pd.DataFrame"


Progress = Iterator[tuple[float, Array, Array]]  # at each step: t, the density, and the latest F


@accepts(Integrating, Case)
def simulate_full_grid(case: Case | PathLike, *, cfl: float = 0.4, **fields: Any) -> FullGridRun:
    """Integrate every entry of F, uncorrected: by splitting if `dt` is given, or else by RK4.

    The splitting joins the half streams of neighbouring steps, so in all but the first and the last
    row of its history, `min_f` is that of the middle of the step.

    >>> grid = {"nx": 16, "nv": 32, "t_end": 1, "dt": 0.1}
    >>> F = qc.simulate("landau", correction="none", **grid).state.full()
    >>> print(np.abs(qc.simulate_full_grid("landau", **grid).F - F).max() < 1e-5)
    True
    """
    for name in sorted({"max_rank", "rank_tol", "spare_rank"} & set(fields)):
        warn(f"{name} has no effect on the full grid")
    integrator = Integrator(case, cfl=cfl, **fields)
    grid, rows = integrator.grid, []
    copies, steps = (12, _by_runge_kutta) if integrator.dt is None else (6, _by_splitting)
    require_memory(8.0 * copies * grid.x.size * grid.v.size, "the full grid", "use a smaller one")
    start = initial_matrix(integrator.case, grid)
    with serial_blas:
        most = _BLOWN_UP * np.abs(start).max()
        if integrator.dt and (doubt := doubt_of_step(integrator.dt, start.sum() * grid.cell, grid)):
            warn(doubt, RunWarning)
        for t, density, F in steps(integrator, start):
            if not (lowest := F.min()) > -most:
                raise BlowUpError(f"the full grid blew up at t = {t:.4g}; lower cfl")
            rows.append(FullGridRow(t, grid.x.cell * norm(grid.field(density)) ** 2 / 2, lowest))
    return FullGridRun(F, to_table(rows, FullGridRow))


def _by_runge_kutta(integrator: Integrator, F: Array) -> Progress:
    grid, case = integrator.grid, integrator.case
    field, t = Driver(grid, case.external_field).total_field, case.start or 0.0

    def rate(t: float, F: Array) -> Array:
        E, by_velocity = field(_density(F, grid), t), np.ascontiguousarray(F.T)
        change = np.zeros(F.shape)
        for a, v in enumerate(grid.v.coordinates):
            change -= grid.x.derivative(by_velocity, a, np.empty(by_velocity.shape)).T * v
            change -= grid.v.derivative(F, a, np.empty(F.shape)) * E[a, :, None]
        for points, block in Equilibrium(grid, grid.moments @ F.T).blocks() if case.nu else ():
            change[points] += case.nu * (block - F[points])
        return change

    density = _density(F, grid)
    yield t, density, F
    while t < case.t_end:
        later = next_time(t, integrator.stable_step(field(density, t)), case.t_end)
        F, t = runge_kutta(rate, F, t, later - t), later
        density = _density(F, grid)
        yield t, density, F


def _by_splitting(integrator: Integrator, F: Array) -> Progress:
    """Between kicks F stays in Fourier space in x, so a step takes four transforms in 1D1V."""
    grid, case = integrator.grid, integrator.case
    field, t = Driver(grid, case.external_field).total_field, case.start or 0.0
    shape, axes = (grid.x.n,) * grid.dim, range(grid.dim)
    symbols = np.meshgrid(*[grid.x.symbol] * grid.dim, indexing="ij")
    exponent = -np.stack(symbols, axis=-1)[..., : grid.x.n // 2 + 1, :] @ grid.v.coordinates

    yield t, _density(F, grid), F
    modes, values = _spaced_rows(exponent.shape, complex), _spaced_rows(F.shape, float)
    fft.rfftn(F.reshape(*shape, -1), axes=axes, out=modes)
    F, by_axis, phases_for = values, values.reshape(*shape, -1), np.inf
    while t < case.t_end:
        later = next_time(t, integrator.dt or 0.0, case.t_end)
        dt = later - t
        if abs(dt - phases_for) > 1e-12 * dt:
            half_stream, phases_for = np.exp(exponent * (dt / 2)), dt
        modes *= half_stream
        fft.irfftn(modes, shape, axes, out=by_axis)
        _kick(F, field(_density(F, grid), t + dt / 2) * dt, grid)
        for points, block in Equilibrium(grid, grid.moments @ F.T).blocks() if case.nu else ():
            F[points] += np.expm1(-case.nu * dt) * (F[points] - block)
        fft.rfftn(by_axis, axes=axes, out=modes)
        modes *= half_stream
        if (t := later) >= case.t_end:
            F = fft.irfftn(modes, shape, axes).reshape(F.shape)
        yield t, fft.irfftn(modes @ grid.moments[0], shape, axes).ravel() * grid.v.cell, F


def _spaced_rows(shape: tuple[int, ...], kind: type) -> Any:
    """An array whose rows are no power of two apart, which would halve the speed of FFTs in x."""
    return np.empty((*shape[:-1], shape[-1] + 8), kind)[..., : shape[-1]]


def _density(F: Array, grid: Grid) -> Array:
    return np.asarray(F @ grid.moments[0] * grid.v.cell)


def _kick(F: Array, distances: Array, grid: Grid) -> None:
    """Shift each row of F in v by its distances (dim, Nx), in place."""
    n = grid.v.n
    for axis, distance in enumerate(distances):
        lines = F.reshape(len(F), n**axis, n, -1)
        modes = np.ascontiguousarray(fft.rfft(lines, axis=2))
        _turn(modes, np.exp(-grid.v.symbol[1] * distance), (n + 1) // 2)
        fft.irfft(modes, n, axis=2, out=lines)


@kernel
def _turn(modes: Any, turns: Any, count: int) -> None:
    """Multiply ``modes[i, :, k, :]`` by ``turns[i]`` to the power k, for each k under `count`."""
    powers = np.ones(count, np.complex128)
    for i in range(turns.size):
        for k in range(1, count):
            powers[k] = powers[k // 2] * powers[k - k // 2] if k > 1 else turns[i]
        for plane in modes[i]:
            for k in range(count):
                for j in range(plane.shape[1]):
                    plane[k, j] *= powers[k]
