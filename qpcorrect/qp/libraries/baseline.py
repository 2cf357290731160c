"""How a program itself solved a QP that was captured from it."""

from typing import Any, NamedTuple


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
