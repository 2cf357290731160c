"""Fit the growth or damping rate of the electric field."""

from math import nan
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array, Index
from qpcorrect.checks import real
from qpcorrect.errors import InputError
from qpcorrect.settings import accepts


class Rate(NamedTuple):
    """The growth rate of the field's amplitude, and its frequency: NaN if it does not oscillate."""

    rate: float
    frequency: float


@accepts()
def fit_rate(run: Any, start: float, stop: float, *, peaks: bool | None = None) -> Rate:
    """Half the slope of log(electric energy) over start < t < stop, for a run or its history.

    An oscillating field is fitted through its peaks, each placed by a parabola through three
    steps, and any other by least squares. `peaks` forces the choice.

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
    log_amplitude = np.log(energy[inside]) / 2
    peak_steps = _local_maxima(log_amplitude)
    if peaks is None:
        peaks = peak_steps.size >= 3
    if peaks:
        if peak_steps.size < 2:
            raise InputError(f"{start} < t < {stop} holds fewer than two peaks; widen it")
        return _fit_through_peaks(t, log_amplitude, peak_steps)
    if t.size < 2:
        raise InputError(f"{start} < t < {stop} holds fewer than two steps; widen it")
    return Rate(_slope(t, log_amplitude), nan)


def _local_maxima(values: Array) -> Index:
    """The indices of the values that exceed the one before, and are no less than the next."""
    inner = values[1:-1]
    return 1 + np.flatnonzero((inner > values[:-2]) & (inner >= values[2:]))


def _fit_through_peaks(t: Array, log_amplitude: Array, peak_steps: Index) -> Rate:
    """The rate from the heights of the peaks, and the frequency from their spacing."""
    parabolas = []
    for step in peak_steps:
        around = slice(step - 1, step + 2)
        parabolas.append(np.polyfit(t[around] - t[step], log_amplitude[around], 2))
    a, b, c = np.array(parabolas).T
    times = t[peak_steps] - b / (2 * a)
    heights = c - b**2 / (4 * a)
    half_period = _slope(np.arange(times.size), times)
    return Rate(_slope(times, heights), np.pi / half_period)


def _slope(x: Array, y: Array) -> float:
    """The slope of the least-squares line through the points."""
    return float(np.polyfit(x, y, 1)[0])
