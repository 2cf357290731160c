"""`cvxpy_solver`: our solvers as an instance of CVXPY's QpSolver."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solution import failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from qpcorrect.programs.plugins import NotAConvexQP, Plugin, find_plugin
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.settings import accepts

from .model import statement_of

# CVXPY's status for each of ours that comes with an x.
_WITH_AN_ANSWER = {
    Status.SOLVED: cp.OPTIMAL,
    Status.INACCURATE: cp.OPTIMAL_INACCURATE,
    Status.ITERATION_LIMIT: cp.USER_LIMIT,
    Status.TIME_LIMIT: cp.USER_LIMIT,
}
# CVXPY's status for a claim that there is no optimum, by whether its proof was checked.
_WITH_NO_OPTIMUM = {
    (Status.INFEASIBLE, True): cp.INFEASIBLE,
    (Status.INFEASIBLE, False): cp.INFEASIBLE_INACCURATE,
    (Status.UNBOUNDED, True): cp.UNBOUNDED,
    (Status.UNBOUNDED, False): cp.UNBOUNDED_INACCURATE,
}


@accepts()
def cvxpy_solver(
    solver: str = "auto",
    *,
    tol: float = QP.tol,
    max_iter: int | None = None,
    options: Mapping[str, Any] | None = None,
    refine: bool | None = None,
) -> Any:
    """One of our solvers, to pass to CVXPY as ``solver=``.

    The status is ``optimal`` only if the answer is verified, and ``solver_stats.extra_stats``
    holds our `Solution`. While the matrices stay the same, the solver keeps its set-up and starts
    from its last answer, unless ``warm_start=False``. Equal arguments give the same instance.

    Args:
        solver, tol, max_iter, options, refine: As for `solve`.

    >>> import cvxpy as cp
    >>> w = cp.Variable(2)
    >>> model = cp.Problem(cp.Minimize(cp.sum_squares(w - 1)), [cp.sum(w) <= 1])
    >>> print(round(model.solve(solver=qc.cvxpy_solver("auto")), 9), model.status)
    0.5 optimal
    """
    return instance_for(find_plugin(solver, tol, max_iter, options, refine))


class CvxpySolver(QpSolver):  # type: ignore[misc]
    """A plug-in, as CVXPY calls it."""

    BOUNDED_VARIABLES = True

    def __init__(self, plugin: Plugin) -> None:
        super().__init__()
        self.plugin = plugin

    def __repr__(self) -> str:
        return f"qc.cvxpy_solver({self.plugin.arguments()})"

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(cvxpy_solver, **self.plugin.keywords()), (self.plugin.plan.solver,)

    def name(self) -> str:
        return f"qpcorrect({self.plugin.arguments()})"

    def import_solver(self) -> None:
        """The backend has been loaded already."""

    def cite(self, data: Any) -> str:
        return "@software{qpcorrect, title = {qpcorrect}, author = {{The qpcorrect developers}}}"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Solution:
        options = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        try:
            ours = self.plugin.with_options(options).solve(statement_of(data), not warm_start)
        except NotAConvexQP as error:
            raise cp.SolverError(f"{self.name()} refuses the problem: {error}") from None
        if verbose:
            print(f"qpcorrect: {ours.status} by {ours.solver} in {ours.iterations} iterations")
        return ours

    def invert(self, ours: Solution, inverse_data: Any) -> Any:
        facts = {
            cp.settings.SOLVE_TIME: ours.seconds,
            cp.settings.NUM_ITERS: ours.iterations,
            cp.settings.EXTRA_STATS: ours,
        }
        if (ours.status, ours.certified) in _WITH_NO_OPTIMUM:
            status = _WITH_NO_OPTIMUM[ours.status, ours.certified]
            return failure_solution(status, facts, self._duals(ours, inverse_data))
        if ours.status not in _WITH_AN_ANSWER or ours.x is None or ours.z is None:
            raise cp.SolverError(f"{self.name()} ended as {ours.status}: {ours.message}")
        return CvxpySolution(
            _WITH_AN_ANSWER[ours.status],
            ours.objective + inverse_data[cp.settings.OFFSET],
            {inverse_data[self.VAR_ID]: np.array(ours.x)},
            self._duals(ours, inverse_data),
            facts,
        )

    def _duals(self, ours: Solution, inverse_data: Any) -> dict[int, Any]:
        """The multipliers, or the certificate of infeasibility, by the id of each constraint."""
        duals: dict[int, Any] = {}
        for multipliers, kind in (ours.y, self.EQ_CONSTR), (ours.z, self.NEQ_CONSTR):
            if multipliers is not None:
                duals |= get_dual_values(multipliers, extract_dual_value, inverse_data[kind])
        return duals


@cache
def instance_for(plugin: Plugin) -> CvxpySolver:
    """CVXPY keys its cache on the instance, and would compile the model again for a new one."""
    return CvxpySolver(plugin)
