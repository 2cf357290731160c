"""CVXPY, with Clarabel unless another of its solvers is named."""

from collections.abc import Mapping
from functools import cache
from math import nan
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array
from qpcorrect.qp.backend import Abilities, Answer, Backend, Batch, Settings
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

from .common.advice import keywords_of, with_library
from .common.distant_rows import CappingBackend, solve_capped
from .common.quiet import without_warnings
from .common.statuses import read_status

_STATUSES = {
    "optimal": Status.SOLVED,
    "optimal_inaccurate": Status.INACCURATE,
    "infeasible": Status.INFEASIBLE,
    "infeasible_inaccurate": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "unbounded_inaccurate": Status.UNBOUNDED,
    "user_limit": Status.ITERATION_LIMIT,  # it still returns an x
}
_LINEAR_ONLY = {"SCIPY", "GLPK", "GLPK_MI", "CBC", "GLOP", "PDLP"}


class Cvxpy(CappingBackend):
    """`seconds` includes CVXPY's conversion, and `solver_seconds` is the solver's share."""

    package = "cvxpy"
    abilities = Abilities(sparse=True, lazy=("batch", "kronecker"), probe_options=True)

    def __init__(self, library: str = "clarabel") -> None:
        self.library = library

    def version(self) -> str:
        return with_library(super().version(), self.library)

    def variants(self) -> Mapping[str, Backend]:
        return _variants()

    def prepare(self, structure: str) -> None:
        one = np.ones((1, 1))
        self.solve_batch(Batch(one, one), Settings(1e-6, 1e-6, None, {}), None)

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        P, q, G, h, A, b, lb, ub = problem
        x = cp.Variable(q.size)
        low, high = np.flatnonzero(lb > -np.inf), np.flatnonzero(ub < np.inf)
        parts = {
            "z": G @ x <= h if h.size else None,
            "y": A @ x == b if b.size else None,
            "low": x[low] >= lb[low] if low.size else None,
            "high": x[high] <= ub[high] if high.size else None,
        }
        given = {name: part for name, part in parts.items() if part is not None}
        objective = cp.quad_form(x, sparse.csc_matrix(P), assume_PSD=True) / 2 + q @ x
        constraints = list(given.values()) or [0 * x[0] <= 1]  # SCS insists on one
        answer = self._run(cp.Problem(cp.Minimize(objective), constraints), x, settings)
        duals = {name: part.dual_value for name, part in given.items()}
        if all(dual is not None for dual in duals.values()):
            answer.z, answer.y, answer.z_box = duals.get("z"), duals.get("y"), np.zeros(q.size)
            answer.z_box[high] += duals.get("high", 0.0)
            answer.z_box[low] -= duals.get("low", 0.0)
        return answer

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        """The right-hand side is a parameter, so the problem is compiled once."""
        x, side = cp.Variable(batch.G.shape[1]), cp.Parameter(len(batch.G))
        constraint = batch.G @ x <= side
        model = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2), [constraint])

        def solve_for(h: Array) -> Answer:
            side.value = h
            answer = self._run(model, x, settings)
            answer.z = constraint.dual_value
            return answer

        return batch.gather(solve_capped(solve_for, h) for h in batch.H)

    def _run(self, model: Any, x: Any, settings: Settings) -> Answer:
        """It takes CVXPY's steps one by one, since `solve` would hide the library's own status."""
        keywords = keywords_of(self.library, settings)
        with without_warnings():
            data, chain, inverse = model.get_problem_data(
                self.library.upper(), solver_opts=dict(keywords)
            )
            passed_on = getattr(chain.solver, "ALLOWED_SOLVER_OPTS", settings.options)
            if dropped := set(settings.options) - set(passed_on):
                return Answer(Status.ERROR, message=f"CVXPY would drop {', '.join(dropped)}")
            raw = chain.solve_via_data(model, data, False, False, keywords)
            found = chain.invert(raw, inverse)
            words = _own_words(self.library, raw) or found.status
            answer = Answer(_STATUSES.get(found.status, Status.ERROR), message=words)
            if answer.status is not Status.SOLVED and words != found.status:
                answer.status = read_status(words)
            if found.status in _STATUSES:
                model.unpack(found)
                answer.x = x.value
        answer.iterations, answer.seconds = (
            found.attr.get("num_iters") or 0,
            found.attr.get("solve_time") or nan,
        )
        return answer


def _own_words(library: str, raw: Any) -> str:
    """The status in a library's raw result, or nothing if its form is not known."""
    if library == "daqp":
        from .daqp import EXITS

        return str(EXITS.get(raw[2], (Status.ERROR,))[0])
    if isinstance(raw, dict):
        return str(raw.get("model_status") or raw.get("info", {}).get("status", ""))
    return str(getattr(getattr(raw, "info", raw), "status", ""))


@cache
def _variants() -> dict[str, Backend]:
    names = sorted(name.lower() for name in cp.installed_solvers() if name not in _LINEAR_ONLY)
    return {name: Cvxpy(name) for name in names}
