"""The backend that calls OSQP."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import osqp

from qpcorrect.arrays import Index
from qpcorrect.qp.backend import Answer, Batch, Session, member_start
from qpcorrect.qp.options import Settings, Span
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

from ..common.adapter import Adapter, abilities_of, read_status
from ..common.forms import Changes, csc, has_same_pattern, upper_triangle
from ..common.quiet import silenced
from . import OSQP

_CHECK_INTERVAL = 25  # the iterations between OSQP's tests of convergence, by default


class Osqp(Adapter):
    _record = OSQP
    package = OSQP.distribution
    abilities = abilities_of(OSQP, sparse=True, warm_start=True, updates_matrices=True)
    tunable = {
        "rho": Span(1e-4, 1e3),
        "sigma": Span(1e-9, 1e-3),
        "alpha": [1.0, 1.4, 1.6, 1.8],
        "scaling": [0, 1, 3, 10],
        "adaptive_rho_interval": [10, 25, 50, 200],
        "adaptive_rho_tolerance": [2.0, 5.0, 20.0],
        "check_termination": [2, 5, 10, 25],
        "polishing": [False, True],
    }

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        with silenced():  # the polish prints, whatever `verbose` says
            return _run(_set_up(problem, settings), problem, start, problem.bounded())

    def set_up(self, problem: StandardForm, settings: Settings) -> Session:
        return _Session(problem, settings)

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        def answers() -> Iterator[Answer]:
            first = batch.member(0)
            solver = _set_up(first, settings)
            bounded = first.bounded()
            for index, h in enumerate(batch.H):
                solver.update(u=h)  # never rejected, since the lower sides are −∞
                yield _run(solver, first, member_start(start, index), bounded)

        with silenced():
            return batch.gather(answers())


class _Session:
    """An OSQP solver that is updated. It is set up again if a matrix gets another pattern."""

    def __init__(self, problem: StandardForm, settings: Settings) -> None:
        self._settings = settings
        self._changes = Changes(problem)
        self._bounded = problem.bounded()
        self._no_lower_side = np.full(problem.h.size, -np.inf)
        with silenced():
            self._solver = _set_up(problem, settings)

    def __call__(self, new: StandardForm) -> Answer:
        old = self._changes.last
        changed = self._changes.since_last(new)
        parts = {}
        if changed.cost:
            parts["q"] = new.q
        if changed.rhs or changed.bounds:
            # OSQP would ignore sides with l > u, but the dispatcher passes on none.
            parts["l"] = np.concatenate([self._no_lower_side, new.b, new.lb[self._bounded]])
            parts["u"] = np.concatenate([new.h, new.b, new.ub[self._bounded]])
        fits = True
        if changed.P:
            P = upper_triangle(new.P)
            parts["Px"] = P.data
            fits = has_same_pattern(P, upper_triangle(old.P))
        if changed.rows:
            C = csc(new.two_sided()[0])
            parts["Ax"] = C.data
            fits &= has_same_pattern(C, csc(old.two_sided()[0]))
        with silenced():
            if fits:
                self._solver.update(**parts)
            else:
                self._solver = _set_up(new, self._settings)
            return _run(self._solver, new, None, self._bounded)


def _set_up(problem: StandardForm, settings: Settings) -> Any:
    """An OSQP solver that holds the problem."""
    C, lower, upper = problem.two_sided()
    options = {"verbose": False} | OSQP.options(settings)
    if "max_iter" in options and options["max_iter"] < _CHECK_INTERVAL:
        options.setdefault("check_termination", options["max_iter"])  # or it would never test
    solver = osqp.OSQP(algebra="builtin")  # naming it saves a search for the others at each call
    solver.setup(upper_triangle(problem.P), problem.q, csc(C), lower, upper, **options)
    return solver


def _run(solver: Any, problem: StandardForm, start: Answer | None, bounded: Index) -> Answer:
    """Run a solver that holds the problem. `bounded` lists the variables whose bounds are rows."""
    if start is not None and start.z is not None:
        start_y = np.zeros(problem.b.size) if start.y is None else start.y
        start_z_box = np.zeros(problem.q.size) if start.z_box is None else start.z_box
        solver.warm_start(x=start.x, y=np.concatenate([start.z, start_y, start_z_box[bounded]]))
    result = solver.solve(raise_error=False)
    info = result.info
    status = read_status(info.status)
    multipliers = result.y
    ray = None
    if status is Status.INFEASIBLE:
        multipliers = result.prim_inf_cert
    elif status is Status.UNBOUNDED:
        ray = np.array(result.dual_inf_cert)
    x = np.array(result.x)
    z, y, z_box = problem.split(np.array(multipliers), bounded)
    return Answer(status, x, z, y, z_box, info.iter, info.status, info.run_time, ray=ray)
