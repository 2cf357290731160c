"""Follow a library's solver objects through their set-ups and updates, to know their problems."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from time import perf_counter
from typing import Any

from qpcorrect.errors import InputError, cause_of
from qpcorrect.qp.libraries.calls import Data, SolverClass, plain_values
from qpcorrect.runtime.patching import Patches


@dataclass
class Tracked:
    """What is known of a solver object.

    Attributes:
        data: Copies of its problem's data, or None if they are unknown.
        seconds: The library's time for its set-up and updates since the last solve.
        noting_seconds: Our time for following those.
    """

    data: Data | None = None
    options: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    noting_seconds: float = 0.0
    is_fresh: bool = False
    why_unknown: str = "its solver was set up before the block began"

    def parts(self) -> Data:
        """The data by the library's names."""
        if self.data is None:
            raise InputError(self.why_unknown)
        return {name: part for name, part in self.data.items() if not name.startswith("_")}


class SolverObjects:
    """The objects of one solver class. They are followed only while `is_wanted` says so."""

    def __init__(self, solver_class: SolverClass, is_wanted: Callable[[], bool]) -> None:
        self._class = solver_class
        self._is_wanted = is_wanted
        self._objects: dict[int, Tracked] = {}  # by id, since some take no weak reference

    def follow(self, patches: Patches) -> None:
        """Patch the class's set-up and its update."""
        solver_class = self._class
        kind = solver_class.kind
        for name in solver_class.set_up, "update":
            hook = self._noting(getattr(kind, name), is_set_up=name == solver_class.set_up)
            patches.replace(kind, name, hook)
        if solver_class.stands_for is not None:
            patches.rebind(solver_class.stands_for, kind)

    def tracked(self, solver: Any) -> Tracked:
        if id(solver) not in self._objects:
            self._objects[id(solver)] = Tracked(self._class.recovered(solver))
        return self._objects[id(solver)]

    def _noting(self, method: Any, is_set_up: bool) -> Any:
        names = self._class.set_up_takes if is_set_up else self._class.update_takes

        @wraps(method)
        def hook(solver: Any, /, *arguments: Any, **keywords: Any) -> Any:
            if not self._is_wanted():
                self._objects.pop(id(solver), None)
                return method(solver, *arguments, **keywords)
            has_old_data = is_set_up and self._class.has_old_data(solver)
            began = perf_counter()
            result = method(solver, *arguments, **keywords)
            ended = perf_counter()
            old = self.tracked(solver).data if has_old_data else {}
            if is_set_up:
                self._objects[id(solver)] = Tracked({}, plain_values(keywords), is_fresh=True)
            tracked = self.tracked(solver)
            self._note(tracked, dict(zip(names, arguments, strict=False)) | keywords)
            if old is None or not old.keys() <= (tracked.data or {}).keys():
                tracked.data = None
                tracked.why_unknown = "a second set-up may have left some of the old data in place"
            tracked.seconds += ended - began
            tracked.noting_seconds += perf_counter() - ended
            return result

        return hook

    def _note(self, tracked: Tracked, given: Data) -> None:
        if tracked.data is None:
            return
        try:
            tracked.data = self._class.updated(tracked.data, given)
        except Exception as error:  # its solve calls are then left alone, and counted
            tracked.data = None
            tracked.why_unknown = cause_of(error)
