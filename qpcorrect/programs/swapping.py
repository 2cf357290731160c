"""`swap`: send every QP that goes to CVXPY or qpsolvers to another solver.

A name that the wrapper knows loads no kernel of ours, so that a swap costs a program nothing.
"""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any

from qpcorrect.checks import describe_unknown
from qpcorrect.errors import InputError, warn
from qpcorrect.programs.wrappers import Redirection, Wrapper, wrappers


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


class Swap(Redirection):
    """The patches of `swap`. With `is_ours`, a name means our solver even if a wrapper has it."""

    def __init__(self, solver: Any, options: Mapping[str, Any], is_ours: bool = False) -> None:
        super().__init__(options)
        self._solver = solver
        self._is_ours = is_ours
        self._arguments: dict[Wrapper, Any] = {}

    def __enter__(self) -> "Swap":
        self._is_open = True
        self.callback(setattr, self, "_is_open", False)
        self.when_imported(
            {wrapper.module: partial(wrapper.redirect, redirection=self) for wrapper in wrappers()}
        )
        return self

    def require_known(self) -> None:
        """Refuse a solver that no wrapper has, and that is not ours."""
        if not isinstance(self._solver, str):
            if not any(wrapper.is_solver_object(self._solver) for wrapper in wrappers()):
                raise InputError(f"solver must be a name or a plug-in, not {self._solver!r}")
            return
        loaded = [wrapper for wrapper in wrappers() if wrapper.module in sys.modules]
        if any(map(self._own_in, loaded)) or self._plugin is not None:
            return
        if not any(map(self._own_in, wrappers())):
            from qpcorrect.qp.registry import available_solvers

            names = available_solvers()
            names += [name for wrapper in wrappers() for name in wrapper.solvers()]
            plain = sorted({name.lower() for name in names if ":" not in name})
            raise InputError(describe_unknown("solver", self._solver, plain))

    def solver_for(self, wrapper: Wrapper) -> Any:
        if wrapper not in self._arguments:
            argument = self._own_in(wrapper)
            if argument is None and self._plugin is not None:
                argument = wrapper.argument_for(self._plugin)
            if argument is None:
                warn(
                    f"{wrapper.title} has no solver {self._solver!r}, so its calls are left as "
                    "they are"
                )
            self._arguments[wrapper] = argument
        return self._arguments[wrapper]

    def _own_in(self, wrapper: Wrapper) -> Any:
        """The solver as the wrapper takes it, if it is one of the wrapper's own, or else None."""
        if wrapper.is_solver_object(self._solver):
            return self._solver
        if self._is_ours or not isinstance(self._solver, str):
            return None
        spellings = {name.lower(): name for name in wrapper.solvers()}
        return spellings.get(self._solver.lower())

    @cached_property
    def _plugin(self) -> Any:
        """The plug-in that the solver stands for, or None."""
        for wrapper in wrappers():
            if plugin := wrapper.plugin_behind(self._solver):
                return plugin
        if isinstance(self._solver, str):
            from qpcorrect.programs.plugins import find_plugin

            with suppress(InputError):
                return find_plugin(self._solver)
        return None
