"""The backend that calls DAQP."""

from typing import Any

import daqp
import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.qp.backend import Answer, Batch, Session
from qpcorrect.qp.options import Settings, Span
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

from ..common.adapter import Adapter, abilities_of
from ..common.forms import Changes
from . import ACTIVE, AT_LOWER, DAQP, EQUALITY, EXITS, OPTIMAL, OVERDETERMINED

_ENDINGS = {flag: (Status(status), message) for flag, (status, message) in EXITS.items()}


class Daqp(Adapter):
    _record = DAQP
    package = DAQP.distribution
    abilities = abilities_of(DAQP, warm_start=True, round_size=64, updates_matrices=True)
    tunable = {
        "eps_prox": [-1e-6, -1e-4, -1e-2],
        "eq_reduction": [-1, 0, 1],
        "pivot_tol": Span(1e-10, 1e-4),
    }

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        rows, sense, n_bounds = _layout(problem)
        if start is not None and start.z is not None:
            sense[n_bounds : n_bounds + problem.h.size] = start.z > 0  # True is ACTIVE
            if n_bounds and start.z_box is not None:
                bound_sense = sense[:n_bounds]
                bound_sense[start.z_box != 0] = ACTIVE
                bound_sense[start.z_box < 0] = ACTIVE | AT_LOWER
        upper, lower = _sides(problem, n_bounds)
        options = DAQP.options(settings)
        x, _, flag, info = daqp.solve(problem.P, problem.q, rows, upper, lower, sense, **options)
        if flag == OVERDETERMINED and start is not None:
            # The start's active rows were dependent, which the problem's equalities need not be.
            return self.solve(problem, settings, None)
        return _answer(x, flag, info, n_bounds, problem.h.size)

    def set_up(self, problem: StandardForm, settings: Settings) -> Session:
        rows, sense, n_bounds = _layout(problem)
        upper, lower = _sides(problem, n_bounds)
        model = daqp.Model()
        model.settings = DAQP.options(settings)
        setup_flag, _ = model.setup(problem.P, problem.q.copy(), rows, upper, lower, sense)
        if setup_flag < 0:
            return super().set_up(problem, settings)
        changes = Changes(problem)

        def solve(new: StandardForm) -> Answer:
            changed = changes.since_last(new)
            P = q = rows = upper = lower = None  # DAQP keeps a part that is given as None
            if changed.P:
                P = new.P
            if changed.rows:
                rows, _, _ = _layout(new)
            if changed.cost or changed.P:
                q = new.q
            if changed.rhs or changed.bounds or changed.P or changed.rows:
                upper, lower = _sides(new, n_bounds)
            if model.update(P, q, rows, upper, lower) < 0:
                return self.solve(new, settings, None)
            x, _, flag, info = model.solve()
            return _answer(x, flag, info, n_bounds, new.h.size)

        return solve

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        G, H = map(np.ascontiguousarray, batch)
        n = G.shape[1]
        if H.shape[1] != len(G):  # `update` would read past the end
            raise ValueError(f"{H.shape[1]} sides were given for {len(G)} rows")
        model = daqp.Model()
        model.setup(np.eye(n), np.zeros(n), G, H[0].copy())
        model.settings = DAQP.options(settings)
        x = np.empty((len(H), n))
        z = np.zeros(H.shape)
        iterations = 0
        seconds = 0.0
        # Each QP starts from the active set of the QP before, which beats the last time step's.
        for i, h in enumerate(H):
            model.update(bupper=h)
            x[i], _, flag, info = model.solve()
            if flag != OPTIMAL:
                return self._solve_batch_cold(batch, settings)
            z[i] = info["lam"]
            iterations += info["iterations"]
            seconds += info["solve_time"]
        return Answer(
            Status.SOLVED, x, z, iterations=iterations, message="optimal", seconds=seconds
        )

    def _solve_batch_cold(self, batch: Batch, settings: Settings) -> Answer:
        """Solve each QP from nothing, so that no inherited active set is what fails the batch."""
        return batch.gather(
            self.solve(batch.member(i), settings, None) for i in range(len(batch.H))
        )


def _layout(problem: StandardForm) -> tuple[Array, Any, int]:
    """The rows of G and A, the `sense` of each constraint, and the number of bounds.

    DAQP orders the constraints as bounds, inequalities, equalities. Every variable has a bound, or
    none has.
    """
    _, q, G, h, A, b, lb, ub = problem
    n_bounds = 0
    if lb.max() > -np.inf or ub.min() < np.inf:
        n_bounds = q.size
    sense = np.zeros(n_bounds + h.size + b.size, np.intc)
    sense[n_bounds + h.size :] = EQUALITY
    rows = np.vstack([G, A]) if b.size else G
    return rows, sense, n_bounds


def _sides(problem: StandardForm, n_bounds: int) -> tuple[Array, Array]:
    """The constraints' upper and lower sides, in new arrays, since DAQP misreads a strided one."""
    upper = np.concatenate([problem.ub[:n_bounds], problem.h, problem.b])
    lower = upper.copy()
    lower[:n_bounds] = problem.lb[:n_bounds]
    lower[n_bounds : n_bounds + problem.h.size] = -np.inf
    return upper, lower


def _answer(x: Array, flag: int, info: dict[str, Any], n_bounds: int, inequalities: int) -> Answer:
    """An answer from what DAQP returns. After a negative exit flag, it has no x."""
    status, message = _ENDINGS.get(flag) or (Status.ERROR, f"exit flag {flag}")
    seconds = info.get("setup_time", 0.0) + info["solve_time"]
    if flag < 0:
        return Answer(status, iterations=info["iterations"], message=message, seconds=seconds)
    multipliers = info["lam"]
    first_equality = n_bounds + inequalities
    z_box = multipliers[:n_bounds] if n_bounds else None
    z = multipliers[n_bounds:first_equality]
    y = multipliers[first_equality:]
    return Answer(status, x, z, y, z_box, info["iterations"], message, seconds)
