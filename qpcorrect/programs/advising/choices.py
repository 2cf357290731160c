"""What a program could write in place of its solver."""

from collections.abc import Iterable, Sequence
from math import inf
from typing import Any, NamedTuple

from qpcorrect.programs.plugins import find_plugin
from qpcorrect.programs.swapping.rules import Place, Rule
from qpcorrect.programs.wrappers import wrapper_named
from qpcorrect.qp.libraries.library import Library, libraries, library_named

_OUR_TOLERANCES = 1e-6, 1e-9


class Choice(NamedTuple):
    """A solver with its options. The name is in lower case, whatever the wrapper's spelling.

    If it `is_ours`, it is called through a plug-in, and its one option is ``tol``. If it also
    `replaces_call`, our `solve_qp` takes the place of that of qpsolvers.
    """

    solver: str
    options: tuple[tuple[str, Any], ...] = ()
    is_ours: bool = False
    replaces_call: bool = False

    def argument(self, library: str) -> Any:
        """The value for ``solver=``. For a direct call, that is our name for the solver."""
        wrapper = wrapper_named(library)
        if wrapper is None:
            return self.solver
        if self.is_ours:
            return wrapper.argument_for(find_plugin(self.solver, **dict(self.options)))
        return wrapper.spelling(self.solver)

    def keywords(self, library: str) -> dict[str, Any]:
        """The further keywords of the call. A plug-in holds its own."""
        return {} if self.is_ours and wrapper_named(library) else dict(self.options)

    def code(self, library: str) -> str:
        """`argument` and `keywords`, as they are written in a call."""
        options = [f"{name}={_as_code(value)}" for name, value in self.options]
        if self.replaces_call:
            return f"qc.solve_qp({', '.join(['...', *options])})"
        if self.is_ours and wrapper_named(library):
            arguments = ", ".join([_as_code(self.solver), *options])
            return f"qc.{library}_solver({arguments})"
        return ", ".join([_as_code(self.argument(library)), *options])

    def rule(self, places: Sequence[Place]) -> Rule:
        """The rule of a swap that gives this choice the calls at these places."""
        readers = {place.library for place in places if wrapper_named(place.library) is None}
        return Rule(self.solver, dict(self.options), self.is_ours, sorted(readers), places)


def choices_for(
    library: str, installed: Sequence[str], kind: str, tol: float | None
) -> list[list[Choice]]:
    """The candidates for one library's calls. `installed` are its solvers, if it is a wrapper.

    Each inner list is one solver with ever tighter tolerances. The likeliest winners on this `kind`
    of problem come first, with `auto` second among them.
    """

    def by_promise(solvers: Iterable[Library]) -> list[Library]:
        return sorted(solvers, key=lambda solver: (solver.promise.get(kind, inf), solver.name))

    solvers = by_promise(map(library_named, installed))
    likely = [solver for solver in solvers if kind in solver.promise]
    found = [choices for solver in likely for choices in _through(library, solver)]
    found.insert(1, _ours("auto", _OUR_TOLERANCES, tol))
    adapted = by_promise(solver for solver in libraries() if solver.adapter_tolerances)
    ours = [_ours(solver.name, solver.adapter_tolerances, tol) for solver in adapted]
    ours.insert(0 if kind == "dense" else len(ours), _ours("active-set", _OUR_TOLERANCES, tol))
    others = [choices for one in solvers[len(likely) :] for choices in _through(library, one)]
    return found + ours + others


def whole_call_choices(tol: float | None) -> list[Choice]:
    """The candidates that replace a wrapper's call with our `solve_qp`."""
    return [choice._replace(replaces_call=True) for choice in _ours("auto", _OUR_TOLERANCES, tol)]


def _through(wrapper: str, solver: Library) -> list[list[Choice]]:
    accuracies = [{}, *(dict.fromkeys(solver.accuracy_options, value) for value in solver.tighter)]
    bases: list[dict[str, Any]] = [{}]
    if wrapper in solver.alternatives:
        bases.append(solver.alternatives[wrapper])
    return [
        [Choice(solver.name, tuple((base | accuracy).items())) for accuracy in accuracies]
        for base in bases
    ]


def _ours(solver: str, usual: Sequence[float], tol: float | None) -> list[Choice]:
    tolerances = usual if tol is None else [tol]
    return [Choice(solver, (("tol", value),), is_ours=True) for value in tolerances]


def _as_code(value: Any) -> str:
    return f'"{value}"' if isinstance(value, str) else repr(value).replace("e-0", "e-")
