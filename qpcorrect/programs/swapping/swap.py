"""`swap`: send a program's QPs to another solver, with no edit."""

import atexit
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from types import ModuleType
from typing import Any

from qpcorrect.errors import InputError, first_line, warn
from qpcorrect.programs.children import in_environment, startup_variables
from qpcorrect.programs.swapping.direct import readers_named, redirect_calls
from qpcorrect.programs.swapping.rules import Rule
from qpcorrect.programs.wrappers import Redirection, Target, Wrapper
from qpcorrect.qp.libraries.library import known_modules, library_in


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
    rule = Rule(solver, options, replacing=readers_named(replacing))
    rule.require_known()
    with swapping([rule]):
        yield


@contextmanager
def swapping(rules: Sequence[Rule]) -> Iterator[None]:
    """Within the block, each call goes by the first of these rules that takes it."""
    if not rules:
        yield
        return
    with Swap(rules) as redirection, redirection.in_children():
        yield
    redirection.report()


def swap_this_process(rules: Sequence[Mapping[str, Any]], lifeline: str | None = None) -> None:
    """Follow the `orders` of these rules until the process ends, or the folder `lifeline` goes."""
    redirection = Swap([Rule(**orders) for orders in rules]).__enter__()
    redirection.lifeline = lifeline
    redirection.owner = None
    atexit.register(redirection.report)


class Swap(Redirection):
    """The patches of a swap, in this process."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        super().__init__()
        self._rules = rules

    def __enter__(self) -> "Swap":
        self._is_open = True
        self.callback(setattr, self, "_is_open", False)
        self.when_imported({name: partial(self._install, name) for name in known_modules()})
        return self

    def target_for(self, wrapper: Wrapper) -> Target | None:
        for rule in self._rules:
            if rule.takes_the_present_call(wrapper.name):
                return rule.target_for(wrapper)
        return None

    def plugin_for(self, reader: str) -> Any:
        for rule in self._rules:
            if reader in rule.replacing and rule.takes_the_present_call(reader):
                return rule.plugin
        return None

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
                rules = [rule.orders() for rule in self._rules]
                variables = startup_variables(swap={"rules": rules, "lifeline": self.lifeline})
                stack.enter_context(in_environment(variables))
            yield

    def _cut_lifeline(self) -> None:
        if os.getpid() == self.owner and self.lifeline is not None:
            with suppress(OSError):
                os.rmdir(self.lifeline)

    def _install(self, name: str, module: ModuleType) -> None:
        replacing = {reader for rule in self._rules for reader in rule.replacing}
        try:
            library = library_in(name)
            if isinstance(library, Wrapper):
                library.redirect(module, self)
            elif any(reader.name in replacing for reader in library.readers):
                redirect_calls(library, replacing, self, module)
        except Exception as error:  # a version that we do not know must still load
            warn(f"the calls of this version of {name} cannot be swapped ({first_line(error)})")
