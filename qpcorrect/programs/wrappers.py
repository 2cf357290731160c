"""`Wrapper`: the record of a library that hands a program's QPs on to other solvers."""

import os
import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from qpcorrect.errors import warn
from qpcorrect.programs.capturing.recorder import Recorder
from qpcorrect.programs.capturing.records import Call, calls_left_alone, count_cause
from qpcorrect.qp.libraries.library import Library, libraries
from qpcorrect.runtime.patching import Patches

_thread = threading.local()  # all swaps share it, so that of nested ones only the innermost acts


class Target(NamedTuple):
    """The value for a wrapper's ``solver=``, and the options that go with it."""

    solver: Any
    options: Mapping[str, Any]


class Redirection(Patches):
    """The patches that send a program's calls to other solvers.

    Attributes:
        owner, lifeline: In any process but the owner, it ends when the folder `lifeline` is gone.
        left_alone: The calls that went to the program's own solver after all, by cause.
        adapted: How often a call's data had to be put into another form for the new solver.
    """

    def __init__(self) -> None:
        super().__init__()
        self.owner: int | None = os.getpid()
        self.lifeline: str | None = None
        self.left_alone = Counter[str]()
        self.adapted = 0
        self._is_open = False

    def target_for(self, wrapper: "Wrapper") -> Target | None:
        """Where the call that is now made of this wrapper goes, or None to leave it alone."""
        raise NotImplementedError

    def plugin_for(self, reader: str) -> Any:
        """The `Plugin` that answers the direct call that is now made, or None to leave it alone."""
        raise NotImplementedError

    def leave_alone(self, library: str, cause: str) -> None:
        """Count a call that goes to the program's own solver after all."""
        count_cause(self.left_alone, cause, prefix=f"{library}: ")

    def report(self) -> None:
        """Warn of those calls, if there were any."""
        if self.left_alone:
            warn(calls_left_alone(self.left_alone, "swapped"))

    def is_listening(self) -> bool:
        """Whether it is in force, and a call is the program's and not that of the new solver."""
        if getattr(_thread, "is_solving", False) or not self._is_open:
            return False
        return self.lifeline is None or os.getpid() == self.owner or os.path.exists(self.lifeline)

    def outermost(self, redirected: Callable[..., Any], original: Callable[..., Any]) -> Any:
        """`redirected`, but `original` for a call that the new solver itself makes."""

        def call(*arguments: Any, **keywords: Any) -> Any:
            if not self.is_listening():
                return original(*arguments, **keywords)
            _thread.is_solving = True
            try:
                return redirected(*arguments, **keywords)
            finally:
                _thread.is_solving = False

        return call


class Wrapper(Library, ABC):
    """A library that takes ``solver=``, and so can be swapped, and can be given a plug-in.

    Attributes:
        title: Its name in a text.
        compiles_models: Whether it makes the QP of a model. It alone then knows the model's
            variables.
        like_solve_qp: The name of its function that our `solve_qp` can stand for, if any.
    """

    title = ""
    compiles_models = False
    like_solve_qp = ""

    @abstractmethod
    def solvers(self) -> list[str]:
        """The installed solvers that it has of its own, in its spelling."""

    def solvers_to_try(self) -> list[str]:
        """Those that `advise` may try, in lower case."""
        return [name.lower() for name in self.solvers()]

    def spelling(self, solver: str) -> str:
        """Its spelling of a solver's name in lower case."""
        return solver

    @abstractmethod
    def argument_for(self, plugin: Any) -> Any:
        """The value for its ``solver=`` that stands for one of our `Plugin`s."""

    @abstractmethod
    def plugin_behind(self, argument: Any) -> Any:
        """The inverse of `argument_for`, or None. It loads nothing."""

    def is_solver_object(self, argument: Any) -> bool:
        """Whether this is an object, and no name, that it takes as ``solver=``."""
        return False

    @abstractmethod
    def redirect(self, module: Any, redirection: Redirection) -> None:
        """Patch the imported wrapper, so that its QPs go to the solver of the redirection."""

    @abstractmethod
    def watch(self, module: Any, recorder: Recorder, patches: Patches) -> None:
        """Patch the imported wrapper, so that its solve calls are recorded."""

    def repeatable(self, recorded: Sequence[Call]) -> list[Call | None]:
        """Each recorded call with all that `repeat` needs, or None if that was not kept."""
        return [None if call.details.replay is None else call for call in recorded]

    @abstractmethod
    def repeat(self, call: Call, user: object) -> bool:
        """Make a recorded call again. Each `user` gets its own copy of what the wrapper keeps.

        Returns whether it did as much work beside solving as the program's call did.
        """

    @abstractmethod
    def warm_up(self, solver: Any, options: Mapping[str, Any]) -> None:
        """Solve a trivial QP, so that no later call loads code."""


def wrappers() -> list[Wrapper]:
    return [library for library in libraries() if isinstance(library, Wrapper)]


@cache
def wrapper_named(name: str) -> Wrapper | None:
    """The wrapper that a call went to, or None if that is a solver's own library."""
    return next((wrapper for wrapper in wrappers() if wrapper.name == name), None)
