"""The lazy strategy: solve with a few constraints, add those that the answer violates, repeat."""

from collections.abc import Callable

from qpcorrect.qp.backend import Answer
from qpcorrect.qp.solution import Status


def solve_in_rounds(
    solve_round: Callable[[Answer | None, int | None], Answer],
    add_violated: Callable[[Answer], bool],
    start: Answer | None = None,
    max_iter: int | None = None,
) -> Answer:
    """The last round's answer, with the iterations and seconds of all rounds.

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
