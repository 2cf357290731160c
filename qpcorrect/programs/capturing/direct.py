"""The hooks in a solver's own library, at the entrances that its record names."""

from dataclasses import dataclass, field
from functools import partial
from time import perf_counter
from typing import Any

from qpcorrect.errors import InputError, cause_of
from qpcorrect.programs.capturing.recorder import Reading, Recorder, options_as_text
from qpcorrect.programs.capturing.records import Details
from qpcorrect.qp.libraries.calls import (
    Data,
    Entrance,
    Function,
    Method,
    Reader,
    SolverClass,
    plain_values,
)
from qpcorrect.qp.libraries.statement import NO_ANSWER, Statement
from qpcorrect.runtime.patching import Patches


def watch(entrance: Entrance, recorder: Recorder, patches: Patches) -> None:
    """Record every solve call that comes through this entrance."""
    match entrance:
        case Function(function, reader):
            patches.rebind(function, recorder.watching(function, partial(_CallReading, reader)))
        case Method(owner, name, reader):
            hook = recorder.watching(getattr(owner, name), partial(_CallReading, reader))
            patches.replace(owner, name, hook)
        case SolverClass():
            _Objects(entrance).watch(recorder, patches)


class _CallReading(Reading):
    """A call that is given the whole problem."""

    def __init__(self, reader: Reader, /, *arguments: Any, **keywords: Any) -> None:
        self.library = reader.name
        self.solver = reader.name
        self._reader = reader
        self._arguments = arguments
        self._keywords = keywords

    def state(self) -> Statement:
        return self._reader.statement(*self._arguments, **self._keywords)

    def before(self, block: object) -> None:
        began = perf_counter()
        statement = self.state()
        self._stating_seconds = perf_counter() - began
        self._statement = statement.copied()

    def details(self, result: Any) -> Details:
        solver_object = self._arguments[0] if self._arguments else None
        outcome = NO_ANSWER
        if self.has_returned:
            outcome = self._reader.outcome(result, self._statement, solver_object).copied()
        options = self._reader.options(solver_object, self._keywords)
        return Details(
            self._statement,
            outcome,
            self.solver,
            options_as_text(options),
            stating_seconds=self._stating_seconds,
        )


@dataclass
class _Tracked:
    """What is known of a solver object."""

    data: Data | None = None  # copies of the problem's data, if they are known
    options: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0  # of its set-up and updates since the last solve
    is_fresh: bool = False
    why_unknown: str = "its solver was set up before the capture began"


class _ObjectReading(_CallReading):
    """A solve by an object that has been given its problem before."""

    def __init__(self, reader: Reader, tracked: _Tracked, solver: Any) -> None:
        super().__init__(reader, solver, **tracked.options)
        self.is_fresh = tracked.is_fresh
        self.earlier_seconds = tracked.seconds
        self._data = tracked.data
        self._why_unknown = tracked.why_unknown
        tracked.is_fresh = False
        tracked.seconds = 0.0

    def state(self) -> Statement:
        if self._data is None:
            raise InputError(self._why_unknown)
        parts = {name: part for name, part in self._data.items() if not name.startswith("_")}
        return self._reader.statement(**parts)


class _Objects:
    """Follows the objects of a solver class through their set-ups, updates and solves."""

    def __init__(self, solver_class: SolverClass) -> None:
        self._class = solver_class
        self._objects: dict[int, _Tracked] = {}  # by id, since some take no weak reference

    def watch(self, recorder: Recorder, patches: Patches) -> None:
        kind = self._class.kind
        set_up = self._class.set_up
        patches.replace(kind, set_up, recorder.preparing(getattr(kind, set_up), self._note_set_up))
        patches.replace(kind, "update", recorder.preparing(kind.update, self._note_update))
        patches.replace(kind, "solve", recorder.watching(kind.solve, self._read))
        if self._class.stands_for is not None:
            patches.rebind(self._class.stands_for, kind)

    def _note_set_up(
        self, seconds: float, solver: Any, /, *arguments: Any, **keywords: Any
    ) -> None:
        self._objects[id(solver)] = _Tracked({}, plain_values(keywords), is_fresh=True)
        named = dict(zip(self._class.set_up_takes, arguments, strict=False))
        self._note(seconds, solver, named | keywords)

    def _note_update(
        self, seconds: float, solver: Any, /, *arguments: Any, **keywords: Any
    ) -> None:
        named = dict(zip(self._class.update_takes, arguments, strict=False))
        self._note(seconds, solver, named | keywords)

    def _note(self, seconds: float, solver: Any, given: Data) -> None:
        tracked = self._tracked(solver)
        tracked.seconds += seconds
        if tracked.data is None:
            return
        try:
            tracked.data = self._class.updated(tracked.data, given)
        except Exception as error:  # then its solve calls are counted as not captured
            tracked.data = None
            tracked.why_unknown = cause_of(error)

    def _tracked(self, solver: Any) -> _Tracked:
        if id(solver) not in self._objects:
            self._objects[id(solver)] = _Tracked(self._class.recovered(solver))
        return self._objects[id(solver)]

    def _read(self, solver: Any, /, *arguments: Any, **keywords: Any) -> Reading:
        return _ObjectReading(self._class.reader, self._tracked(solver), solver)
