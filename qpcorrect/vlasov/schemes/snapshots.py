"""States by the times at which they were kept."""

from collections.abc import Iterable, Sequence
from math import isclose
from numbers import Real
from typing import Any

from qpcorrect.errors import InputError


class Snapshots(dict[float, Any]):
    """States by time. A time that differs from a key only by rounding finds it too."""

    def __missing__(self, t: float) -> Any:
        key = matching_time(t, self)
        if key is None:
            raise KeyError(t)
        return self[key]


def matching_time(t: Any, times: Iterable[float]) -> float | None:
    """The first of the times that equals `t` up to rounding, if there is one."""
    if not isinstance(t, Real):
        return None
    return next((time for time in times if isclose(t, time)), None)


def within(times: Sequence[float], first: float, last: float) -> tuple[float, ...]:
    """The times. One that misses an end of the run only by rounding is moved onto it."""
    for t in times:
        if not first * (1 - 1e-12) <= t <= last * (1 + 1e-12):
            raise InputError(f"snapshots holds t = {t:g}, outside the run's {first:g} to {last:g}")
    return tuple(min(max(t, first), last) for t in times)
