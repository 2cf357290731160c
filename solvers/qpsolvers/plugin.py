"""`qpsolvers_solver`: our solvers under a name that qpsolvers knows."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import qpsolvers
from qpsolvers.solvers import solve_function

from qpcorrect.programs.plugins import NotAConvexQP, Plugin, find_plugin
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Status
from qpcorrect.settings import accepts

from .calls import statement_of

PLUGINS: dict[str, Plugin] = {}  # by the names that are registered with qpsolvers


class RefusedProblem(qpsolvers.ProblemError):  # type: ignore[misc]
    """The problem is no convex QP, or its data are wrong."""


class _Name(str):
    """The name of a plug-in. Sent to another process, it registers the plug-in there too."""

    def __reduce__(self) -> tuple[Any, ...]:
        plugin = PLUGINS[self]
        return partial(qpsolvers_solver, **plugin.keywords()), (plugin.plan.solver,)


@accepts()
def qpsolvers_solver(
    solver: str = "auto",
    *,
    tol: float = QP.tol,
    max_iter: int | None = None,
    options: Mapping[str, Any] | None = None,
    refine: bool | None = None,
) -> str:
    """Register one of our solvers with qpsolvers, and return the name to pass as ``solver=``.

    An answer is `found` only if it is verified, and ``extras["solution"]`` holds our `Solution`.
    While the matrices stay the same, the solver keeps its set-up and starts from its last answer.
    `initvals` is not used. Equal arguments give the same name.

    Args:
        solver, tol, max_iter, options, refine: As for `solve`.

    >>> import qpsolvers
    >>> name = qc.qpsolvers_solver("active-set")
    >>> qpsolvers.solve_qp(np.eye(2), np.array([-2.0, 1]), lb=np.zeros(2), solver=name)
    array([2., 0.])
    """
    return register(find_plugin(solver, tol, max_iter, options, refine))


def register(plugin: Plugin) -> str:
    """The plug-in's name in qpsolvers."""
    for name, known in PLUGINS.items():
        if known is plugin:
            return name
    name = _Name(f"qpcorrect({plugin.arguments()})")
    solve_function[name] = partial(_solve_problem, plugin)
    PLUGINS[name] = plugin
    return name


def _solve_problem(
    plugin: Plugin, problem: Any, initvals: Any = None, verbose: bool = False, **options: Any
) -> Any:
    try:
        ours = plugin.with_options(options).solve(statement_of(problem))
    except NotAConvexQP as error:
        raise RefusedProblem(str(error)) from None
    if verbose:
        print(f"qpcorrect: {ours.status} by {ours.solver} in {ours.iterations} iterations")
    solution = qpsolvers.Solution(problem)
    solution.found = ours.status is Status.SOLVED
    solution.extras = {"status": ours.status.value, "solution": ours}
    solution.solve_time = ours.seconds
    if solution.found:
        has_bounds = problem.lb is not None or problem.ub is not None
        solution.obj = ours.objective
        solution.x = np.array(ours.x)  # the solver may start from its own array next time
        solution.z = ours.z
        solution.y = ours.y
        solution.z_box = ours.z_box if has_bounds else np.empty(0)
    return solution
