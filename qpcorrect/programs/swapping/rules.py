"""`Rule`: which of a program's calls a swap takes, and the solver that gets them.

A name that a wrapper knows loads no kernel of ours, so that such a swap costs a program little.
"""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from qpcorrect.checks import describe_unknown
from qpcorrect.errors import InputError, warn
from qpcorrect.programs.frames import caller_of, line_of
from qpcorrect.programs.wrappers import Target, Wrapper, wrappers


class Place(NamedTuple):
    """The calls of a wrapper or a `Reader` at one line of the program or, with no file, at all."""

    library: str
    file: str = ""
    line: int = 0


class Rule:
    """It takes the calls of every wrapper, and the direct calls of the `Reader`s in `replacing`.

    With `is_ours`, a name means our solver even if a wrapper has it. With `places`, it takes only
    the calls there.
    """

    def __init__(
        self,
        solver: Any,
        options: Mapping[str, Any],
        is_ours: bool = False,
        replacing: Sequence[str] = (),
        places: Sequence[Sequence[Any]] = (),
    ) -> None:
        self.replacing = replacing
        self._solver = solver
        self._options = options
        self._is_ours = is_ours
        self._places = [Place(*place) for place in places]
        self._targets: dict[Wrapper, Target | None] = {}

    def orders(self) -> dict[str, Any]:
        """The arguments of the same rule in another process, where a plug-in goes by its name."""
        solver = self._solver
        options = dict(self._options)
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
            "places": self._places,
        }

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
        if self.replacing and self._plugin is None:
            raise InputError(
                f"only our own solvers can answer direct calls, and {self._solver!r} is none; "
                "`qpcorrect solvers` lists them"
            )

    def takes_the_present_call(self, library: str) -> bool:
        """Whether the call of this library that is now being made is at one of its places."""
        if not self._places or Place(library) in self._places:
            return True
        frame = caller_of(sys._getframe()).frame
        return Place(library, *line_of(frame)) in self._places

    def target_for(self, wrapper: Wrapper) -> Target | None:
        """What this wrapper's calls are given, or None if it has no such solver."""
        if wrapper not in self._targets:
            self._targets[wrapper] = self._target_in(wrapper)
        return self._targets[wrapper]

    @cached_property
    def plugin(self) -> Any:
        """The `Plugin` with the rule's options, or None if the solver is not ours."""
        return self._plugin and self._plugin.with_options(self._options)

    def _target_in(self, wrapper: Wrapper) -> Target | None:
        if (own := self._own_in(wrapper)) is not None:
            return Target(own, self._options)
        if self._plugin is not None:
            if self._is_ours:
                return Target(wrapper.argument_for(self.plugin), {})
            return Target(wrapper.argument_for(self._plugin), self._options)
        warn(f"{wrapper.title} has no solver {self._solver!r}, so its calls are left as they are")
        return None

    def _is_known_name(self) -> bool:
        loaded = [wrapper for wrapper in wrappers() if wrapper.module in sys.modules]
        if any(map(self._own_in, loaded)) or self._plugin is not None:
            return True
        return any(map(self._own_in, wrappers()))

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
