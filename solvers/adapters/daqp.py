"""DAQP, a dual active-set method on an LDLᵀ factorisation."""

from collections.abc import Iterator
from typing import Any

import daqp
import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.qp.backend import Abilities, Answer, Backend, Batch, Settings
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

_ACTIVE, _AT_LOWER, _EQUALITY = 1, 2, 5  # bits of `sense`
_EXITS = {
    1: (Status.SOLVED, "optimal"),
    2: (Status.INACCURATE, "optimal, with softened constraints"),
    -1: (Status.INFEASIBLE, "infeasible"),
    -2: (Status.ERROR, "cycling detected"),  # it happens on feasible, degenerate problems
    -3: (Status.UNBOUNDED, "unbounded"),
    -4: (Status.ITERATION_LIMIT, "iteration limit reached"),
    -5: (Status.UNSUPPORTED, "P is not positive definite"),
    -6: (Status.INFEASIBLE, "the equalities are overdetermined"),
    -7: (Status.TIME_LIMIT, "time limit reached"),
}
_OPTIONS = (
    *("primal_tol", "dual_tol", "zero_tol", "pivot_tol", "progress_tol", "sing_tol", "cycle_tol"),
    *("iter_limit", "eps_prox", "eta_prox", "refactor_tol", "eq_reduction"),
)


class Daqp(Backend):
    package = "daqp"
    abilities = Abilities(warm_start=True, options=_OPTIONS, probe_options=True)

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        P, q, G, h, A, b, lb, ub = problem
        boxed = q.size if lb.max() > -np.inf or ub.min() < np.inf else 0  # bounds come first
        m = boxed + h.size
        upper = np.concatenate([ub[:boxed], h, b])  # contiguous, or DAQP misreads it
        lower = np.concatenate([lb[:boxed], np.full(h.size, -np.inf), b])
        sense = np.zeros(upper.size, np.intc)
        sense[m:] = _EQUALITY
        rows = np.vstack([G, A]) if b.size else G
        if start is not None and start.z is not None:
            sense[boxed:m] = start.z > 0
            if boxed and start.z_box is not None:
                sense[:boxed] = (start.z_box != 0) * _ACTIVE + (start.z_box < 0) * _AT_LOWER
        x, _, flag, info = daqp.solve(P, q, rows, upper, lower, sense, **_keywords(settings))
        if flag == -6 and start is not None:  # the guessed rows were dependent, not the problem's
            return self.solve(problem, settings, None)
        answer = _answer(x, flag, info)
        if answer.z is not None:
            lam = answer.z
            answer.z, answer.y, answer.z_box = lam[boxed:m], lam[m:], lam[:boxed] if boxed else None
        return answer

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        G, H = map(np.ascontiguousarray, batch)
        n = G.shape[1]
        if H.shape[1] != len(G):  # `update` would read past the end
            raise ValueError(f"{H.shape[1]} sides were given for {len(G)} rows")
        model = daqp.Model()
        model.setup(np.eye(n), np.zeros(n), G, H[0].copy())
        model.settings = _keywords(settings)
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


def _keywords(settings: Settings) -> dict[str, Any]:
    # With the default sing_tol, nearly parallel rows are called infeasible.
    keywords = {"primal_tol": settings.primal_tol / 2, "sing_tol": 1e-15}
    keywords["eta_prox"] = settings.dual_tol / 10
    if settings.max_iter is not None:
        keywords["iter_limit"] = settings.max_iter
    return keywords | dict(settings.options)


def _answer(x: Array, flag: int, info: dict[str, Any]) -> Answer:
    status, message = _EXITS.get(flag, (Status.ERROR, f"exit flag {flag}"))
    answer = Answer(status, iterations=info["iterations"], message=message)
    answer.seconds = info["setup_time"] + info["solve_time"]
    if flag > 0:
        answer.x, answer.z = x, info["lam"]
    return answer
