"""An aid for interior-point codes, which stall when some rows are a million times further away."""

from collections.abc import Callable

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.qp.backend import Answer, Batch, Projection, Settings
from qpcorrect.qp.solution import Status

from .library import Library

_CAPS = (1e2, 1e4, 1e6)


class CappingBackend(Library):
    """A backend that solves corrections through `solve_capped`."""

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        first = batch.member(0)
        return batch.gather(
            solve_capped(lambda h: self.solve(first._replace(h=h), settings, None), sides)
            for sides in batch.H
        )

    def solve_projection(
        self, projection: Projection, settings: Settings, start: Answer | None
    ) -> Answer:
        solve = super().solve_projection
        return solve_capped(lambda h: solve(projection._replace(h=h), settings, None), projection.h)


def solve_capped(solve: Callable[[Array], Answer], h: Array) -> Answer:
    """Solve a least-norm problem with unit rows, with its distant sides brought nearer.

    A side at `cap` cannot bind an x shorter than that, so such an x solves the original problem.
    """
    iterations, seconds = 0, 0.0
    for cap in (*(cap for cap in _CAPS if cap < h.max(initial=0.0)), np.inf):
        answer = solve(np.minimum(h, cap))
        iterations, seconds = iterations + answer.iterations, seconds + answer.seconds
        offered = answer.status in (Status.SOLVED, Status.INACCURATE)
        if offered and answer.x is not None and norm(answer.x) < cap / 2:
            answer.z = None if answer.z is None else np.where(h > cap, 0.0, answer.z)
            break
    answer.iterations, answer.seconds = iterations, seconds
    return answer
