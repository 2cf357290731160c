"""The race by which `tune`, `advise` and a `compare` with a budget spend their time well.

Candidates are timed on the same heats, in order. One drops out while another is faster than it by
a margin, beyond the noise. It comes back if that rival later fails.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from math import inf, sqrt
from time import monotonic
from typing import Generic, TypeVar

from qpcorrect.comparison.ratios import log_ratios, paired_ratio

Candidate = TypeVar("Candidate", bound=Hashable)
Heat = TypeVar("Heat", bound=Hashable)

_NOISE = 0.4  # of the logarithm of one heat's ratio, until there are enough heats to show it


class Deadline:
    """The moment at which a budget of seconds is spent, by the clock `now`."""

    def __init__(self, seconds: float, now: Callable[[], float] | None = None) -> None:
        self.now = now or monotonic
        self._end = self.now() + seconds

    def left(self) -> float:
        return max(self._end - self.now(), 0.0)

    def postpone(self, seconds: float) -> None:
        """Give back time that the budget does not pay for."""
        self._end += seconds

    def share(self, fraction: float) -> "Deadline":
        """The moment at which this part of the time that is left is spent."""
        return Deadline(fraction * self.left(), self.now)


class Race(ABC, Generic[Candidate, Heat]):
    """Says whom to time next. A subclass does the timing, and keeps the times.

    Attributes:
        margin: How many times as slow as a rival a candidate may be.
        fewest_heats: It runs at least so many before it can drop out.
    """

    margin = 1.0
    fewest_heats = 1

    @abstractmethod
    def entrants(self, heat: Heat) -> Iterable[Candidate]:
        """The candidates that may run in this heat."""

    @abstractmethod
    def rivals(self, candidate: Candidate) -> Iterable[Candidate]:
        """Those that it is measured against."""

    @abstractmethod
    def times(self, candidate: Candidate) -> Mapping[Heat, float]:
        """Its time in each heat that it has run, which is infinite if it failed."""

    def rounds(
        self, heats: Sequence[Heat], deadline: Deadline, at_once: int = 1
    ) -> Iterator[dict[Heat, list[Candidate]]]:
        """The next few heats with who is due in them, until none is or the time is up.

        The caller times all of a round before it asks for the next. The first is always given.
        """
        while due := dict(islice(self._due(heats), at_once)):
            yield due
            if deadline.left() == 0:
                return

    def _due(self, heats: Sequence[Heat]) -> Iterator[tuple[Heat, list[Candidate]]]:
        times = cache(self.times)

        @cache
        def is_out(candidate: Candidate) -> bool:
            return any(
                self._loses(times(candidate), times(rival)) for rival in self.rivals(candidate)
            )

        for heat in heats:
            due = [one for one in self.entrants(heat) if heat not in times(one) and not is_out(one)]
            if due:
                yield heat, due

    def _loses(self, own: Mapping[Heat, float], rival: Mapping[Heat, float]) -> bool:
        """Whether a rival that never failed has run the same heats, and was clearly faster."""
        if len(own) < self.fewest_heats or not own.keys() <= rival.keys() or inf in rival.values():
            return False
        passed = [heat for heat, seconds in own.items() if seconds < inf]
        logs = log_ratios([own[heat] for heat in passed], [rival[heat] for heat in passed])
        return not passed or paired_ratio(logs, _NOISE).low > self.margin


def spread_order(count: int) -> list[int]:
    """The numbers below `count`, such that every beginning is spread out: 0, 5, 2, 7, 4, 1, ...

    The gaps follow the golden ratio. Equal ones could keep in step with a loop of the program.
    """
    golden_ratio = (1 + sqrt(5)) / 2
    return sorted(range(count), key=lambda number: number * golden_ratio % 1)
