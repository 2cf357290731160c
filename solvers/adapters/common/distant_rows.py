"""An aid for interior-point codes, which stall when some rows are a million times further away."""

from collections.abc import Callable

import numpy as np

from qpcorrect.arrays import Array, norm
from qpcorrect.qp.backend import Answer, Batch, Projection, Settings
from qpcorrect.qp.solution import Status

from .library import Library

_CAPS = (1e2, 1e4, 1e6)


class CappingBackend(Library):
    """A backend that solves corrections with their largest right-hand sides capped."""

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        first = batch.member(0)
        return batch.gather(
            solve_capped(lambda h: self.solve(first._replace(h=h), settings, None), rhs)
            for rhs in batch.H
        )

    def solve_projection(
        self, projection: Projection, settings: Settings, start: Answer | None
    ) -> Answer:
        solve = super().solve_projection
        return solve_capped(lambda h: solve(projection._replace(h=h), settings, None), projection.h)


def solve_capped(solve: Callable[[Array], Answer], h: Array) -> Answer:
    """Solve min ½‖x‖² subject to Gx ≤ h, where G has unit rows, with large entries of h capped.

    `solve` takes the right-hand side. A row whose side is `cap` cannot bind an x shorter than that,
    so such an x solves the original problem. Otherwise the cap is raised, and at last dropped.
    """
    largest_side = h.max(initial=0.0)
    caps = [cap for cap in _CAPS if cap < largest_side]
    iterations = 0
    seconds = 0.0
    for cap in (*caps, np.inf):
        answer = solve(np.minimum(h, cap))
        iterations += answer.iterations
        seconds += answer.seconds
        converged = answer.status in (Status.SOLVED, Status.INACCURATE)
        if converged and answer.x is not None and norm(answer.x) < cap / 2:
            if answer.z is not None:
                answer.z = np.where(h > cap, 0.0, answer.z)
            break
    answer.iterations = iterations
    answer.seconds = seconds
    return answer
