"""qpsolvers, one function for many solvers.

`backend` solves our QPs through it, `plugin` solves its QPs with our solvers, and `calls` reads a
program's calls.
"""

import sys
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.programs.capturing.recorder import Recorder
from qpcorrect.programs.capturing.records import Call
from qpcorrect.programs.wrappers import Redirection, Wrapper
from qpcorrect.qp.libraries.statement import copied
from qpcorrect.runtime.patching import Patches

from .calls import CallReading, for_any_solver, with_dense_matrices, with_options, wrap_solvers


class _Qpsolvers(Wrapper):
    name = title = "qpsolvers"
    problem_class = "Problem"
    like_solve_qp = "solve_qp"

    def as_problem(self, given: Any) -> Any:
        from qpcorrect.qp.problem import QP

        return QP(*given.unpack())

    def solvers(self) -> list[str]:
        return list(import_module("qpsolvers").available_solvers)

    def argument_for(self, plugin: Any) -> Any:
        from .plugin import register

        return register(plugin)

    def plugin_behind(self, argument: Any) -> Any:
        loaded = sys.modules.get(f"{__name__}.plugin")
        return loaded.PLUGINS.get(argument) if loaded and isinstance(argument, str) else None

    def redirect(self, module: Any, redirection: Redirection) -> None:
        def wrap(name: str, table: Any) -> Any:
            def original(problem: Any, **keywords: Any) -> Any:
                return table[name](problem, **keywords)

            def redirected(problem: Any, **keywords: Any) -> Any:
                solver = redirection.solver_for(self)
                if solver is None:
                    return original(problem, **keywords)
                try:
                    same = for_any_solver(problem, name, keywords)
                    if solver in module.dense_solvers and solver not in module.sparse_solvers:
                        same = with_dense_matrices(same)
                except InputError as error:
                    redirection.leave_alone(self.name, str(error))
                    return original(problem, **keywords)
                try:
                    return table[solver](same, **with_options(keywords, redirection.options))
                except module.ProblemError as error:
                    if type(error).__name__ != "RefusedProblem":
                        raise
                return original(problem, **keywords)

            return redirection.outermost(redirected, original)

        wrap_solvers(redirection, wrap)

    def watch(self, module: Any, recorder: Recorder, patches: Patches) -> None:
        def wrap(name: str, table: Any) -> Any:
            return recorder.watching(table[name], partial(CallReading, recorder, name))

        wrap_solvers(patches, wrap)

    def repeat(self, call: Call, solver: Any, options: Mapping[str, Any]) -> bool:
        import qpsolvers

        problem = qpsolvers.Problem(*call.details.statement.copied().one_sided())
        keywords = {name: copied(value) for name, value in call.details.replay.items()}
        if solver is None:
            qpsolvers.solve_problem(problem, call.site.solver, **keywords)
        else:
            qpsolvers.solve_problem(problem, solver, **with_options(keywords, options))
        return True

    def warm_up(self, solver: Any, options: Mapping[str, Any]) -> None:
        import qpsolvers

        qpsolvers.solve_qp(np.eye(1), np.ones(1), lb=np.zeros(1), solver=solver, **options)

    def how_to_save_its_time(self, seconds: Sequence[float]) -> str:
        return "To save the wrapper's part, call the solver's own library."


QPSOLVERS = _Qpsolvers()
