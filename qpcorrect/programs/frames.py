"""Whose code a stack frame runs, and which line of the program's own is behind a call."""

import os
import sys
import threading
from collections.abc import Iterator
from functools import cache
from types import FrameType
from typing import NamedTuple

_STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
_OURS = "qpcorrect", "qpcorrect_solvers"
_WRAPPERS = "cvxpy", "qpsolvers"  # which are libraries also if they are run from a checkout
_HOOKS = "qpcorrect.programs.", "qpcorrect.runtime.patching"


class Origin(NamedTuple):
    """Where some code comes from.

    Attributes:
        is_own: Whether it is the program's own.
        library: Otherwise its installed package, or "" for Python itself and for our hooks.
    """

    module: str
    is_own: bool
    library: str


def origin_of(frame: FrameType) -> Origin:
    file = frame.f_code.co_filename
    if file.startswith("<"):  # it is generated or frozen, so its module tells
        file = frame.f_globals.get("__file__") or file
    return origin_in(str(frame.f_globals.get("__name__", "")), file)


@cache
def origin_in(module: str, file: str) -> Origin:
    package = module.partition(".")[0]
    if package in _OURS:
        return Origin(module, False, "" if module.startswith(_HOOKS) else "qpcorrect")
    if "-packages" in file or package in _WRAPPERS:
        return Origin(module, False, "" if package == "__main__" else package)
    return Origin(module, not file.startswith(("<frozen", _STANDARD_LIBRARY)), "")


def line_of(frame: FrameType) -> tuple[str, int]:
    """A frame's file and line. cloudpickle, which joblib uses, takes the file off a function."""
    file = frame.f_code.co_filename
    if file == "<dynamic-code>":
        file = frame.f_globals.get("__file__", file)
    return file, frame.f_lineno


def outward_from(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back


class Caller(NamedTuple):
    """The code behind a call.

    Attributes:
        frame: The innermost of the program's own. If there is none, it is the innermost that is
            neither ours nor a wrapper's.
        between: The frames of libraries that lead from there to the call, the outermost first.
    """

    frame: FrameType
    is_own: bool
    between: list[FrameType]


def caller_of(frame: FrameType) -> Caller:
    """The code behind the call that this frame makes.

    A library may solve in a thread of its own. The line is then that of the thread which waits.
    """
    caller = _own_caller(frame)
    if caller.is_own:
        return caller
    libraries = {origin_of(inner).library for inner in caller.between}
    stacks = sys._current_frames()
    main = stacks.pop(threading.main_thread().ident or 0, frame)
    others = [_own_caller(stack) for stack in (main, *stacks.values())]
    own = [other for other in others if other.is_own]
    for waiting in own:
        if any(origin_of(inner).library in libraries for inner in waiting.between):
            return waiting._replace(between=waiting.between + caller.between)
    if others[0].is_own:
        return others[0]._replace(between=caller.between)
    return caller


def _own_caller(frame: FrameType) -> Caller:
    between: list[FrameType] = []
    for outer in outward_from(frame):
        origin = origin_of(outer)
        if origin.is_own:
            return Caller(outer, True, between[::-1])
        if origin.library:
            between.append(outer)
        elif origin.module == "multiprocessing.spawn":  # beyond it lies only `python -c`
            break
    foreign = (inner for inner in between if origin_of(inner).library not in _OURS + _WRAPPERS)
    return Caller(next(foreign, frame), False, between[::-1])
