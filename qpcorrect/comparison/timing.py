"""The timer: it times calls in a worker process, with all their code compiled and loaded."""

from collections.abc import Callable, Iterable
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from qpcorrect.comparison.race import Deadline
from qpcorrect.compiling.background import wait_for_compiler
from qpcorrect.compiling.kernels import compiled_only, compiling_time
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.precompile import precompile
from qpcorrect.runtime.clock import Clock
from qpcorrect.runtime.workers import Overran, WorkerDied, run_in_worker

Result = TypeVar("Result")

_KILLING_SECONDS = 0.3  # kept back, since a worker is ended a little after its limit


class Timed(NamedTuple):
    result: Any
    seconds: float


def timed(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> Timed:
    """Make a call, and measure what its caller waits."""
    began = perf_counter()
    result = call(*arguments, **keywords)
    return Timed(result, perf_counter() - began)


class OutOfTime(Exception):
    """The budget does not allow the next piece of work."""


class Timer:
    """Keeps a worker process ready for timed work, within a budget that pays for no compiling.

    `needs` are the plans to load, each with the structure of its problems. `load` may load more.
    Unless it `is_pinned` to one thread, the worker has as many as any new process.

    Attributes:
        loaded: What `load` gave.
    """

    def __init__(
        self,
        deadline: Deadline,
        needs: Iterable[tuple[Plan, str]],
        load: Callable[[], Any] | None = None,
        is_pinned: bool = True,
    ) -> None:
        self._in_worker = partial(run_in_worker, is_pinned=is_pinned)
        self.loaded: Any = None
        self._deadline = deadline
        self._load = partial(_load, list(needs), load)
        self._is_ready = False
        self._starting_seconds = 0.0  # of a worker

    def get_ready(self) -> None:
        """Start a worker, unless one is running."""
        if self._is_ready:
            return
        self._deadline.postpone(timed(wait_for_compiler).seconds)
        (self.loaded, compiling_seconds), seconds = timed(self._in_worker, self._load)
        self._deadline.postpone(compiling_seconds)
        self._starting_seconds = seconds - compiling_seconds
        self._is_ready = True

    def run(self, task: Callable[[Clock], Result], patience: float) -> Result:
        """The result of a task that should end within `patience` seconds.

        It is killed only if waiting for it would cost more than starting another worker, and then
        `Overran` is raised. A crash raises `WorkerDied`, and the end of the budget `OutOfTime`.
        """
        if not self._is_ready and self._deadline.left() <= self._starting_seconds:
            raise OutOfTime
        self.get_ready()
        left = self._deadline.left() - _KILLING_SECONDS
        if left <= 0:
            raise OutOfTime
        limit = min(2 * patience + max(self._starting_seconds, 1.0), left)
        try:
            result: Result = self._in_worker(partial(_in_compiled_code, task), limit)
        except Overran:
            self._is_ready = False
            if limit == left:
                raise OutOfTime from None
            raise Overran(f"it was stopped after {limit:.2g} s") from None
        except WorkerDied:
            self._is_ready = False
            raise
        return result


def _load(
    needs: list[tuple[Plan, str]], load: Callable[[], Any] | None, clock: Clock
) -> tuple[Any, float]:
    """What `load` gives, and the seconds that went to compiling."""
    with compiling_time() as seconds, compiled_only():
        for plan, structure in needs:
            precompile(plan, structure)
        loaded = load and load()
    return loaded, sum(seconds)


def _in_compiled_code(task: Callable[[Clock], Result], clock: Clock) -> Result:
    with compiled_only():
        return task(clock)
