"""`swap`: send every QP that goes to CVXPY or qpsolvers to another solver.

A name that the wrapper knows loads no kernel of ours, so that a swap costs a program nothing.
"""

import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, wraps
from importlib import import_module
from typing import Any

from qpcorrect.checks import describe_unknown
from qpcorrect.errors import InputError, warn
from qpcorrect.qp.libraries import of_qpsolvers
from qpcorrect.runtime.patching import Patches

_WRAPPERS = "cvxpy", "qpsolvers"

_thread = threading.local()  # all swaps share it, so that of nested ones only the innermost acts


@contextmanager
def swap(solver: Any, **options: Any) -> Iterator[None]:
    """Within the block, every QP that is handed to CVXPY or qpsolvers goes to this solver.

    `solver` is a name in either wrapper's spelling, a plug-in, or the name of one of our solvers.
    None changes nothing. The old solver's options are dropped, and `options` take their place.
    A call that is no convex QP is left alone.

    >>> import qpsolvers
    >>> with qc.swap("DAQP"):
    ...     qpsolvers.solve_qp(np.eye(1), np.ones(1), solver="osqp", eps_abs=0.1)
    array([-1.])
    """
    if solver is None:
        if options:
            raise InputError(f"the options {options} need a solver; name one")
        yield
        return
    with Swap(solver, options) as redirection:
        redirection.require_known()
        yield


class Swap(Patches):
    """The patches of `swap`. With `is_ours`, a name means our solver even if a wrapper has it."""

    def __init__(self, solver: Any, options: Mapping[str, Any], is_ours: bool = False) -> None:
        super().__init__()
        self._solver = solver
        self._options = options
        self._is_ours = is_ours
        self._is_open = False

    def __enter__(self) -> "Swap":
        self._is_open = True
        self.callback(setattr, self, "_is_open", False)
        self.when_imported({"cvxpy": self._patch_cvxpy, "qpsolvers": self._patch_qpsolvers})
        return self

    def require_known(self) -> None:
        """Refuse a solver that neither wrapper has, and that is not ours."""
        if not isinstance(self._solver, str):
            if not hasattr(self._solver, "solve_via_data"):
                raise InputError(f"solver must be a name or a plug-in, not {self._solver!r}")
            return
        loaded = [wrapper for wrapper in _WRAPPERS if wrapper in sys.modules]
        if any(map(self._own_name_in, loaded)) or self._plugin is not None:
            return
        if not any(map(self._own_name_in, _WRAPPERS)):
            from qpcorrect.qp.registry import available_solvers

            names = {*available_solvers(), *solvers_of("cvxpy"), *solvers_of("qpsolvers")}
            plain = sorted({name.lower() for name in names if ":" not in name})
            raise InputError(describe_unknown("solver", self._solver, plain))

    def _own_name_in(self, wrapper: str) -> str | None:
        """The wrapper's spelling of the solver, if it is one of the wrapper's own."""
        if self._is_ours or not isinstance(self._solver, str):
            return None
        spellings = {name.lower(): name for name in solvers_of(wrapper)}
        return spellings.get(self._solver.lower())

    @cached_property
    def _plugin(self) -> Any:
        """The plug-in that the solver stands for, or None."""
        if not isinstance(self._solver, str):
            return getattr(self._solver, "plugin", None)
        registered = sys.modules.get("qpcorrect.qp.plugins.for_qpsolvers")
        if registered is not None and self._solver in registered.PLUGINS:
            return registered.PLUGINS[self._solver]
        from qpcorrect.qp.plugins.plugin import find_plugin

        with suppress(InputError):
            return find_plugin(self._solver)
        return None

    @cached_property
    def _for_cvxpy(self) -> Any:
        if not isinstance(self._solver, str):
            return self._solver
        name = self._own_name_in("cvxpy")
        if name is not None or self._plugin is None:
            return self._found(name, "CVXPY")
        from qpcorrect.qp.plugins.for_cvxpy import instance_for

        return instance_for(self._plugin)

    @cached_property
    def _for_qpsolvers(self) -> str | None:
        name = self._own_name_in("qpsolvers")
        if name is not None or self._plugin is None:
            return self._found(name, "qpsolvers")
        from qpcorrect.qp.plugins.for_qpsolvers import register

        return register(self._plugin)

    def _found(self, name: str | None, wrapper: str) -> str | None:
        if name is None:
            warn(f"{wrapper} has no solver {self._solver!r}, so its calls are left as they are")
        return name

    def _outermost(self, redirected: Callable[..., Any], original: Callable[..., Any]) -> Any:
        """`redirected`, but `original` for a call that the new solver itself makes."""

        def call(*arguments: Any, **keywords: Any) -> Any:
            if not self._is_open or getattr(_thread, "is_solving", False):
                return original(*arguments, **keywords)
            _thread.is_solving = True
            try:
                return redirected(*arguments, **keywords)
            finally:
                _thread.is_solving = False

        return call

    def _patch_cvxpy(self, cvxpy: Any) -> None:
        from qpcorrect.qp.libraries.of_cvxpy import is_qp_solve, keywords_of, with_solver

        original = cvxpy.Problem.solve

        def redirected(model: Any, *arguments: Any, **keywords: Any) -> Any:
            given = keywords_of(arguments, keywords)
            if not is_qp_solve(model, given) or self._for_cvxpy is None:
                return original(model, *arguments, **keywords)
            return original(model, **with_solver(given, self._for_cvxpy, self._options))

        self.replace(cvxpy.Problem, "solve", wraps(original)(self._outermost(redirected, original)))

    def _patch_qpsolvers(self, qpsolvers: Any) -> None:
        def wrap(name: str, table: Any) -> Any:
            def original(problem: Any, **keywords: Any) -> Any:
                return table[name](problem, **keywords)

            def redirected(problem: Any, **keywords: Any) -> Any:
                if self._for_qpsolvers is None:
                    return original(problem, **keywords)
                changed = of_qpsolvers.with_options(keywords, self._options)
                try:
                    return table[self._for_qpsolvers](problem, **changed)
                except qpsolvers.ProblemError as error:
                    if type(error).__name__ != "RefusedProblem":
                        raise
                return original(problem, **keywords)

            return self._outermost(redirected, original)

        of_qpsolvers.wrap_solvers(self, wrap)


def solvers_of(wrapper: str) -> list[str]:
    """The solvers that a wrapper has of its own."""
    if wrapper == "cvxpy":
        return list(import_module("cvxpy.reductions.solvers.defines").INSTALLED_SOLVERS)
    return list(import_module(wrapper).available_solvers)
