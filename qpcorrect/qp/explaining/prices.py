"""What each constraint of a solved QP costs, in the user's own objective."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import largest
from qpcorrect.qp.explaining.naming import Naming
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution
from qpcorrect.qp.verify.inequalities import inequalities_of

_NOISE = 1e-11  # of the largest term of the objective's gradient


class Price(NamedTuple):
    """The change of the objective for one unit more on a constraint's constant side."""

    part: str
    index: int  # type: ignore[assignment]
    name: str
    price: float
    statement: str

    def __str__(self) -> str:
        return f"{self.price:<+12.6g} {self.statement}"


def prices_of(problem: QP, solution: Solution, naming: Naming) -> list[Price]:
    """Those that are not zero, the largest first.

    An interior-point method leaves a tiny multiplier on every row. Such a row has a slack that is
    larger than that, each beside its own scale.
    """
    P, q, *_ = problem.form
    x = np.asarray(solution.x)
    system = inequalities_of(problem)
    own = {"G": solution.z, "A": solution.y, "lb": solution.z_box, "ub": solution.z_box}
    multipliers = system.looked_up(own)
    gradient_size = largest(np.abs(q) + abs(P) @ np.abs(x)) or np.inf
    shares = multipliers / system.factors / gradient_size
    slacks = (system.d - system.C @ x) / max(largest(x), 1.0)
    binds = (shares > np.maximum(slacks, _NOISE)) & ~naming.is_auxiliary(system)
    is_reversed = naming.has_constant_negated(system) != naming.maximises
    values = np.where(is_reversed, multipliers, -multipliers)
    rows = np.flatnonzero(binds)
    rows = rows[np.argsort(-np.abs(values[rows]), kind="stable")]
    members = zip(system.parts[rows].tolist(), system.indices[rows].tolist(), strict=True)
    return [
        Price(*member, naming.constraint(*member), value, naming.statement(*member))
        for member, value in zip(members, values[rows].tolist(), strict=True)
    ]
