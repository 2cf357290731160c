"""Calls into a backend, which is trusted neither to return nor to return the right shapes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qpcorrect.arrays import FLOAT
from qpcorrect.errors import first_line, reraise_interruption
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.options import Settings
from qpcorrect.qp.solution import Status

CLAIMS_OF_NO_OPTIMUM = Status.INFEASIBLE, Status.UNBOUNDED


class Crash(Answer):
    """Stands in for the answer of a backend that raised an exception."""

    @classmethod
    def from_error(cls, error: Exception) -> "Crash":
        reraise_interruption(error)
        return cls(Status.ERROR, message=first_line(error))


def call_backend(
    hook: Callable[[Any, Settings, Answer | None], Answer],
    problem: Any,
    settings: Settings,
    start: Answer | None,
    **shapes: tuple[int, ...],
) -> Answer:
    """The hook's answer, with its arrays in the given shapes. An exception becomes a `Crash`.

    Multipliers that the backend left out become zeros.
    """
    try:
        answer = hook(problem, settings, start)
        if type(answer.status) is not Status:
            answer.status = Status(answer.status)
        answer.iterations = int(answer.iterations)
        for name, shape in shapes.items():
            value = getattr(answer, name)
            if value is None:
                if name not in ("x", "ray"):
                    setattr(answer, name, np.zeros(shape))
            elif not (
                type(value) is np.ndarray
                and value.shape == shape
                and value.dtype is FLOAT
                and value.flags.carray
            ):
                setattr(answer, name, np.array(value, np.float64, order="C").reshape(shape))
    except Exception as error:
        return Crash.from_error(error)
    if answer.status in CLAIMS_OF_NO_OPTIMUM:
        answer.x = None  # libraries leave anything there
    return answer


def succeeded(answer: Answer) -> bool:
    """Whether the backend offers an x as optimal, or as nearly so."""
    return answer.x is not None and answer.status in (Status.SOLVED, Status.INACCURATE)


def solve_in_rounds(
    solve_round: Callable[[Answer | None, int | None], Answer],
    add_violated: Callable[[Answer], bool],
    start: Answer | None = None,
    max_iter: int | None = None,
) -> Answer:
    """The lazy strategy: solve with a few constraints, add those that are violated, and repeat.

    It gives the last round's answer, with the iterations and seconds of all rounds.
    `solve_round` takes the last answer and the iterations that are left. `add_violated` says
    whether it added a constraint.
    """
    iterations = 0
    seconds = 0.0
    guard_seconds = 0.0
    while True:
        iterations_left = None if max_iter is None else max_iter - iterations
        answer = solve_round(start, iterations_left)
        iterations += answer.iterations
        seconds += answer.seconds
        guard_seconds += answer.guard_seconds
        answer.iterations = iterations
        answer.seconds = seconds
        answer.guard_seconds = guard_seconds
        if not add_violated(answer):
            return answer
        if max_iter is not None and iterations >= max_iter:
            answer.status = Status.ITERATION_LIMIT
            answer.message = "max_iter reached"
            return answer
        start = answer
