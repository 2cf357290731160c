"""The backend that calls CVXPY, with Clarabel unless another of its solvers is named."""

from collections.abc import Mapping
from functools import cache
from math import nan
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array
from qpcorrect.qp.backend import Abilities, Answer, Backend, Batch
from qpcorrect.qp.libraries.library import library_named
from qpcorrect.qp.options import Settings
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

from ..common.adapter import CappingAdapter, read_status, solve_capped
from ..common.options import WatchedOptions
from ..common.quiet import without_warnings

_STATUSES = {
    "optimal": Status.SOLVED,
    "optimal_inaccurate": Status.INACCURATE,
    "infeasible": Status.INFEASIBLE,
    "infeasible_inaccurate": Status.INFEASIBLE,
    "infeasible_or_unbounded": Status.INFEASIBLE,  # a claim that is checked like any other
    "unbounded": Status.UNBOUNDED,
    "unbounded_inaccurate": Status.UNBOUNDED,
    "user_limit": Status.ITERATION_LIMIT,  # it still returns an x
}
_WRAPPER_KEYWORDS = {"backend", "max_iters", "highs_options", "polish"}
_LINEAR_ONLY = {"SCIPY", "GLPK", "GLPK_MI", "CBC", "GLOP", "PDLP"}


class Cvxpy(CappingAdapter):
    """A library through CVXPY, whose conversion counts in `seconds` but not `solver_seconds`."""

    package = "cvxpy"
    abilities = Abilities(sparse=True, lazy=("batch", "kronecker"), probe_options=True)

    def __init__(self, library: str = "clarabel") -> None:
        self._record = library_named(library)

    def variants(self) -> Mapping[str, Backend]:
        return _variants()

    def prepare(self, structure: str) -> None:
        one = np.ones((1, 1))
        self.solve_batch(Batch(one, one), Settings(1e-6, 1e-6, None, {}), None)

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        P, q, G, h, A, b, lb, ub = problem
        x = cp.Variable(q.size)
        with_lb = np.flatnonzero(lb > -np.inf)
        with_ub = np.flatnonzero(ub < np.inf)
        constraints = {}  # by the name of their multipliers
        if h.size:
            constraints["z"] = G @ x <= h
        if b.size:
            constraints["y"] = A @ x == b
        if with_lb.size:
            constraints["z_lb"] = x[with_lb] >= lb[with_lb]
        if with_ub.size:
            constraints["z_ub"] = x[with_ub] <= ub[with_ub]
        stated = list(constraints.values())
        if not stated:  # SCS insists on a constraint
            stated = [0 * x[0] <= 1]
        objective = cp.quad_form(x, sparse.csc_matrix(P), assume_PSD=True) / 2 + q @ x
        answer = self._solve_model(cp.Problem(cp.Minimize(objective), stated), x, settings)

        duals = {name: constraint.dual_value for name, constraint in constraints.items()}
        if all(dual is not None for dual in duals.values()):
            answer.z = duals.get("z")
            answer.y = duals.get("y")
            answer.z_box = np.zeros(q.size)
            answer.z_box[with_ub] += duals.get("z_ub", 0.0)
            answer.z_box[with_lb] -= duals.get("z_lb", 0.0)
        return answer

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        """Solve a batch as one model, compiled once, whose right-hand side is a parameter."""
        x = cp.Variable(batch.G.shape[1])
        rhs = cp.Parameter(len(batch.G))
        constraint = batch.G @ x <= rhs
        model = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2), [constraint])

        def solve_for(h: Array) -> Answer:
            rhs.value = h
            answer = self._solve_model(model, x, settings)
            answer.z = constraint.dual_value
            return answer

        return batch.gather(solve_capped(solve_for, h) for h in batch.H)

    def _solve_model(self, model: Any, x: Any, settings: Settings) -> Answer:
        """Solve a model for its variable x. The multipliers are left in its constraints.

        CVXPY's steps are taken one by one, since `model.solve` would hide the library's status.
        """
        options = WatchedOptions(self._record.options(settings))
        with without_warnings("cvxpy", self._record.module):
            data, chain, inverse_data = model.get_problem_data(
                self.library.upper(), solver_opts=self._record.options(settings)
            )
            raw = chain.solve_via_data(
                model, data, warm_start=False, verbose=False, solver_opts=options
            )
            dropped = self._dropped(settings.options, options.asked, chain.solver)
            if dropped:
                return Answer(Status.ERROR, message=f"CVXPY would drop {', '.join(dropped)}")
            result = chain.invert(raw, inverse_data)
            message = self._record.status_in_cvxpy(raw) or _usual_status(raw) or result.status
            status = _STATUSES.get(result.status, Status.ERROR)
            if status is not Status.SOLVED and message != result.status:
                status = read_status(message)
            answer = Answer(status, message=message)
            if result.status in _STATUSES:
                model.unpack(result)
                answer.x = x.value
        answer.iterations = result.attr.get("num_iters") or 0
        answer.seconds = result.attr.get("solve_time") or nan
        return answer

    def _dropped(self, options: Mapping[str, Any], asked: set[str], interface: Any) -> list[str]:
        """The options that CVXPY's interface did not pass on, or that the library passed over."""
        passed_on = set(getattr(interface, "ALLOWED_SOLVER_OPTS", asked))
        unknown = set(self._record.unknown_options(options)) - _WRAPPER_KEYWORDS
        return [name for name in options if name not in passed_on or name in unknown]


def _usual_status(raw: Any) -> str:
    """The status where most libraries have it in their raw result, or ""."""
    if isinstance(raw, dict):
        return str(raw.get("model_status") or raw.get("info", {}).get("status", ""))
    info = getattr(raw, "info", raw)
    return str(getattr(info, "status", ""))


@cache
def _variants() -> dict[str, Backend]:
    names = sorted(name.lower() for name in cp.installed_solvers() if name not in _LINEAR_ONLY)
    return {name: Cvxpy(name) for name in names}
