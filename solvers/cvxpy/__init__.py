"""CVXPY, a modelling language.

`backend` solves our QPs through it, and `plugin` solves its QPs with our solvers. `model` and
`problem` make a QP of a model, and `calls` records a program's calls and makes them again.
"""

from collections.abc import Mapping, Sequence
from functools import wraps
from importlib import import_module
from typing import Any

from qpcorrect.errors import first_line
from qpcorrect.programs.capturing.recorder import Recorder
from qpcorrect.programs.capturing.records import Call, Kind
from qpcorrect.programs.wrappers import Redirection, Wrapper
from qpcorrect.runtime.patching import Patches

from . import calls
from .model import is_qp_solve, keywords_of, with_solver

_NOT_FOR_SOLVING = "diffcp", "cuopt"  # one differentiates, and the other may call a server


class _Cvxpy(Wrapper):
    name = "cvxpy"
    title = "CVXPY"
    problem_class = "Problem"
    compiles_models = True

    def as_problem(self, given: Any) -> Any:
        from .problem import from_cvxpy

        return from_cvxpy(given)

    def solvers(self) -> list[str]:
        return list(import_module("cvxpy.reductions.solvers.defines").INSTALLED_SOLVERS)

    def solvers_to_try(self) -> list[str]:
        return [name for name in super().solvers_to_try() if name not in _NOT_FOR_SOLVING]

    def spelling(self, solver: str) -> str:
        return solver.upper()

    def argument_for(self, plugin: Any) -> Any:
        from .plugin import instance_for

        return instance_for(plugin)

    def plugin_behind(self, argument: Any) -> Any:
        return getattr(argument, "plugin", None)

    def is_solver_object(self, argument: Any) -> bool:
        return hasattr(argument, "solve_via_data")

    def redirect(self, module: Any, redirection: Redirection) -> None:
        original = module.Problem.solve

        def redirected(model: Any, *arguments: Any, **keywords: Any) -> Any:
            given = keywords_of(arguments, keywords)
            solver = redirection.solver_for(self) if is_qp_solve(model, given) else None
            if solver is not None:
                try:
                    return original(model, **with_solver(given, solver, redirection.options))
                except module.SolverError as error:  # as if CVXPY compiles the model with cones
                    redirection.leave_alone(self.name, first_line(error))
            return original(model, *arguments, **keywords)

        solve = wraps(original)(redirection.outermost(redirected, original))
        redirection.replace(module.Problem, "solve", solve)

    def watch(self, module: Any, recorder: Recorder, patches: Patches) -> None:
        calls.watch(module, recorder, patches)

    def repeatable(self, recorded: Sequence[Call]) -> list[Call | None]:
        return list(calls.with_models(recorded))

    def repeat(self, call: Call, solver: Any, options: Mapping[str, Any]) -> bool:
        return calls.repeat(call, solver, options)

    def warm_up(self, solver: Any, options: Mapping[str, Any]) -> None:
        import cvxpy as cp

        x = cp.Variable(1)
        cp.Problem(cp.Minimize(cp.sum_squares(x + 1)), [x >= 0]).solve(solver=solver, **options)

    def how_to_save_its_time(self, seconds: Sequence[float]) -> str:
        if seconds[Kind.FRESH] > seconds[Kind.REUSED]:
            return (
                "CVXPY compiles a new model for each call, which no solver can help. Build the "
                "model once, with a cp.Parameter for what changes."
            )
        if seconds[Kind.FIRST] > seconds[Kind.REUSED]:
            return "CVXPY's part is compiling the model. Fewer, larger expressions compile faster."
        return (
            "To save CVXPY's part, see that model.is_dpp() holds, or state the matrices yourself "
            "and keep them in a qc.Workspace."
        )


CVXPY = _Cvxpy()
