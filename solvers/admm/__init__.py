"""Our ADMM, with an adaptive penalty, infeasibility detection and a polish."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.qp.backend import Abilities, Answer, Backend, Batch, Projection, Settings, Span
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

from .iteration import Outcome, iterate
from .operators import Crossed, Dense, Paired

_MESSAGES = {
    Status.SOLVED: "optimal",
    Status.INFEASIBLE: "the multipliers diverge along a certificate",
    Status.UNBOUNDED: "the iterates diverge along a ray",
    Status.ITERATION_LIMIT: "the tolerance was not reached within max_iter",
}


class Admm(Backend):
    package = "qpcorrect"
    abilities = Abilities(
        warm_start=True,
        matrix_free=True,
        lazy=("batch", "kronecker"),
        unscaled=("kronecker",),
        options=("rho", "polish"),
        probe_options=True,
    )
    tunable = {"rho": Span(1e-3, 1e3), "polish": [False, True]}

    def prepare(self, structure: str) -> None:
        self.solve(StandardForm.trivial(), Settings(1e-6, 1e-6, None, {}), None)

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        C, lower, upper = problem.two_sided()
        operator = Dense.equilibrated(problem.P, problem.q, C)
        columns, rows, cost = operator.column_scale, operator.row_scale, operator.cost_scale
        x, y = np.zeros(problem.q.size), np.zeros(upper.size)
        if start is not None and start.x is not None and start.z_box is not None:
            x = start.x / columns
            y = np.r_[start.z, start.y, start.z_box[problem.bounded()]] * cost / rows
        found = iterate(
            operator, (lower * rows)[None], (upper * rows)[None], x[None], y[None], settings
        )
        return _answer(found, found.x[0] * columns, *problem.split(found.y[0] * rows / cost))

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        G, H = batch
        z = np.zeros(H.shape) if start is None or start.z is None else start.z
        operator = Dense(None, np.zeros(G.shape[1]), G)
        found = iterate(operator, np.full(H.shape, -np.inf), H, -z @ G, z, settings)
        return _answer(found, found.x, found.y)

    def solve_projection(
        self, projection: Projection, settings: Settings, start: Answer | None
    ) -> Answer:
        h, b = projection.h, projection.b
        operator = (Crossed if projection.crossed else Paired)(projection)
        y = np.zeros((1, h.size + b.size))
        if start is not None and start.z is not None:
            y[0] = np.append(start.z, np.zeros(b.size) if start.y is None else start.y)
        lower, upper = np.append(np.full(h.size, -np.inf), b), np.append(h, b)
        found = iterate(operator, lower[None], upper[None], -operator.adjoint(y), y, settings)
        return _answer(found, found.x[0], found.y[0, : h.size], found.y[0, h.size :])


def _answer(found: Outcome, *arrays: Array) -> Answer:
    answer = Answer(found.status, *arrays)  # type: ignore[arg-type]
    answer.iterations, answer.message = found.iterations, _MESSAGES[found.status]
    answer.ray = answer.x if found.status is Status.UNBOUNDED else None
    return answer
