"""The hooks with which a swap answers the calls of a solver's own library."""

import sys
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any

from qpcorrect.checks import choose
from qpcorrect.errors import InputError, cause_of
from qpcorrect.programs.frames import outward_from
from qpcorrect.programs.objects import SolverObjects
from qpcorrect.programs.wrappers import Redirection, wrappers
from qpcorrect.qp.libraries.calls import Function, Method, Reader, Solved, SolverClass
from qpcorrect.qp.libraries.library import Library, libraries
from qpcorrect.qp.libraries.statement import Statement

_DISPATCHER = "qpcorrect.qp.calling"  # every call of a backend goes through it


def readers_named(replacing: Any) -> list[str]:
    """The names of the readers that a name, or a list of names, stands for.

    A name is that of a library, of its module, or of one of its functions. A wrapper is swapped
    anyway.
    """
    if replacing is None:
        return []
    groups: dict[str, list[str]] = {wrapper.name: [] for wrapper in wrappers()}
    for library in libraries():
        answerable = [reader.name for reader in library.readers if reader.result is not None]
        if answerable:
            groups |= {library.name: answerable, library.module: answerable}
            groups |= {name: [name] for name in answerable if name not in groups}
    names = replacing if isinstance(replacing, list | tuple | set) else [replacing]
    chosen = [choose("library to replace", name, groups) for name in names]
    return sorted({reader for name in chosen for reader in groups[name]})


def redirect_calls(
    library: Library, names: Collection[str], redirection: Redirection, module: Any
) -> None:
    """Patch the imported library, so that the calls of these readers go to our solver."""
    for entrance in library.entrances(module):
        match entrance:
            case Function(function, reader) if reader.name in names:
                redirection.rebind(function, _answering(function, reader, redirection))
            case Method(owner, name, reader) if reader.name in names:
                hook = _answering(getattr(owner, name), reader, redirection)
                redirection.replace(owner, name, hook)
            case SolverClass(kind, reader) if reader.name in names:
                objects = SolverObjects(entrance, redirection.is_listening)
                objects.follow(redirection)
                hook = _answering(kind.solve, reader, redirection, objects)
                redirection.replace(kind, "solve", hook)


def _answering(
    original: Callable[..., Any],
    reader: Reader,
    redirection: Redirection,
    objects: SolverObjects | None = None,
) -> Any:
    """A solve function or method that our solver answers, unless it cannot do so in full."""
    from qpcorrect.runtime.threads import serial_blas

    assert reader.result is not None
    result = reader.result

    @serial_blas()  # one product would wake its threads, which then spin beside the next solve
    def answer(plugin: Any, /, *arguments: Any, **keywords: Any) -> Any:
        if objects is None:
            statement = reader.statement(*arguments, **keywords)
        else:
            arguments = arguments[:1]
            keywords = objects.tracked(*arguments).parts()
            statement = reader.statement(**keywords)
        return result(_solved(statement, plugin.solve(statement), original), *arguments, **keywords)

    def redirected(*arguments: Any, **keywords: Any) -> Any:
        try:
            plugin = None if _is_a_backends_call() else redirection.plugin_for(reader.name)
            if plugin is not None:
                return answer(plugin, *arguments, **keywords)
        except Exception as error:  # the library will answer, or raise its own
            redirection.leave_alone(reader.name, cause_of(error))
        return original(*arguments, **keywords)

    return wraps(original)(redirection.outermost(redirected, original))


def _is_a_backends_call() -> bool:
    """Whether the program has asked qpcorrect for this very library, which it must then get."""
    frames = outward_from(sys._getframe())
    return any(frame.f_globals.get("__name__") == _DISPATCHER for frame in frames)


def _solved(statement: Statement, solution: Any, original: Callable[..., Any]) -> Solved:
    """A verified `Solution` in the statement's terms. Libraries keep x exactly in its bounds."""
    import numpy as np

    from qpcorrect.qp.libraries.standard import RowKinds

    if solution.status != "solved":
        raise InputError(f"our solver ended as {solution.status}")
    x = np.array(solution.x)
    if statement.lb is not None:
        x = np.maximum(x, statement.lb)
    if statement.ub is not None:
        x = np.minimum(x, statement.ub)
    w, y = RowKinds(statement).multipliers_as_stated(solution.z, solution.y)
    z_box = np.array(solution.z_box)
    figures = (
        solution.objective,
        solution.iterations,
        solution.primal_residual,
        solution.dual_residual,
        solution.seconds,
    )
    return Solved(statement, x, w, y, z_box, *figures, original)
