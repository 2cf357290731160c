"""OSQP, an ADMM with a polish."""

import io
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from qpcorrect.qp.backend import Abilities, Answer, Backend, Batch, Settings, member_start
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

_STATUSES = {
    1: Status.SOLVED,
    2: Status.INACCURATE,
    3: Status.INFEASIBLE,
    4: Status.INFEASIBLE,
    5: Status.UNBOUNDED,
    6: Status.UNBOUNDED,
    7: Status.ITERATION_LIMIT,
    8: Status.TIME_LIMIT,
    9: Status.UNSUPPORTED,
}
_OPTIONS = (
    *("rho", "sigma", "alpha", "scaling", "adaptive_rho", "adaptive_rho_interval", "rho_is_vec"),
    *("adaptive_rho_tolerance", "eps_abs", "eps_rel", "eps_prim_inf", "eps_dual_inf", "max_iter"),
    *("check_termination", "check_dualgap", "scaled_termination", "polishing", "delta"),
    "polish_refine_iter",
)


class Osqp(Backend):
    package = "osqp"
    abilities = Abilities(
        sparse=True,
        warm_start=True,
        lazy=("batch", "kronecker"),
        options=_OPTIONS,
        probe_options=True,
    )

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        with redirect_stdout(io.StringIO()):  # the polish prints, whatever `verbose` says
            return _run(_set_up(problem, settings), problem, start)

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        def answers() -> Iterator[Answer]:
            first = batch.member(0)
            solver = _set_up(first, settings)
            for index, h in enumerate(batch.H):
                solver.update(u=h)  # never rejected, since the lower sides are −∞
                yield _run(solver, first, member_start(start, index))

        with redirect_stdout(io.StringIO()):
            return batch.gather(answers())


def _set_up(problem: StandardForm, settings: Settings) -> Any:
    C, lower, upper = problem.two_sided()
    keywords = {
        "eps_abs": settings.tol,
        "eps_rel": 0.0,
        "eps_prim_inf": 1e-9,  # at the default of 1e-4, a distant feasible set counts as empty
        "eps_dual_inf": 1e-9,
        "max_iter": settings.max_iter or 100_000,
        "check_termination": min(25, settings.max_iter or 25),
        "polishing": True,
        "verbose": False,
    }
    solver = osqp.OSQP(algebra="builtin")  # naming it saves a search for the others at each call
    P = sparse.csc_matrix(
        sparse.triu(problem.P) if sparse.issparse(problem.P) else np.triu(problem.P)
    )
    solver.setup(
        P, problem.q, sparse.csc_matrix(C), lower, upper, **keywords | dict(settings.options)
    )
    return solver


def _run(solver: Any, problem: StandardForm, start: Answer | None) -> Answer:
    if start is not None and start.z is not None:
        y = np.zeros(problem.b.size) if start.y is None else start.y
        box = np.zeros(problem.q.size) if start.z_box is None else start.z_box
        solver.warm_start(x=start.x, y=np.concatenate([start.z, y, box[problem.bounded()]]))
    result = solver.solve(raise_error=False)
    info = result.info
    status = _STATUSES.get(info.status_val, Status.ERROR)
    multipliers = result.prim_inf_cert if status is Status.INFEASIBLE else result.y
    z, y, z_box = problem.split(np.array(multipliers))
    return Answer(status, np.array(result.x), z, y, z_box, info.iter, info.status, info.run_time)
