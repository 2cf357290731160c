"""Fit the growth or damping rate of the electric field."""

from math import nan
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.checks import real
from qpcorrect.errors import InputError
from qpcorrect.settings import accepts


class Rate(NamedTuple):
    """Of the field's amplitude. The frequency is NaN where the field does not oscillate."""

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
    t, energy = history["t"].to_numpy(), history["electric_energy"].to_numpy()
    inside = (t > real("start", start)) & (t < real("stop", stop)) & (energy > 0)
    t, level = t[inside], np.log(energy[inside]) / 2
    tops = 1 + np.flatnonzero((level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:]))
    peaks = tops.size >= 3 if peaks is None else peaks
    if (tops if peaks else t).size < 2:
        found = "peaks" if peaks else "steps"
        raise InputError(f"{start} < t < {stop} holds fewer than two {found}; widen it")
    if not peaks:
        return Rate(float(np.polyfit(t, level, 1)[0]), nan)
    a, b, c = np.array(
        [np.polyfit(t[i - 1 : i + 2] - t[i], level[i - 1 : i + 2], 2) for i in tops]
    ).T
    times, heights = t[tops] - b / (2 * a), c - b**2 / (4 * a)
    half_period = np.polyfit(np.arange(times.size), times, 1)[0]
    return Rate(float(np.polyfit(times, heights, 1)[0]), float(np.pi / half_period))
