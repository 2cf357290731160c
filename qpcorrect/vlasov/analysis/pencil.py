"""A signal as a sum of damped exponentials, by the matrix pencil of Hua and Sarkar (1990)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qpcorrect.arrays import Array, norm

_MOST_TERMS = 21  # three waves and a mode that does not oscillate give 28, of which some are tiny
_NEGLIGIBLE = 1e-6  # of the largest singular value
_STEEPEST = 30  # e-folds of a term over the whole signal; a steeper one fits only its ends


class Terms(NamedTuple):
    """Σ c exp(λ t), with real λ and with conjugate pairs.

    Attributes:
        sizes: The root mean square of each term, over the second half of the signal.
        misfit: The norm of what they leave unexplained, over that of the signal.
    """

    exponents: Any
    sizes: Array
    misfit: float


def exponential_terms(values: Array, spacing: float) -> Terms:
    """Those of values at evenly spaced times."""
    hankel = sliding_window_view(values, values.size // 3 + 1)
    _, singular_values, rows = np.linalg.svd(hankel, full_matrices=False)
    count = np.count_nonzero(singular_values > _NEGLIGIBLE * singular_values[0])
    span = rows[: min(count, _MOST_TERMS, rows.shape[1] - 1)].T
    shift = np.linalg.lstsq(span[:-1], span[1:], rcond=None)[0]
    steps = np.log(np.linalg.eigvals(shift) + 1e-300j)
    steps = steps[steps.real * values.size < _STEEPEST]
    curves = np.exp(np.outer(np.arange(values.size), steps))
    curves /= np.linalg.norm(curves, axis=0)
    weights = np.linalg.lstsq(curves, values, rcond=1e-12)[0]
    late = np.abs(curves[values.size // 2 :] * weights)
    misfit = norm((curves @ weights).real - values) / norm(values)
    return Terms(steps / spacing, np.sqrt((late**2).mean(axis=0)), misfit)
