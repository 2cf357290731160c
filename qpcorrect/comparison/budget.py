"""Work that must end in time, and that should then have seen all parts of its input."""

from time import monotonic


class Deadline:
    """The moment at which a budget of seconds is spent."""

    def __init__(self, seconds: float) -> None:
        self._end = monotonic() + seconds

    def left(self) -> float:
        return max(self._end - monotonic(), 0.0)

    def postpone(self, seconds: float) -> None:
        """Give back time that the budget does not pay for."""
        self._end += seconds

    def share(self, fraction: float) -> "Deadline":
        """The moment at which this part of the time that is left is spent."""
        return Deadline(fraction * self.left())


def spread_order(count: int) -> list[int]:
    """The numbers below `count`, such that every beginning is spread evenly: 0, 4, 2, 6, 1, ..."""
    width = max(count - 1, 1).bit_length()
    return sorted(range(count), key=lambda number: f"{number:0{width}b}"[::-1])
