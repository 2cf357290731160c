"""Our ADMM, with an adaptive penalty, infeasibility detection and a polish."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.qp.backend import Abilities, Answer, Backend, Batch, Projection
from qpcorrect.qp.options import Settings, Span
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

from .iteration import Result, iterate
from .operators import Crossed, Dense, Paired

_MESSAGES = {
    Status.SOLVED: "optimal",
    Status.INFEASIBLE: "the multipliers diverge along a certificate",
    Status.UNBOUNDED: "the iterates diverge along a ray",
    Status.ITERATION_LIMIT: "the tolerance was not reached within max_iter",
}


class Admm(Backend):
    """The ``admm`` backend. `rho` is its first penalty, and `polish` turns the polish on."""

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
        column_scale = operator.column_scale
        row_scale = operator.row_scale
        x = np.zeros(problem.q.size)
        y = np.zeros(upper.size)
        if start is not None and start.x is not None and start.z_box is not None:
            multipliers = np.r_[start.z, start.y, start.z_box[problem.bounded()]]
            x = start.x / column_scale
            y = multipliers * operator.cost_scale / row_scale
        lower = lower * row_scale
        upper = upper * row_scale
        found = iterate(operator, lower[None], upper[None], x[None], y[None], settings)
        z, y, z_box = problem.split(found.y[0] * row_scale / operator.cost_scale)
        return _answer(found, found.x[0] * column_scale, z, y, z_box)

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        G, H = batch
        z = np.zeros(H.shape)
        if start is not None and start.z is not None:
            z = start.z
        operator = Dense(None, np.zeros(G.shape[1]), G)
        found = iterate(operator, np.full(H.shape, -np.inf), H, -z @ G, z, settings)
        return _answer(found, found.x, found.y)

    def solve_projection(
        self, projection: Projection, settings: Settings, start: Answer | None
    ) -> Answer:
        h, b = projection.h, projection.b
        operator = Crossed(projection) if projection.crossed else Paired(projection)
        y = np.zeros((1, h.size + b.size))
        if start is not None and start.z is not None:
            y[0, : h.size] = start.z
            if start.y is not None:
                y[0, h.size :] = start.y
        lower = np.append(np.full(h.size, -np.inf), b)
        upper = np.append(h, b)
        found = iterate(operator, lower[None], upper[None], -operator.adjoint(y), y, settings)
        return _answer(found, found.x[0], found.y[0, : h.size], found.y[0, h.size :])


def _answer(
    found: Result, x: Array, z: Array, y: Array | None = None, z_box: Array | None = None
) -> Answer:
    """An answer with these arrays, and with the status and the iterations of `found`."""
    ray = x if found.status is Status.UNBOUNDED else None
    return Answer(found.status, x, z, y, z_box, found.iterations, _MESSAGES[found.status], ray=ray)
