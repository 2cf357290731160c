"""How qpsolvers states a QP, and the one place through which all its calls go."""

import math
import sys
from collections.abc import Callable, Mapping
from typing import Any

from qpcorrect.errors import InputError
from qpcorrect.programs.capturing.recorder import Reading, Recorder, options_as_text
from qpcorrect.programs.capturing.records import Details
from qpcorrect.qp.libraries.library import library_named
from qpcorrect.qp.libraries.statement import NO_ANSWER, Outcome, Statement, copied
from qpcorrect.runtime.patching import Patches

_MOST_DENSE_ENTRIES = 10**7
_CALL_KEYWORDS = "initvals", "verbose"  # all other keywords are the solver's options


def statement_of(problem: Any, triangle: str = "") -> Statement:
    """A `qpsolvers.Problem`, of whose P a solver reads this triangle."""
    P, q, G, h, A, b, lb, ub = problem.unpack()
    return Statement(P, q, G, None, h, A, b, lb, ub, triangle=triangle)


def statement_of_call(problem: Any, solver: str, keywords: Mapping[str, Any]) -> Statement:
    """The problem as that solver reads it, since qpsolvers passes P and the options on."""
    library = library_named(solver)
    for name in library.rereading_options:
        if keywords.get(name):
            raise InputError(f"the option {name} gives its data another meaning")
    return statement_of(problem, library.triangle(problem.P))


def for_any_solver(problem: Any, solver: str, keywords: Mapping[str, Any]) -> Any:
    """A problem that every solver reads as this one reads the given one."""
    from qpcorrect.qp.libraries.standard import as_read, is_symmetric

    statement = statement_of_call(problem, solver, keywords)
    if is_symmetric(statement.P):
        return problem
    if not statement.triangle:
        raise InputError(f"P is not symmetric, and it is not known how {solver} reads that")
    P = as_read(statement.P, statement.triangle, statement.q.size)
    return type(problem)(P.tocsc() if hasattr(P, "tocsc") else P, *statement.one_sided()[1:])


def needs_dense_copy(problem: Any) -> bool:
    """Whether it has a sparse matrix. One that is too large for a dense solver is refused."""
    parts = problem.unpack()
    if not any(hasattr(part, "toarray") for part in parts):
        return False
    if sum(math.prod(part.shape) for part in parts if part is not None) > _MOST_DENSE_ENTRIES:
        raise InputError("its sparse matrices are too large for a dense solver")
    return True


def with_dense_matrices(problem: Any) -> Any:
    parts = problem.unpack()
    return type(problem)(*(p.toarray(order="C") if hasattr(p, "toarray") else p for p in parts))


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
        self._statement = statement_of_call(self._problem, self.solver, self._keywords).copied()
        self._keywords = {name: copied(value) for name, value in self._keywords.items()}

    def details(self, result: Any) -> Details:
        outcome = NO_ANSWER
        if self.has_returned and result.found:
            outcome = Outcome(True, result.x, result.z, result.y).copied()
        options = {key: value for key, value in self._keywords.items() if key not in _CALL_KEYWORDS}
        replay = self._keywords if self._for_replay else None
        return Details(
            self._statement, outcome, self.solver, options_as_text(options), replay=replay
        )
