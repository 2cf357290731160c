"""Fit the growth or damping rate of the electric field."""

from math import nan
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.checks import real
from qpcorrect.errors import InputError, RunWarning, warn
from qpcorrect.settings import accepts
from qpcorrect.vlasov.analysis.pencil import exponential_terms

_SCATTER = 0.02  # of a good fit's residual, over the change that it finds in the whole window
_NO_SCATTER = 1e-4  # in the logarithm; that is good whatever the change
_IRREGULAR = 0.05  # of the peaks' times, over their spacing

_FEWEST_STEPS = 30  # for a fit of several modes
_MOST_SAMPLES = 600
_MISFIT = 1e-2
_AGREEMENT = 0.05  # between the whole window and most of it
_FAINT = 1e-3  # of the largest term
_OUTGROWN = 4  # times a wave's oscillating term, which is half of its mean energy
_ALIKE = 0.5  # e-folds over the window; rates that differ by less cannot be told apart


class Rate(NamedTuple):
    """The growth rate of the field's amplitude, and its frequency: NaN if it does not oscillate."""

    rate: float
    frequency: float


class _Fit(NamedTuple):
    """A fit of one mode. `scatter` is the root mean square of its residual in the logarithm."""

    result: Rate
    scatter: float
    is_regular: bool = True


@accepts()
def fit_rate(run: Any, start: float, stop: float, *, peaks: bool | None = None) -> Rate:
    """Half the slope of log(electric energy) over start < t < stop, for a run or its history.

    An oscillating field is fitted through its peaks, each placed by a parabola through three
    steps, and any other by least squares. `peaks` forces the choice. Otherwise, if one mode fits
    badly, the energy is fitted by several, and the result is the one that prevails at the end. A
    `RunWarning` says that no fit is good.

    A travelling wave shows no frequency in the energy.

    >>> run = qc.simulate("landau", correction="none", nx=16, nv=64, t_end=25)
    >>> np.round(qc.fit_rate(run, 3, 25), 2)
    array([-0.15,  1.42])
    """
    history = getattr(run, "history", run)
    if not {"t", "electric_energy"} <= set(getattr(history, "columns", ())):
        raise InputError("fit_rate needs a run, or a table with columns t and electric_energy")
    t = history["t"].to_numpy()
    energy = history["electric_energy"].to_numpy()
    inside = (t > real("start", start)) & (t < real("stop", stop)) & (energy > 0)
    t = t[inside]
    energy = energy[inside]
    log_amplitude = np.log(energy) / 2
    peak_steps = _local_maxima(log_amplitude)
    if peak_steps.size >= 3 if peaks is None else peaks:
        if peak_steps.size < 2:
            raise InputError(f"{start} < t < {stop} holds fewer than two peaks; widen it")
        fit = _fit_through_peaks(t, log_amplitude, peak_steps)
    else:
        if t.size < 2:
            raise InputError(f"{start} < t < {stop} holds fewer than two steps; widen it")
        slope, scatter = _line(t, log_amplitude)
        fit = _Fit(Rate(slope, nan), scatter)

    change = abs(fit.result.rate) * (t[-1] - t[0])
    is_good = fit.is_regular and fit.scatter <= _SCATTER * change + _NO_SCATTER
    if peaks is None and (mode := _confirmed_mode(t, energy)) is not None:
        # Beside a larger mode that does not oscillate, every second peak of a wave is a trough.
        misses_peaks = np.isclose(mode.frequency, 2 * fit.result.frequency, _AGREEMENT)
        if misses_peaks or not is_good:
            return mode
    if is_good:
        return fit.result
    warn(
        f"the rate over {start} < t < {stop} is unsure: the field's amplitude strays from the fit "
        f"by {np.expm1(fit.scatter):.1%}{'' if fit.is_regular else ', and its peaks are uneven'}. "
        "Choose a window in which the field is linear",
        RunWarning,
    )
    return fit.result


def _local_maxima(values: Array) -> Index:
    """The indices of the values that exceed the one before, and are no less than the next."""
    inner = values[1:-1]
    return 1 + np.flatnonzero((inner > values[:-2]) & (inner >= values[2:]))


def _fit_through_peaks(t: Array, log_amplitude: Array, peak_steps: Index) -> _Fit:
    """The rate from the heights of the peaks, and the frequency from their spacing."""
    parabolas = []
    for step in peak_steps:
        around = slice(step - 1, step + 2)
        parabolas.append(np.polyfit(t[around] - t[step], log_amplitude[around], 2))
    a, b, c = np.array(parabolas).T
    times = t[peak_steps] - b / (2 * a)
    heights = c - b**2 / (4 * a)
    half_period, unevenness = _line(np.arange(times.size), times)
    slope, scatter = _line(times, heights)
    return _Fit(Rate(slope, np.pi / half_period), scatter, unevenness <= _IRREGULAR * half_period)


def _line(x: Array, y: Array) -> tuple[float, float]:
    """The slope of the least-squares line through the points, and their scatter about it."""
    line = np.polyfit(x, y, 1)
    return float(line[0]), float(np.std(y - np.polyval(line, x)))


def _confirmed_mode(t: Array, energy: Array) -> Rate | None:
    """The prevailing mode, if it comes out alike without the first fifth of the window."""
    if t.size < _FEWEST_STEPS:
        return None
    later = t >= t[0] + (t[-1] - t[0]) / 5
    whole, most = _prevailing_mode(t, energy), _prevailing_mode(t[later], energy[later])
    if whole is None or most is None:
        return None
    least = _NO_SCATTER / (t[-1] - t[0])
    return whole if np.allclose(most, whole, _AGREEMENT, least, equal_nan=True) else None


def _prevailing_mode(t: Array, energy: Array) -> Rate | None:
    """From the energy as a sum of exponentials, or None if it is none.

    A standing wave γ ± iω gives the exponents 2γ and 2γ ± 2iω, and a pair of modes the sum of
    theirs. So a term is a wave's own only if a steady one has its rate, and none has twice its
    frequency. The wave is taken, unless a mode that does not oscillate outgrows it.
    """
    from scipy.interpolate import make_interp_spline

    span = t[-1] - t[0]
    trend, _ = _line(t, np.log(energy))
    level = energy * np.exp(-trend * (t - t[0]))  # so that all times weigh alike
    times, spacing = np.linspace(t[0], t[-1], min(t.size, _MOST_SAMPLES), retstep=True)
    terms = exponential_terms(make_interp_spline(t, level, 5)(times), float(spacing))
    if not terms.misfit <= _MISFIT:
        return None
    is_clear = terms.sizes >= _FAINT * terms.sizes.max()
    rates = terms.exponents.real[is_clear] + trend
    frequencies = terms.exponents.imag[is_clear]
    sizes = terms.sizes[is_clear]
    steady = np.flatnonzero(np.abs(frequencies) * span < _ALIKE)
    if steady.size == 0:
        return None
    waves = [
        k
        for k in np.flatnonzero(frequencies * span >= _ALIKE)
        if np.abs(rates[steady] - rates[k]).min() * span < _ALIKE
    ]
    waves = [k for k in waves if not np.isclose(frequencies[waves], 2 * frequencies[k], 0.01).any()]
    strongest = steady[sizes[steady].argmax()]
    wave = max(waves, key=lambda k: sizes[k], default=None)
    if wave is not None:
        is_faster = (rates[strongest] - rates[wave]) * span > _ALIKE
        if not (is_faster and sizes[strongest] > _OUTGROWN * sizes[wave]):
            return Rate(float(rates[wave] / 2), float(frequencies[wave] / 2))
    return Rate(float(rates[strongest] / 2), nan)
