"""The hooks in a solver's own library, at the entrances that its record names."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from time import perf_counter
from typing import Any, NamedTuple

from qpcorrect.programs.capturing.recorder import Reading, Recorder, options_as_text
from qpcorrect.programs.capturing.records import Details
from qpcorrect.programs.objects import SolverObjects
from qpcorrect.qp.libraries.calls import Entrance, Function, Method, Reader, SolverClass
from qpcorrect.qp.libraries.statement import NO_ANSWER, Statement
from qpcorrect.runtime.patching import Patches


def watch(entrance: Entrance, recorder: Recorder, patches: Patches) -> None:
    """Record every solve call that comes through this entrance."""
    match entrance:
        case Function(function, reader):
            read: Callable[..., Reading] = partial(_CallReading, reader)
            if recorder.sampling.for_replay:
                read = partial(_RepeatableReading, function, reader)
            patches.rebind(function, recorder.watching(function, read))
        case Method(owner, name, reader):
            hook = recorder.watching(getattr(owner, name), partial(_CallReading, reader))
            patches.replace(owner, name, hook)
        case SolverClass(kind, reader):
            objects = SolverObjects(entrance, recorder.is_listening)
            objects.follow(patches)
            hook = recorder.watching(kind.solve, partial(_ObjectReading, reader, objects))
            patches.replace(kind, "solve", hook)


class FunctionCall(NamedTuple):
    """What is needed to call a library's function again. The arguments are pickled."""

    module: str
    name: str
    arguments: bytes

    def repeat(self) -> None:
        arguments, keywords = pickle.loads(self.arguments)
        getattr(import_module(self.module), self.name)(*arguments, **keywords)


class _CallReading(Reading):
    """A call that is given the whole problem."""

    replay: FunctionCall | None = None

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
            swapping_seconds=self.earlier_seconds + self.noting_seconds + self._stating_seconds,
            replay=self.replay,
            names=self._reader.names and self._reader.names(*self._arguments),
        )


class _RepeatableReading(_CallReading):
    """A call of a function, which is kept whole."""

    def __init__(
        self, function: Callable[..., Any], reader: Reader, /, *arguments: Any, **keywords: Any
    ) -> None:
        super().__init__(reader, *arguments, **keywords)
        self._function = function

    def before(self, block: object) -> None:
        super().before(block)
        with suppress(Exception):  # the QP is still of use
            pickled = pickle.dumps((self._arguments, self._reader.all_keywords(self._keywords)))
            self.replay = FunctionCall(self._function.__module__, self._function.__name__, pickled)


class _ObjectReading(_CallReading):
    """A solve by an object that has been given its problem before."""

    def __init__(
        self, reader: Reader, objects: SolverObjects, solver: Any, /, *others: Any, **keywords: Any
    ) -> None:
        tracked = objects.tracked(solver)
        super().__init__(reader, solver, **tracked.options)
        self.is_fresh = tracked.is_fresh
        self.earlier_seconds = tracked.seconds
        self.noting_seconds = tracked.noting_seconds
        self._tracked = tracked
        tracked.is_fresh = False
        tracked.seconds = tracked.noting_seconds = 0.0

    def state(self) -> Statement:
        return self._reader.statement(**self._tracked.parts())
