"""The classical fourth-order method."""

from collections.abc import Callable

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.linalg.jit import kernel
from qpcorrect.linalg.vectors import add_multiple, set_multiple


def runge_kutta(rate: Callable[[Array], Array], y: Array, dt: float) -> Array:
    """One step of y' = rate(y), for a contiguous matrix y."""
    total, stage = np.zeros(y.shape), np.empty(y.shape)
    _take(rate(y), 1.0, total, y, dt / 2, stage)
    _take(rate(stage), 2.0, total, y, dt / 2, stage)
    _take(rate(stage), 2.0, total, y, dt, stage)
    total += rate(stage)
    _take(total, 0.0, total, y, dt / 6, stage)
    return stage


@kernel
def _take(slope: Array, weight: float, total: Array, y: Array, length: float, stage: Array) -> None:
    """stage = y + length·slope, and total += weight·slope."""
    set_multiple(stage, 1.0, y)
    add_multiple(stage, length, slope)
    if weight:
        add_multiple(total, weight, slope)
