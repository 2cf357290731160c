"""What a solve returns."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from functools import partial
from math import nan
from typing import Any, NamedTuple, cast

from qpcorrect.arrays import Array, Index


class Status(StrEnum):
    """How a solve ended. ``solved`` is the dispatcher's verdict, never the backend's."""

    SOLVED = "solved"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration-limit"
    TIME_LIMIT = "time-limit"
    UNSUPPORTED = "unsupported"
    ERROR = "error"


class Try(NamedTuple):
    """One call of a solver within a solve. A refinement has the solver ``refine``."""

    solver: str
    options: Mapping[str, Any]  # those that the user gave, or by which it differs from a first try
    status: Status
    seconds: float
    scaling: str = ""  # what was scaled before the solver saw the problem
    crashed: bool = False  # the solver raised an exception, or ended its process


class Solution(NamedTuple):
    """A backend's answer, with the dispatcher's verdict on it.

    Attributes:
        status: The verdict.
        claimed: The status that the backend gave.
        x: The answer. For a correction it is δK or δS.
        z, y, z_box: The multipliers of G, A and the bounds, such that Px + q + Gᵀz + Aᵀy + z_box
            is zero. With a certified ``infeasible`` of a general QP they are the certificate.
            For a correction, z holds only the multipliers of the entries in `active`.
        active: For a correction, the constraints that have a multiplier. The floor on entry (i, j)
            of F is i·width + j. With a ceiling the width is doubled, and the ceilings follow the
            floors in each row. If PP-KL changes L, this is said of Fᵀ.
        objective: ½xᵀPx + qᵀx + offset. For a correction, ½‖δ‖².
        iterations: The backend's own count, over all tries.
        primal_residual, dual_residual, duality_gap: As the verification found them.
        strategy: ``direct`` or ``lazy``.
        n_active: How many inequalities have a multiplier.
        minimum: For a correction, the least entry of the corrected F.
        feasible: Whether x meets the constraints within the tolerance.
        certified: Whether this is an ``infeasible`` or ``unbounded`` whose proof was checked.
        seconds: From the problem to the answer, over all tries, without the final verification.
        solver_seconds: The time that the backend reports itself, if it does.
        message: The backend's own words.
        solver: Whose answer this is, which for ``auto`` is the solver that it chose.
        attempts: Every `Try`, in order.
        ray: With a certified ``unbounded``, the direction in which the objective falls.
        call_seconds: Only in a comparison, the time from the arrays to the verified answer.
    """

    status: Status
    claimed: Status
    x: Array | None = None
    z: Array | None = None
    y: Array | None = None
    z_box: Array | None = None
    objective: float = nan
    iterations: int = 0
    seconds: float = nan
    primal_residual: float = nan
    dual_residual: float = nan
    duality_gap: float = nan
    feasible: bool = False
    certified: bool = False
    message: str = ""
    solver_seconds: float = nan
    strategy: str = ""
    n_active: int = 0
    active: Index | None = None
    minimum: float = nan
    solver: str = ""
    attempts: Sequence[Try] = ()
    ray: Array | None = None
    call_seconds: float = nan


# The same as `Solution`. Calling the class with keywords would take a tenth of a small solve.
new_solution = cast(type[Solution], partial(Solution.__new__, Solution))


def verdict(claimed: Status, verified: bool) -> Status:
    """A correction's status: a claimed success counts only if verified; any other claim stands."""
    if claimed not in (Status.SOLVED, Status.INACCURATE):
        return claimed
    return Status.SOLVED if verified else Status.INACCURATE
