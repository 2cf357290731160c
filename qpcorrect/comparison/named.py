"""A problem of a comparison, with its name."""

from typing import NamedTuple

from qpcorrect.qp.problem import QP
from qpcorrect.qp.structured.problems import Problem


class Named(NamedTuple):
    """A problem of a comparison. A warm start is the solver's own answer to `previous`."""

    name: str
    family: str
    problem: Problem
    previous: Problem | None = None


def shares_matrices(named: Named) -> bool:
    """Whether the problem differs from the previous one only in its vectors."""
    return isinstance(named.problem, QP) and named.problem.shares_matrices(named.previous)


def follows_previous(named: Named) -> bool:
    """Whether a `Workspace` can be updated from the previous problem to this one."""
    return isinstance(named.problem, QP) and named.problem.shares_shape(named.previous)


def with_distinct_names(problems: list[Named]) -> list[Named]:
    """The problems, with " (2)", " (3)" and so on after a name that repeats within a family."""
    taken = set()
    renamed = []
    for named in problems:
        name = named.name
        copy = 1
        while (named.family, name) in taken:
            copy += 1
            name = f"{named.name} ({copy})"
        taken.add((named.family, name))
        renamed.append(named._replace(name=name))
    return renamed
