"""Our dual active-set method, compiled. `method` is the algorithm; the rest brings QPs to it."""

import numpy as np

from qpcorrect.linalg.team import together
from qpcorrect.qp.backend import Abilities, Answer, Backend, Batch, Projection, Settings
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

from . import corrections, general, proximal
from .method import OPTIMAL, OUT_OF_ITERATIONS
from .working_set import storage

_OUTCOMES = {
    OPTIMAL: (Status.SOLVED, "optimal"),
    OUT_OF_ITERATIONS: (Status.ITERATION_LIMIT, "max_iter reached"),
    general.UNBOUNDED: (Status.UNBOUNDED, "the objective falls without end along a feasible ray"),
    general.STALLED: (Status.INACCURATE, "refinement stalled above the tolerance"),
}
_CONTRADICTION = Status.INFEASIBLE, "a combination of the constraints cannot be met"

_PIECE = 2**15  # entries of H that one thread takes at a time


class ActiveSet(Backend):
    package = "qpcorrect"
    abilities = Abilities(
        warm_start=True, matrix_free=True, unscaled=("general",), round_size=64, options=()
    )

    def prepare(self, structure: str) -> None:
        one, side, settings = np.ones((1, 1)), np.ones(1), Settings(1e-9, 1e-9, None, {})
        if structure == "batch":
            self.solve_batch(Batch(one, one), settings, None)
        elif structure == "kronecker":
            self.solve_projection(Projection(one, one, side, one, side, False), settings, None)
        else:
            self.solve(StandardForm.trivial(), settings, None)

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        outcome, iterations, packed = proximal.solve(problem, settings, start)
        status, message = _OUTCOMES.get(outcome, _CONTRADICTION)
        n, m = problem.q.size, problem.h.size
        x, z, y, z_box = packed[:n], packed[n : n + m], packed[n + m : -n], packed[-n:]
        return Answer(status, x, z, y, z_box, iterations, message)

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        G, H = batch
        x = np.empty((len(H), G.shape[1]))
        z = np.zeros(H.shape) if start is None or start.z is None else start.z.copy()
        limits = settings.primal_tol, settings.max_iter or 1000 + 50 * G.shape[1]
        pieces = min(len(H), 1 + H.size // _PIECE)
        outcome, iterations, i = together(
            corrections.solve_batch, pieces, G, H, *limits, x, z, np.empty((pieces, 3), np.int64)
        )
        if outcome != OPTIMAL:
            z[:i], z[i + 1 :] = 0.0, 0.0
        status, message = _OUTCOMES.get(outcome, _CONTRADICTION)
        return Answer(status, x if outcome == OPTIMAL else None, z, None, None, iterations, message)

    def solve_projection(
        self, projection: Projection, settings: Settings, start: Answer | None
    ) -> Answer:
        m, n = projection.h.size, projection.A.shape[1]
        needed = min(n, m + projection.b.size)
        memory = None if start is None else start.memory
        resume = memory is not None and memory[0] >= needed
        if memory is None or not resume:
            capacity = min(n, max(128, 2 * needed))
            memory = capacity, *storage(n, capacity)
        z = np.zeros(m) if start is None or start.z is None else start.z.copy()
        outcome, iterations, x, y = corrections.solve_projection(
            *projection,
            settings.primal_tol,
            settings.max_iter or 1000 + 50 * n,
            memory[1],
            memory[2],
            resume,
            z,
        )
        status, message = _OUTCOMES.get(outcome, _CONTRADICTION)
        return Answer(status, x, z, y, None, iterations, message, memory=memory)
