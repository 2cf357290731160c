"""Problems that are stated in another library, such as CVXPY."""

from contextlib import suppress
from typing import Any, cast

from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.library import Library, known_modules, library_in
from qpcorrect.qp.problem import QP
from qpcorrect.qp.structured.problems import Problem


def as_problem(given: Any, name: str = "problem") -> Problem:
    """One of our problems, checked, from that or from a problem of another library."""
    problem: Problem
    if isinstance(given, Problem):
        problem = given.checked()
    elif library := _library_of(given):
        problem = library.as_problem(given)
    else:
        raise InputError(
            f"{name} must be a qpcorrect.QP, or a Problem of CVXPY or qpsolvers, not "
            f"{type(given).__name__}; load_problem reads one from a file"
        )
    return problem


def linear_part(given: Any) -> QP | None:
    """The QP of the linear constraints of a model that is no QP, if it has any."""
    library = _library_of(given)
    with suppress(InputError):
        return None if library is None else cast(QP, library.linear_part(given))
    return None


def is_problem(given: Any) -> bool:
    """Whether `as_problem` knows this kind of object."""
    return isinstance(given, Problem) or _library_of(given) is not None


def _library_of(given: Any) -> Library | None:
    """The library of whose `problem_class` this is an instance."""
    modules = known_modules()
    for kind in type(given).__mro__:
        package = kind.__module__.partition(".")[0]
        if package in modules and library_in(package).problem_class == kind.__name__:
            return library_in(package)
    return None
