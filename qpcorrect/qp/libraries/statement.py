"""A QP as any library states it, and the answer that the library gave."""

from collections.abc import Iterable
from copy import copy
from math import nan
from typing import Any, NamedTuple

_IMMUTABLE = {type(None), bool, int, float, str}


class Statement(NamedTuple):
    """min ½xᵀPx + qᵀx + offset subject to lower ≤ Cx ≤ upper, Ax = b and lb ≤ x ≤ ub.

    The parts are the library's own arrays, unchecked, and absent ones are None. If `lower` is
    None, C and `upper` are simply G and h.

    Attributes:
        triangle: What the library reads of P: its ``upper`` or ``lower`` triangle, or the ``mean``
            of the two. With "" it is unknown, so P must be symmetric.
    """

    P: Any
    q: Any
    C: Any = None
    lower: Any = None
    upper: Any = None
    A: Any = None
    b: Any = None
    lb: Any = None
    ub: Any = None
    offset: float = 0.0
    triangle: str = ""

    def one_sided(self) -> tuple[Any, ...]:
        """P, q, G, h, A, b, lb and ub, of a statement that has no lower sides."""
        return self.P, self.q, self.C, self.upper, self.A, self.b, self.lb, self.ub

    def size_in_bytes(self) -> int:
        """Roughly that of its arrays. A sparse matrix has an index for each of its entries."""
        return sum(getattr(part, "nbytes", 12 * getattr(part, "nnz", 0)) for part in self)

    def copied(self) -> "Statement":
        """A statement that later changes to these arrays leave alone."""
        return Statement(*_copies(self))


class Outcome(NamedTuple):
    """A library's answer to a `Statement`.

    Attributes:
        found: Whether the library called it optimal.
        w, y: The multipliers of C and A, such that Px + q + Cᵀw + Aᵀy vanishes for each variable
            that is not at a bound.
        values: For a CVXPY model, its own variables in a row, since x depends on the solver.
        objective: For a CVXPY model, its value.
    """

    found: bool
    x: Any = None
    w: Any = None
    y: Any = None
    values: Any = None
    objective: float = nan

    def copied(self) -> "Outcome":
        """An outcome that the library's next solve leaves alone."""
        return Outcome(*_copies(self))


NO_ANSWER = Outcome(found=False)


def copied(value: Any) -> Any:
    """A copy of an array, a sparse matrix or a list. None, numbers and text stay as they are."""
    if type(value) in _IMMUTABLE:
        return value
    return value.copy() if hasattr(value, "copy") else copy(value)


def _copies(values: Iterable[Any]) -> list[Any]:
    return [value if type(value) in _IMMUTABLE else copied(value) for value in values]


class Baseline(NamedTuple):
    """The program's own solver, time and answer, for one QP.

    Attributes:
        library: What the program called: a wrapper, or a solver's own library.
        options: The solver's options, as JSON.
        place: The file and line of the call.
        seconds: From the matrices to the answer. That leaves out CVXPY's compiling.
        call_seconds: The whole call.
        found: Whether the library called its answer optimal.
        x, z, y: That answer, or None if it is not known in the terms of this QP.
    """

    library: str
    solver: str
    options: str
    place: str
    seconds: float
    call_seconds: float
    found: bool
    x: Any = None
    z: Any = None
    y: Any = None
