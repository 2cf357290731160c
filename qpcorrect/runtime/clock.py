"""The clock of a time limit, as a task sees it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Clock:
    """Lets a task say which of its work counts against a time limit.

    This one limits nothing, and serves a task that runs in the caller's own process. In a worker
    process a task gets a subclass, which reports to the parent.
    """

    has_parent = False  # whether anything takes the results that are offered

    @contextmanager
    def running(self) -> Iterator[None]:
        """The time limit applies to this block."""
        yield

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Within `running`, this block does not count."""
        yield

    def restart(self) -> None:
        """Within `running`, let the whole limit count from now."""

    def offer(self, result: Any) -> None:
        """Leave the parent the best result so far, in case the task overruns or crashes."""


NO_LIMIT = Clock()
