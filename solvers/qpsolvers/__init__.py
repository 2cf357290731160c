"""qpsolvers, one function for many solvers.

`backend` solves our QPs through it, `plugin` solves its QPs with our solvers, and `calls` reads a
program's calls.
"""

import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.programs.capturing.recorder import Recorder
from qpcorrect.programs.capturing.records import Call
from qpcorrect.programs.wrappers import Redirection, Target, Wrapper
from qpcorrect.qp.libraries.statement import copied
from qpcorrect.runtime.patching import Patches

from .calls import (
    CallReading,
    for_any_solver,
    needs_dense_copy,
    with_dense_matrices,
    with_options,
    wrap_solvers,
)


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
                target = redirection.target_for(self)
                if target is None:
                    return original(problem, **keywords)
                try:
                    return _solve_with(target, table, problem, name, keywords, redirection)
                except (InputError, module.ProblemError) as error:
                    redirection.leave_alone(self.name, str(error))
                return original(problem, **keywords)

            return redirection.outermost(redirected, original)

        wrap_solvers(redirection, wrap)

    def watch(self, module: Any, recorder: Recorder, patches: Patches) -> None:
        def wrap(name: str, table: Any) -> Any:
            return recorder.watching(table[name], partial(CallReading, recorder, name))

        wrap_solvers(patches, wrap)

    def repeat(self, call: Call, user: object) -> bool:
        import qpsolvers

        problem = qpsolvers.Problem(*call.details.statement.copied().one_sided())
        keywords = {name: copied(value) for name, value in call.details.replay.items()}
        qpsolvers.solve_problem(problem, call.site.solver, **keywords)
        return True

    def warm_up(self, solver: Any, options: Mapping[str, Any]) -> None:
        import qpsolvers

        qpsolvers.solve_qp(np.eye(1), np.ones(1), lb=np.zeros(1), solver=solver, **options)


def _solve_with(
    target: Target,
    table: Any,
    problem: Any,
    old_solver: str,
    keywords: Mapping[str, Any],
    redirection: Redirection,
) -> Any:
    """Solve the problem that the old solver read, in a form that the new one takes."""
    import qpsolvers

    solve = partial(table[target.solver], **with_options(keywords, target.options))
    same = for_any_solver(problem, old_solver, keywords)
    redirection.adapted += same is not problem
    is_dense_solver = target.solver in qpsolvers.dense_solvers
    is_dense_solver &= target.solver not in qpsolvers.sparse_solvers
    if not (is_dense_solver and needs_dense_copy(same)):
        return solve(same)
    with suppress(Exception):  # some of the dense solvers convert sparse matrices themselves
        return solve(same)
    redirection.adapted += 1
    return solve(with_dense_matrices(same))


QPSOLVERS = _Qpsolvers()
