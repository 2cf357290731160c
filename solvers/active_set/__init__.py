"""Our dual active-set method, compiled. `method` is the algorithm; the rest brings QPs to it."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from qpcorrect.arrays import Index
from qpcorrect.qp.backend import Abilities, Answer, Backend, Batch, Projection, Recipe, Settings
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Status
from qpcorrect.runtime.parallel import parallel_for, span
from qpcorrect.runtime.signals import interruptibly

from . import corrections, gram, proximal
from .cholesky import Factor, with_room
from .method import Outcome
from .working_set import storage

_ENDINGS: dict[int, tuple[Status, str]] = {
    Outcome.OPTIMAL: (Status.SOLVED, "optimal"),
    Outcome.INFEASIBLE: (Status.INFEASIBLE, "a combination of the constraints cannot be met"),
    Outcome.OUT_OF_ITERATIONS: (Status.ITERATION_LIMIT, "max_iter reached"),
    Outcome.UNBOUNDED: (Status.UNBOUNDED, "the objective falls without end along a feasible ray"),
    Outcome.STALLED: (Status.INACCURATE, "refinement stalled above the tolerance"),
}

_AS_GIVEN = (Recipe(lifts_tiny=False),)  # the method does not depend on the scale of anything
_PIECE = 2**17  # entries of H that one thread takes at a time
_LONG = 2**18  # entries of the constraints, from which a solve can outlast a user's patience

Result = TypeVar("Result")


def _within_budget(solve: Callable[[Index], Result], max_iter: int, entries: int) -> Result:
    """Call a kernel with its budget of iterations, in such a way that Ctrl-C stops a long one."""
    budget = np.array([max_iter])
    if entries < _LONG:
        return solve(budget)
    return interruptibly(partial(solve, budget), partial(budget.fill, 0))


class ActiveSet(Backend):
    package = "qpcorrect"
    abilities = Abilities(
        warm_start=True, matrix_free=True, unscaled=("general",), round_size=64, options=()
    )

    def prepare(self, structure: str) -> None:
        one, rhs, settings = np.ones((1, 1)), np.ones(1), Settings(1e-9, 1e-9, None, {})
        if structure == "batch":
            self.solve_batch(Batch(one, one), settings, None)
        elif structure == "kronecker":
            for crossed in False, True:
                self.solve_projection(Projection(one, one, rhs, one, rhs, crossed), settings, None)
        else:
            self.solve(StandardForm.trivial()._replace(P=0 * one), settings, None)

    def recipes(self, problem: QP, tol: float) -> Iterable[Recipe]:
        return _AS_GIVEN

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        n, m = problem.q.size, problem.h.size
        size = 2 * n + m + problem.b.size
        outcome, iterations, packed = _within_budget(
            partial(proximal.solve, problem, settings.tol, start),
            settings.max_iter or 1000 + 50 * size,
            n * size,
        )
        status, message = _ENDINGS[outcome]
        x, z, y, z_box = packed[:n], packed[n : n + m], packed[n + m : -n], packed[-n:]
        return Answer(
            status,
            x,
            z,
            y,
            z_box,
            iterations,
            message,
            ray=x if status is Status.UNBOUNDED else None,
        )

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        G, H = batch
        x = np.empty((len(H), G.shape[1]))
        z = np.zeros(H.shape) if start is None or start.z is None else start.z.copy()
        limits = settings.primal_tol, np.array([settings.max_iter or 1000 + 50 * G.shape[1]])
        pieces = min(len(H), 1 + H.size // _PIECE)

        def solve_piece(piece: int) -> tuple[int, int, int]:
            part = slice(*span(piece, pieces, len(H)))
            outcome, iterations, i = corrections.solve_batch(G, H[part], *limits, x[part], z[part])
            return outcome, iterations, part.start + i

        outcomes, iterations, lasts = zip(*parallel_for(solve_piece, pieces), strict=True)
        for outcome, i in zip(outcomes, lasts, strict=True):
            if outcome != Outcome.OPTIMAL:
                z[:i], z[i + 1 :] = 0.0, 0.0
                status, message = _ENDINGS[outcome]
                return Answer(status, None, z, None, None, sum(iterations), message)
        return Answer(Status.SOLVED, x, z, None, None, sum(iterations), "optimal")

    def solve_projection(
        self, projection: Projection, settings: Settings, start: Answer | None
    ) -> Answer:
        """By the quicker Gram matrix, until that once fails; then by QR, from the same start."""
        kept = None if start is None else start.memory
        if projection.crossed or not (kept is None or isinstance(kept, Factor)):
            return self._by_qr(projection, settings, start, kept)
        left, right, h, A, b, _ = projection
        free = A.shape[1] - b.size
        if kept is None or kept.members.size < min(free, h.size):
            kept = with_room(kept, min(free, 2 * h.size))
        z = np.zeros(h.size) if start is None or start.z is None else start.z.copy()
        limits = settings.primal_tol, settings.dual_tol, settings.max_iter or 2**31
        outcome, iterations, x, y = gram.project(left, right, h, A, b, *limits, *kept, z)
        if outcome == Outcome.STALLED:
            left_over = settings.max_iter and max(1, settings.max_iter - iterations)
            answer = self._by_qr(projection, settings._replace(max_iter=left_over), start, None)
            answer.iterations += iterations
            return answer
        status, message = _ENDINGS[outcome]
        return Answer(status, x, z, y, None, iterations, message, memory=kept)

    def _by_qr(
        self, projection: Projection, settings: Settings, start: Answer | None, workspace: Any
    ) -> Answer:
        m, n = projection.h.size, projection.A.shape[1]
        needed = min(n, m + projection.b.size)
        resume = workspace is not None and workspace[0] >= needed
        if workspace is None or not resume:
            capacity = min(n, max(128, 2 * needed))
            workspace = capacity, *storage(n, capacity)
        z = np.zeros(m) if start is None or start.z is None else start.z.copy()
        outcome, iterations, x, y = _within_budget(
            lambda budget: corrections.solve_projection(
                *projection, settings.primal_tol, budget, workspace[1], workspace[2], resume, z
            ),
            settings.max_iter or 1000 + 50 * n,
            n * m,
        )
        status, message = _ENDINGS[outcome]
        return Answer(status, x, z, y, None, iterations, message, memory=workspace)
