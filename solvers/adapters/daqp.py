"""DAQP, a dual active-set method on an LDLᵀ factorisation."""

from collections.abc import Iterator
from typing import Any

import daqp
import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.qp.backend import Abilities, Answer, Batch, Session, Settings, Span
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

from .common.advice import keywords_of
from .common.library import Changes, Library

_ACTIVE, _AT_LOWER, _EQUALITY = 1, 2, 5  # bits of `sense`
EXITS = {
    1: (Status.SOLVED, "optimal"),
    2: (Status.INACCURATE, "optimal, with softened constraints"),
    4: (Status.INACCURATE, "optimal, but inexact"),
    -1: (Status.INFEASIBLE, "infeasible"),
    -2: (Status.ERROR, "cycling detected"),  # it happens on feasible, degenerate problems
    -3: (Status.UNBOUNDED, "unbounded"),
    -4: (Status.ITERATION_LIMIT, "iteration limit reached"),
    -5: (Status.UNSUPPORTED, "P is not positive definite"),
    -6: (Status.INFEASIBLE, "the equalities are overdetermined"),
    -7: (Status.TIME_LIMIT, "time limit reached"),
    -8: (Status.UNSUPPORTED, "this kind of problem is not supported"),
}
OPTIONS = (
    *("primal_tol", "dual_tol", "zero_tol", "pivot_tol", "progress_tol", "sing_tol", "cycle_tol"),
    *("iter_limit", "eps_prox", "eta_prox", "refactor_tol", "eq_reduction", "time_limit"),
)


class Daqp(Library):
    package = library = "daqp"
    abilities = Abilities(warm_start=True, round_size=64, options=OPTIONS, probe_options=True)
    tunable = {
        "eps_prox": [-1e-6, -1e-4, -1e-2],
        "eq_reduction": [-1, 0, 1],
        "pivot_tol": Span(1e-10, 1e-4),
    }

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        rows, sense, boxed = _layout(problem)
        if start is not None and start.z is not None:
            sense[boxed : boxed + problem.h.size] = start.z > 0
            if boxed and start.z_box is not None:
                sense[:boxed] = (start.z_box != 0) * _ACTIVE + (start.z_box < 0) * _AT_LOWER
        sides, keywords = _sides(problem, boxed), keywords_of("daqp", settings)
        x, _, flag, info = daqp.solve(problem.P, problem.q, rows, *sides, sense, **keywords)
        if flag == -6 and start is not None:  # the guessed rows were dependent, not the problem's
            return self.solve(problem, settings, None)
        return _answer(x, flag, info, boxed, problem.h.size)

    def set_up(self, problem: StandardForm, settings: Settings) -> Session:
        (rows, sense, boxed), model, changes = _layout(problem), daqp.Model(), Changes(problem)
        model.settings = keywords_of("daqp", settings)
        if model.setup(problem.P, problem.q.copy(), rows, *_sides(problem, boxed), sense)[0] < 0:
            return super().set_up(problem, settings)

        def solve(new: StandardForm) -> Answer:
            cost, rows, bounds = changes.cost_rows_bounds(new)
            upper, lower = _sides(new, boxed) if rows or bounds else (None, None)
            if model.update(None, new.q if cost else None, None, upper, lower) < 0:
                return self.solve(new, settings, None)
            x, _, flag, info = model.solve()
            return _answer(x, flag, info, boxed, new.h.size)

        return solve

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        G, H = map(np.ascontiguousarray, batch)
        n = G.shape[1]
        if H.shape[1] != len(G):  # `update` would read past the end
            raise ValueError(f"{H.shape[1]} sides were given for {len(G)} rows")
        model = daqp.Model()
        model.setup(np.eye(n), np.zeros(n), G, H[0].copy())
        model.settings = keywords_of("daqp", settings)
        # Each row starts from the active set of the row before, which beats the last time step's.
        x, z, iterations, seconds = np.empty((len(H), n)), np.zeros(H.shape), 0, 0.0
        for i, h in enumerate(H):
            model.update(bupper=h)
            x[i], _, flag, info = model.solve()
            if flag != 1:
                return batch.gather(self._one_by_one(batch, settings))
            z[i] = info["lam"]
            iterations += info["iterations"]
            seconds += info["solve_time"]
        return Answer(Status.SOLVED, x, z, None, None, iterations, "optimal", seconds)

    def _one_by_one(self, batch: Batch, settings: Settings) -> Iterator[Answer]:
        """Cold starts, so that an inherited active set is not what fails the batch."""
        return (self.solve(batch.member(i), settings, None) for i in range(len(batch.H)))


def _layout(problem: StandardForm) -> tuple[Array, Any, int]:
    """The rows, `sense`, and the number of bounds, which come first."""
    _, q, G, h, A, b, lb, ub = problem
    boxed = q.size if lb.max() > -np.inf or ub.min() < np.inf else 0
    sense = np.zeros(boxed + h.size + b.size, np.intc)
    sense[boxed + h.size :] = _EQUALITY
    return np.vstack([G, A]) if b.size else G, sense, boxed


def _sides(problem: StandardForm, boxed: int) -> tuple[Array, Array]:
    """Upper and lower, in new arrays: DAQP misreads one that is not contiguous."""
    upper = np.concatenate([problem.ub[:boxed], problem.h, problem.b])
    lower = upper.copy()
    lower[:boxed], lower[boxed : boxed + problem.h.size] = problem.lb[:boxed], -np.inf
    return upper, lower


def _answer(x: Array, flag: int, info: dict[str, Any], boxed: int, inequalities: int) -> Answer:
    status, message = EXITS.get(flag) or (Status.ERROR, f"exit flag {flag}")
    seconds = info.get("setup_time", 0.0) + info["solve_time"]
    if flag < 0:
        return Answer(status, iterations=info["iterations"], message=message, seconds=seconds)
    lam, m = info["lam"], boxed + inequalities
    return Answer(
        status,
        x,
        lam[boxed:m],
        lam[m:],
        lam[:boxed] if boxed else None,
        info["iterations"],
        message,
        seconds,
    )
