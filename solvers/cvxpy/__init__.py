"""CVXPY, a modelling language.

`backend` solves our QPs through it, and `plugin` solves its QPs with our solvers. `model` and
`problem` make a QP of a model, and `calls` records a program's calls and makes them again.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import wraps
from importlib import import_module
from typing import Any

from qpcorrect.errors import first_line
from qpcorrect.programs.capturing.modelling import Modeller
from qpcorrect.programs.capturing.recorder import Recorder
from qpcorrect.programs.capturing.records import Call
from qpcorrect.programs.wrappers import Redirection, Wrapper
from qpcorrect.runtime.patching import Patches

from . import calls
from .model import is_qp_solve, keywords_of, with_solver

_NOT_FOR_SOLVING = "diffcp", "cuopt"  # one differentiates, and the other may call a server

_MANY_PIECES = 10  # constraints or terms; so many are usually made in a loop
_KEEP_THE_MODEL = (
    "Make the cp.Problem once, with a cp.Parameter for each array that changes. Then only set "
    "their .value, and solve it again. Multiply no parameter by another: compute such a product in "
    "NumPy, and make it a parameter."
)
_FOLLOW_THE_RULES = (
    "CVXPY can keep what it has compiled only if no parameter is multiplied by another, or divides "
    "anything. Compute such a factor in NumPy, and make it a parameter of its own."
)
_AVOID_QUAD_FORM = (
    "Write cp.quad_form(e, Q) as cp.sum_squares(L.T @ e), with L = np.linalg.cholesky(Q), since a "
    "quad_form with a parameter in it is compiled anew at each call."
)
_VECTORISE = (
    "In place of a loop, write vector expressions, such as X[:, 1:] == A @ X[:, :-1], and one "
    "cp.sum_squares of a whole matrix."
)


class _Cvxpy(Wrapper, Modeller):
    name = "cvxpy"
    title = "CVXPY"
    problem_class = "Problem"
    compiles_models = True

    def as_problem(self, given: Any) -> Any:
        from .problem import from_cvxpy

        return from_cvxpy(given)

    def linear_part(self, given: Any) -> Any:
        from .problem import linear_part

        return linear_part(given)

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
            target = redirection.target_for(self) if is_qp_solve(model, given) else None
            if target is not None:
                try:
                    return original(model, **with_solver(given, *target))
                except module.SolverError as error:  # as if CVXPY compiles the model with cones
                    redirection.leave_alone(self.name, first_line(error))
            return original(model, *arguments, **keywords)

        solve = wraps(original)(redirection.outermost(redirected, original))
        redirection.replace(module.Problem, "solve", solve)

    def watch(self, module: Any, recorder: Recorder, patches: Patches) -> None:
        calls.watch(module, recorder, patches)

    def repeatable(self, recorded: Sequence[Call]) -> list[Call | None]:
        return list(calls.with_models(recorded))

    def repeat(self, call: Call, user: object) -> bool:
        return calls.repeat(call, user)

    def warm_up(self, solver: Any, options: Mapping[str, Any]) -> None:
        import cvxpy as cp

        x = cp.Variable(1)
        cp.Problem(cp.Minimize(cp.sum_squares(x + 1)), [x >= 0]).solve(solver=solver, **options)

    def solve_methods(self, module: Any) -> Iterable[type]:
        return [module.Problem]

    def structure(self, model: Any) -> Hashable:
        return tuple(part.shape for part in (*model.variables(), *model.constraints))

    def compiles_again(self, owner: Any, model: Any) -> bool:
        return model._cache.param_prog is None

    def how_to_keep(self, model: Any, is_new: bool) -> str:
        sentences = [_KEEP_THE_MODEL if is_new else _FOLLOW_THE_RULES]
        has_quad_form = any(atom.__name__ == "QuadForm" for atom in model.atoms())
        if has_quad_form and not (is_new and _keeps_quad_forms()):
            sentences.append(_AVOID_QUAD_FORM)
        if len(model.constraints) >= _MANY_PIECES or _terms_of(model) >= _MANY_PIECES:
            sentences.append(_VECTORISE)
        return " ".join(sentences)


def _keeps_quad_forms() -> bool:
    """Whether CVXPY can compile a quad_form with a parameter in it just once, as 1.10 does."""
    return hasattr(import_module("cvxpy.settings"), "DIFFENGINE_CANON_BACKEND")


def _terms_of(model: Any) -> int:
    return len(model.objective.expr.args)


CVXPY = _Cvxpy()
