"""The same discretisations without the low rank: the reference for accuracy and for speed."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy import fft

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import kernel
from qpcorrect.errors import BlowUpError, RunWarning, warn
from qpcorrect.runtime.memory import require_memory
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.settings import accepts
from qpcorrect.storage.files import PathLike
from qpcorrect.storage.records import to_table
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model.collisions import collisions_of
from qpcorrect.vlasov.model.diagnostics import electric_energy, long_step_warning
from qpcorrect.vlasov.model.driver import Driver
from qpcorrect.vlasov.model.grid import Grid
from qpcorrect.vlasov.model.initial import initial_matrix
from qpcorrect.vlasov.model.matrices import Dense
from qpcorrect.vlasov.schemes.integrator import Integrator, next_time
from qpcorrect.vlasov.schemes.runge_kutta import runge_kutta
from qpcorrect.vlasov.settings import Integrating

if TYPE_CHECKING:
    import pandas as pd

_BLOWN_UP = 100  # times the peak of f0; no stable run has an entry that far under zero


class FullGridRow(NamedTuple):
    """A row of the history of a run on the full grid."""

    t: float
    electric_energy: float
    min_f: float


class FullGridRun(NamedTuple):
    """The final F (Nx, Nv) of a run on the full grid, and a table with one row a step."""

    F: Array
    history: "pd.DataFrame"


_Steps = Iterator[tuple[float, Array, Array]]  # at each step: t, the density, and the latest F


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
    grid = integrator.grid
    if integrator.dt is None:
        steps = _by_runge_kutta
        copies_of_F = 12
    else:
        steps = _by_splitting
        copies_of_F = 6
    size = 8.0 * copies_of_F * grid.x.size * grid.v.size
    require_memory(size, "the full grid", "use a smaller one")
    start = initial_matrix(integrator.case, grid)
    rows = []
    with serial_blas():
        lowest_allowed = -_BLOWN_UP * np.abs(start).max()
        if integrator.dt is not None:
            message = long_step_warning(integrator.dt, start.sum() * grid.cell, grid)
            if message:
                warn(message, RunWarning)
        for t, density, F in steps(integrator, start):
            min_f = F.min()
            if not min_f > lowest_allowed:
                raise BlowUpError(f"the full grid blew up at t = {t:.4g}; lower cfl")
            rows.append(FullGridRow(t, electric_energy(grid.field(density), grid), min_f))
    return FullGridRun(F, to_table(rows, FullGridRow))


def _by_runge_kutta(integrator: Integrator, start: Array) -> _Steps:
    """The start, and then each RK4 step, with spectral derivatives."""
    grid = integrator.grid
    case = integrator.case
    field = Driver(grid, case.external_field).total_field
    collisions = collisions_of(case, grid)

    def rate(t: float, F: Array) -> Array:
        E = field(_density(F, grid), t)
        Ft = np.ascontiguousarray(F.T)  # its rows are functions of x
        change = np.zeros(F.shape)
        for axis, v in enumerate(grid.v.coordinates):
            change -= grid.x.derivative(Ft, axis, np.empty(Ft.shape)).T * v
            change -= grid.v.derivative(F, axis, np.empty(F.shape)) * E[axis, :, None]
        for operator in collisions:
            for points, block in operator.rate(Dense(F)).blocks():
                change[points] += block
        return change

    F = start
    t = case.start or 0.0
    density = _density(F, grid)
    yield t, density, F
    while t < case.t_end:
        later = next_time(t, integrator.stable_step(field(density, t)), case.t_end)
        F = runge_kutta(rate, F, t, later - t)
        t = later
        density = _density(F, grid)
        yield t, density, F


def _by_splitting(integrator: Integrator, start: Array) -> _Steps:
    """The start, and then each Strang step: half a stream, a kick, collisions, half a stream.

    Between kicks F stays in Fourier space in x, so a step takes four transforms in 1D1V.
    """
    assert integrator.dt is not None
    grid = integrator.grid
    case = integrator.case
    field = Driver(grid, case.external_field).total_field
    collisions = collisions_of(case, grid)
    x_shape = (grid.x.n,) * grid.dim
    x_axes = range(grid.dim)
    # Streaming for a time τ multiplies the mode κ by exp(−i κ·v τ), which is exp(exponent · τ).
    symbols = np.meshgrid(*[grid.x.symbol] * grid.dim, indexing="ij")
    exponent = -np.stack(symbols, axis=-1)[..., : grid.x.n // 2 + 1, :] @ grid.v.coordinates

    t = case.start or 0.0
    yield t, _density(start, grid), start
    modes = _empty_with_padded_rows(exponent.shape, complex)
    F = _empty_with_padded_rows(start.shape, float)
    F_by_axis = F.reshape(*x_shape, -1)  # a view
    fft.rfftn(start.reshape(*x_shape, -1), axes=x_axes, out=modes)
    tabulated_dt = np.inf  # the step for which `half_stream` was computed
    while t < case.t_end:
        later = next_time(t, integrator.dt, case.t_end)
        dt = later - t
        if abs(dt - tabulated_dt) > 1e-12 * dt:
            half_stream = np.exp(exponent * (dt / 2))
            tabulated_dt = dt
        modes *= half_stream
        fft.irfftn(modes, x_shape, x_axes, out=F_by_axis)
        E = field(_density(F, grid), t + dt / 2)
        _kick(F, E * dt, grid)
        for operator in collisions:
            for points, block in operator.after(Dense(F), dt).blocks():
                F[points] = block
        fft.rfftn(F_by_axis, axes=x_axes, out=modes)
        modes *= half_stream
        t = later
        if t >= case.t_end:
            F = fft.irfftn(modes, x_shape, x_axes).reshape(F.shape)
        density = fft.irfftn(modes @ grid.moments[0], x_shape, x_axes).ravel() * grid.v.cell
        yield t, density, F


def _empty_with_padded_rows(shape: tuple[int, ...], dtype: type) -> Any:
    """An array whose rows are no power of two apart, which would halve the speed of FFTs in x."""
    return np.empty((*shape[:-1], shape[-1] + 8), dtype)[..., : shape[-1]]


def _density(F: Array, grid: Grid) -> Array:
    return np.asarray(F @ grid.moments[0] * grid.v.cell)


def _kick(F: Array, distances: Array, grid: Grid) -> None:
    """Shift each row of F in v by its distances (dim, Nx), in place."""
    n = grid.v.n
    below_nyquist = (n + 1) // 2  # the modes that move
    for axis, distance in enumerate(distances):
        lines = F.reshape(len(F), n**axis, n, -1)
        modes = np.ascontiguousarray(fft.rfft(lines, axis=2))
        first_mode_phases = np.exp(-grid.v.symbol[1] * distance)
        _multiply_by_powers(modes, first_mode_phases, below_nyquist)
        fft.irfft(modes, n, axis=2, out=lines)


@kernel
def _multiply_by_powers(modes: Any, phases: Any, count: int) -> None:
    """Multiply ``modes[i, :, k, :]`` by ``phases[i] ** k``, for each k under `count` (≥ 2)."""
    powers = np.ones(count, np.complex128)
    for i in range(phases.size):
        powers[1] = phases[i]
        for k in range(2, count):
            powers[k] = powers[k // 2] * powers[k - k // 2]
        for plane in modes[i]:
            for k in range(count):
                for j in range(plane.shape[1]):
                    plane[k, j] *= powers[k]
