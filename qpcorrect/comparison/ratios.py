"""Whether one thing is faster than another, from pairs of times on the same problems."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

CONFIDENCE = 0.95
LEAST_SECONDS = 1e-9  # a shorter time counts as this, so that every ratio is finite

_FEWEST_PAIRS = 3  # fewer cannot show their own noise


class Ratio(NamedTuple):
    """The geometric mean of paired ratios, with its confidence interval."""

    value: float
    low: float
    high: float

    def exceeds(self, margin: float) -> bool:
        """Whether it is at least `margin`, and is above 1 beyond the noise."""
        return self.value >= margin and self.low > 1

    def inverse(self) -> "Ratio":
        return Ratio(1 / self.value, 1 / self.high, 1 / self.low)


def log_ratios(numerators: Any, denominators: Any) -> Any:
    """The logarithm of each pair's ratio of times."""
    return np.log(np.maximum(numerators, LEAST_SECONDS) / np.maximum(denominators, LEAST_SECONDS))


def paired_ratio(logs: Any, noise: float = 0.0) -> Ratio:
    """The ratio of a set of pairs, from the logarithm of each. Without any pair it is NaN.

    The interval is Student's. For one or two pairs it is their range, widened by `noise`, which is
    the uncertainty of one logarithm as repeats have shown it.
    """
    logs = np.asarray(logs, float)
    if logs.size == 0:
        return Ratio(np.nan, np.nan, np.nan)
    mean = logs.mean()
    if logs.size < _FEWEST_PAIRS:
        half_width = np.ptp(logs) / 2 + np.nan_to_num(noise)
    else:
        standard_error = logs.std(ddof=1) / np.sqrt(logs.size)
        half_width = stdtrit(logs.size - 1, (1 + CONFIDENCE) / 2) * standard_error
    return Ratio(*np.exp([mean, mean - half_width, mean + half_width]).tolist())
