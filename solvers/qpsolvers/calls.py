"""How qpsolvers states a QP, and the one place through which all its calls go."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

from qpcorrect.programs.capturing.recorder import Reading, Recorder, options_as_text
from qpcorrect.programs.capturing.records import Details
from qpcorrect.qp.libraries.library import library_named
from qpcorrect.qp.libraries.statement import NO_ANSWER, Outcome, Statement, copied
from qpcorrect.runtime.patching import Patches

_CALL_KEYWORDS = "initvals", "verbose"  # all other keywords are the solver's options


def statement_of(problem: Any, solver: str = "") -> Statement:
    """A `qpsolvers.Problem`, as that solver reads it, since qpsolvers passes P on as it is."""
    P, q, G, h, A, b, lb, ub = problem.unpack()
    triangle = library_named(solver).triangle(P) if solver else ""
    return Statement(P, q, G, None, h, A, b, lb, ub, triangle=triangle)


def with_options(keywords: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a call, with another solver's options in place of the old."""
    return {name: keywords[name] for name in _CALL_KEYWORDS if name in keywords} | dict(options)


def wrap_solvers(patches: Patches, wrap: Callable[[str, Any], Callable[..., Any]]) -> None:
    """Make qpsolvers call ``wrap(name, table)`` in place of ``table[name]``, for every solver."""
    module: Any = sys.modules["qpsolvers.solve_problem"]
    table = module.solve_function

    class Wrapped(dict[str, Callable[..., Any]]):
        """It is filled on demand, since a plug-in may be registered later."""

        def __missing__(self, name: str) -> Callable[..., Any]:
            return self.setdefault(name, wrap(name, table))

    patches.replace(module, "solve_function", Wrapped())


class CallReading(Reading):
    """One call of a solver through qpsolvers."""

    library = "qpsolvers"

    def __init__(self, recorder: Recorder, solver: str, problem: Any, /, **keywords: Any) -> None:
        self.solver = solver
        self._for_replay = recorder.sampling.for_replay
        self._problem = problem
        self._keywords = keywords

    def before(self, block: object) -> None:
        self._statement = statement_of(self._problem, self.solver).copied()
        self._keywords = {name: copied(value) for name, value in self._keywords.items()}

    def solver_seconds(self, result: Any, seconds: float) -> float:
        return min(getattr(result, "solve_time", None) or seconds, seconds)

    def details(self, result: Any) -> Details:
        outcome = NO_ANSWER
        if self.has_returned and result.found:
            outcome = Outcome(True, result.x, result.z, result.y).copied()
        options = {key: value for key, value in self._keywords.items() if key not in _CALL_KEYWORDS}
        replay = self._keywords if self._for_replay else None
        return Details(
            self._statement, outcome, self.solver, options_as_text(options), replay=replay
        )
