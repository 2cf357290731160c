"""The same discretisations without the low rank: the reference for accuracy and for speed."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy import fft

from qpcorrect.arrays import Array
from qpcorrect.checks import choose
from qpcorrect.compiling.kernels import kernel
from qpcorrect.errors import BlowUpError, RunWarning, warn
from qpcorrect.lowrank.matrices import Dense
from qpcorrect.runtime.memory import require_memory
from qpcorrect.runtime.threads import serial_blas
from qpcorrect.settings import accepts
from qpcorrect.storage.files import PathLike
from qpcorrect.storage.records import to_table
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.model.diagnostics import electric_energy
from qpcorrect.vlasov.model.grid import Grid
from qpcorrect.vlasov.model.initial import beam_doubts, initial_matrix
from qpcorrect.vlasov.model.plasma import Component
from qpcorrect.vlasov.schemes.integrator import Integrator, next_time
from qpcorrect.vlasov.schemes.runge_kutta import runge_kutta
from qpcorrect.vlasov.schemes.snapshots import Snapshots, within
from qpcorrect.vlasov.settings import Integrating, check_times

if TYPE_CHECKING:
    import pandas as pd

_BLOWN_UP = 100  # times the peak of f0; no stable run has an entry that far under zero


class FullGridRow(NamedTuple):
    """A row of the history of a run on the full grid."""

    t: float
    electric_energy: float
    min_f: float


class _Pair(NamedTuple):
    F: Array
    history: "pd.DataFrame"


class FullGridRun(_Pair):
    """The final F (Nx, Nv) of a run on the full grid, and a table with one row a step.

    Attributes:
        states: The final F of each species, by name. `F` is the first.
        snapshots: The first species' F, at each time that was asked for.
    """

    states: dict[str, Array]
    snapshots: Snapshots
    _snapshots: dict[str, Snapshots]

    def snapshots_of(self, species: str) -> Snapshots:
        return self._snapshots[choose("species", species, self._snapshots)]


_Steps = Iterator[tuple[float, list[Array], Sequence[Array]]]  # t, and each density and latest F


@accepts(Integrating, Case)
def simulate_full_grid(
    case: Case | PathLike, *, cfl: float = 0.4, snapshots: Sequence[float] = (), **fields: Any
) -> FullGridRun:
    """Integrate every entry of F, uncorrected: by splitting if `dt` is given, or else by RK4.

    The splitting joins the half streams of neighbouring steps. So `min_f` is that of the middle of
    the step, but at the start, at the end, and at the `snapshots`, the times at which F is kept.

    >>> grid = {"nx": 16, "nv": 32, "t_end": 1, "dt": 0.1}
    >>> F = qc.simulate("landau", correction="none", **grid).state.full()
    >>> print(np.abs(qc.simulate_full_grid("landau", **grid).F - F).max() < 1e-5)
    True
    """
    for name in sorted({"max_rank", "rank_tol", "spare_rank"} & set(fields)):
        warn(f"{name} has no effect on the full grid")
    integrator = Integrator(case, cfl=cfl, **fields)
    case = integrator.case
    plasma = integrator._plasma
    times = within(check_times("snapshots", snapshots), case.start or 0.0, case.t_end)
    steps, copies_of_F = (_by_runge_kutta, 12) if integrator.dt is None else (_by_splitting, 6)
    entries = sum(one.grid.x.size * one.grid.v.size for one in plasma.components)
    require_memory(8.0 * (copies_of_F + len(times)) * entries, "the full grid", "use a smaller one")
    start = [np.ascontiguousarray(initial_matrix(one.case, one.grid)) for one in plasma.components]
    _warn_of_the_start(integrator, start)
    kept = {name: Snapshots() for name in plasma.names}
    rows = []
    with serial_blas():
        lowest_allowed = -_BLOWN_UP * max(np.abs(F).max() for F in start)
        for t, densities, Fs in steps(integrator, start, sorted({*times, case.t_end})):
            minima = [float(F.min()) for F in Fs]
            if not all(least > lowest_allowed for least in minima):
                raise BlowUpError(f"the full grid blew up at t = {t:.4g}; lower cfl")
            E = plasma.grid.field(plasma.charge_density(densities))
            rows.append(FullGridRow(t, electric_energy(E, plasma.grid), min(minima)))
            if t in times:
                for name, F in zip(plasma.names, Fs, strict=True):
                    kept[name][t] = F
    run = FullGridRun(Fs[0], to_table(rows, FullGridRow))
    run.states = dict(zip(plasma.names, Fs, strict=True))
    run.snapshots = kept[plasma.names[0]]
    run._snapshots = kept
    return run


def _warn_of_the_start(integrator: Integrator, start: Sequence[Array]) -> None:
    plasma = integrator._plasma
    doubts = [
        plasma.label(one) + doubt
        for one in plasma.components
        for doubt in beam_doubts(one.case).values()
    ]
    if integrator.dt is not None:
        numbers = [F.sum() * one.grid.cell for one, F in zip(plasma.components, start, strict=True)]
        doubts += filter(None, [plasma.long_step_warning(integrator.dt, numbers)])
    for doubt in doubts:
        warn(doubt, RunWarning)


def _by_runge_kutta(integrator: Integrator, start: list[Array], stops: Sequence[float]) -> _Steps:
    """The start, and then each RK4 step, with spectral derivatives. It lands on the `stops`."""
    plasma = integrator._plasma
    species = plasma.components

    def field(Fs: Sequence[Array], t: float) -> Array:
        densities = list(map(_density, species, Fs))
        return plasma.driver.total_field(plasma.charge_density(densities), t)

    def rates(t: float, Fs: Sequence[Array]) -> list[Array]:
        E = field(Fs, t)
        return [_rate(one, F, E) for one, F in zip(species, Fs, strict=True)]

    Fs = start
    t = integrator.case.start or 0.0
    yield t, list(map(_density, species, Fs)), Fs
    for stop in stops:
        while t < stop:
            later = next_time(t, integrator.stable_step(field(Fs, t)), stop)
            Fs = runge_kutta(rates, Fs, t, later - t)
            t = later
            yield t, list(map(_density, species, Fs)), Fs


def _rate(species: Component, F: Array, E: Array) -> Array:
    grid = species.grid
    Ft = np.ascontiguousarray(F.T)  # its rows are functions of x
    change = np.zeros(F.shape)
    for axis, v in enumerate(grid.v.coordinates):
        acceleration = species.acceleration * E[axis, :, None]
        change -= grid.x.derivative(Ft, axis, np.empty(Ft.shape)).T * v
        change -= grid.v.derivative(F, axis, np.empty(F.shape)) * acceleration
    for operator in species.collisions:
        for points, block in operator.rate(Dense(F)).blocks():
            change[points] += block
    return change


def _by_splitting(integrator: Integrator, start: list[Array], stops: Sequence[float]) -> _Steps:
    """The start, and then each Strang step: half a stream, a kick, collisions, half a stream."""
    assert integrator.dt is not None
    plasma = integrator._plasma
    first = t = integrator.case.start or 0.0
    yield t, list(map(_density, plasma.components, start)), start
    spectra = list(map(_Spectrum, plasma.components, start))
    for stop in stops:
        while t < stop:
            later = next_time(t, integrator.dt, stop)
            dt = later - t
            densities = [spectrum.first_half(dt) for spectrum in spectra]
            E = plasma.driver.total_field(plasma.charge_density(densities), t + dt / 2)
            densities = [spectrum.second_half(E, dt, is_first=t == first) for spectrum in spectra]
            t = later
            yield t, densities, [one.matrix() if t == stop else one.F for one in spectra]


class _Spectrum:
    """One species' F. Between kicks it stays in Fourier space in x, which saves transforms.

    Attributes:
        F: Its values in the middle of the last step.
    """

    def __init__(self, species: Component, start: Array) -> None:
        grid = species.grid
        self._species = species
        self._x_shape = (grid.x.n,) * grid.dim
        self._x_axes = range(grid.dim)
        # Streaming for a time τ multiplies the mode κ by exp(−i κ·v τ), which is exp(exponent · τ).
        symbols = np.stack(np.meshgrid(*[grid.x.symbol] * grid.dim, indexing="ij"), axis=-1)
        self._exponent = -symbols[..., : grid.x.n // 2 + 1, :] @ grid.v.coordinates
        self._tabulated_dt = np.inf  # the step for which `_half_stream` was computed
        self._modes = _empty_with_padded_rows(self._exponent.shape, complex)
        self.F = _empty_with_padded_rows(start.shape, float)
        self._F_by_axis = self.F.reshape(*self._x_shape, -1)  # a view
        fft.rfftn(start.reshape(*self._x_shape, -1), self._x_shape, self._x_axes, out=self._modes)

    def first_half(self, dt: float) -> Array:
        """Stream for half of the step, and return the density."""
        if abs(dt - self._tabulated_dt) > 1e-12 * dt:
            self._half_stream = np.exp(self._exponent * (dt / 2))
            self._tabulated_dt = dt
        self._modes *= self._half_stream
        fft.irfftn(self._modes, self._x_shape, self._x_axes, out=self._F_by_axis)
        return _density(self._species, self.F)

    def second_half(self, E: Array, dt: float, is_first: bool) -> Array:
        """Kick, collide and stream again, and return the density."""
        species = self._species
        grid = species.grid
        _kick(self.F, E * (species.acceleration * dt), grid)
        for operator in species.collisions:
            for points, block in operator.after(Dense(self.F), dt, is_first).blocks():
                self.F[points] = block
        fft.rfftn(self._F_by_axis, self._x_shape, self._x_axes, out=self._modes)
        self._modes *= self._half_stream
        sums = fft.irfftn(self._modes @ grid.moments[0], self._x_shape, self._x_axes)
        return np.asarray(sums.ravel() * grid.v.cell)

    def matrix(self) -> Array:
        """F at the end of the last step, as a new array."""
        return np.asarray(
            fft.irfftn(self._modes, self._x_shape, self._x_axes).reshape(self.F.shape)
        )


def _empty_with_padded_rows(shape: tuple[int, ...], dtype: type) -> Any:
    """An array whose rows are no power of two apart, which would halve the speed of FFTs in x."""
    return np.empty((*shape[:-1], shape[-1] + 8), dtype)[..., : shape[-1]]


def _density(species: Component, F: Array) -> Array:
    return np.asarray(F @ species.grid.moments[0] * species.grid.v.cell)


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
