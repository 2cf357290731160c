"""`swap`: send a program's QPs to another solver, with no edit.

A name that a wrapper knows loads no kernel of ours, so that such a swap costs a program nothing.
"""

import atexit
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from typing import Any

from qpcorrect.checks import describe_unknown
from qpcorrect.errors import InputError, warn
from qpcorrect.programs.children import in_environment, startup_variables
from qpcorrect.programs.swapping.direct import readers_named, redirect_calls
from qpcorrect.programs.wrappers import Redirection, Wrapper, wrappers
from qpcorrect.qp.libraries.library import find_reader


@contextmanager
def swap(solver: Any, replacing: Any = None, **options: Any) -> Iterator[None]:
    """Within the block, every QP that is handed to CVXPY or qpsolvers goes to this solver.

    That holds for threads, and for processes that are started in the block. A call that is no
    convex QP is left alone.

    Args:
        solver: A name in either wrapper's spelling, a plug-in, or the name of one of our solvers.
            None changes nothing.
        replacing: A library, or a list of them, whose direct calls go to our solver of that name
            too, such as ``highspy``, ``cvxopt`` or ``linprog``. The caller gets the library's own
            kind of result. A call that we cannot answer in full goes to the library, and a warning
            at the end counts those.
        options: They take the place of the old solver's, which are dropped.

    >>> import qpsolvers
    >>> with qc.swap("DAQP"):
    ...     qpsolvers.solve_qp(np.eye(1), np.ones(1), solver="osqp", eps_abs=0.1)
    array([-1.])
    >>> import scipy.optimize
    >>> with qc.swap("auto", replacing="nnls"):
    ...     scipy.optimize.nnls(np.eye(2), [3, -4])
    (array([3., 0.]), 4.0)
    """
    if solver is None:
        if options or replacing:
            raise InputError(f"{options or replacing!r} needs a solver; name one")
        yield
        return
    redirection = Swap(solver, options, replacing=readers_named(replacing))
    redirection.require_known()
    with redirection, redirection.in_children():
        yield
    redirection.report()


def swap_this_process(lifeline: str | None = None, **arguments: Any) -> None:
    """Apply a `Swap` until the process ends, or until the folder `lifeline` is gone."""
    redirection = Swap(**arguments).__enter__()
    redirection.lifeline = lifeline
    redirection.owner = None
    atexit.register(redirection.report)


class Swap(Redirection):
    """The patches of `swap`. With `is_ours`, a name means our solver even if a wrapper has it.

    `replacing` holds the names of the `Reader`s whose direct calls it answers.
    """

    def __init__(
        self,
        solver: Any,
        options: Mapping[str, Any],
        is_ours: bool = False,
        replacing: Sequence[str] = (),
    ) -> None:
        super().__init__(options)
        self.replacing = replacing
        self._solver = solver
        self._is_ours = is_ours
        self._arguments: dict[Wrapper, Any] = {}

    def __enter__(self) -> "Swap":
        self._is_open = True
        self.callback(setattr, self, "_is_open", False)
        installers: dict[str, Any] = {
            wrapper.module: partial(wrapper.redirect, redirection=self) for wrapper in wrappers()
        }
        for library, _ in map(find_reader, self.replacing):
            installers[library.module] = partial(redirect_calls, library, self.replacing, self)
        self.when_imported(installers)
        return self

    def orders(self) -> dict[str, Any]:
        """The arguments of the same swap in another process, where a plug-in goes by its name."""
        solver = self._solver
        options = dict(self.options)
        is_ours = self._is_ours
        if plugin := self._given_plugin():
            solver = plugin.plan.solver
            keywords = plugin.keywords()
            options = keywords.pop("options", {}) | keywords | options
            is_ours = True
        return {
            "solver": solver,
            "options": options,
            "is_ours": is_ours,
            "replacing": self.replacing,
        }

    @contextmanager
    def in_children(self) -> Iterator[None]:
        """Let the processes that start in this block swap too, for as long as it lasts.

        A pool may outlive the block, so its workers look for a folder that goes with it.
        """
        with ExitStack() as stack:
            # An option that has no JSON, or a full disk, must not stop the program.
            with suppress(TypeError, OSError):
                self.lifeline = tempfile.mkdtemp(prefix="qpcorrect-")
                stack.callback(self._cut_lifeline)
                orders = self.orders() | {"lifeline": self.lifeline}
                stack.enter_context(in_environment(startup_variables(swap=orders)))
            yield

    def _cut_lifeline(self) -> None:
        if os.getpid() == self.owner and self.lifeline is not None:
            with suppress(OSError):
                os.rmdir(self.lifeline)

    def require_known(self) -> None:
        """Refuse a solver that no wrapper has, and that is not ours."""
        if not isinstance(self._solver, str):
            if not any(wrapper.is_solver_object(self._solver) for wrapper in wrappers()):
                raise InputError(f"solver must be a name or a plug-in, not {self._solver!r}")
        elif not self._is_known_name():
            from qpcorrect.qp.registry import available_solvers

            names = available_solvers()
            names += [name for wrapper in wrappers() for name in wrapper.solvers()]
            plain = sorted({name.lower() for name in names if ":" not in name})
            raise InputError(describe_unknown("solver", self._solver, plain))
        if self.replacing:
            self.plugin()

    def _is_known_name(self) -> bool:
        loaded = [wrapper for wrapper in wrappers() if wrapper.module in sys.modules]
        if any(map(self._own_in, loaded)) or self._plugin is not None:
            return True
        return any(map(self._own_in, wrappers()))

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

    def plugin(self) -> Any:
        if self._plugin is None:
            raise InputError(
                f"only our own solvers can answer direct calls, and {self._solver!r} is none; "
                "`qpcorrect solvers` lists them"
            )
        return self._plugin.with_options(self.options)

    def _own_in(self, wrapper: Wrapper) -> Any:
        """The solver as the wrapper takes it, if it is one of the wrapper's own, or else None."""
        if wrapper.is_solver_object(self._solver):
            return self._solver
        if self._is_ours or not isinstance(self._solver, str):
            return None
        spellings = {name.lower(): name for name in wrapper.solvers()}
        return spellings.get(self._solver.lower())

    def _given_plugin(self) -> Any:
        """The plug-in, if the solver was given as one."""
        plugins = (wrapper.plugin_behind(self._solver) for wrapper in wrappers())
        return next(filter(None, plugins), None)

    @cached_property
    def _plugin(self) -> Any:
        """The plug-in that the solver stands for, or None."""
        if plugin := self._given_plugin():
            return plugin
        if isinstance(self._solver, str):
            from qpcorrect.programs.plugins import find_plugin

            with suppress(InputError):
                return find_plugin(self._solver)
        return None
