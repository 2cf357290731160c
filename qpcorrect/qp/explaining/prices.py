"""What each constraint of a solved QP costs, in the user's own objective."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import largest
from qpcorrect.qp.explaining.naming import Naming
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution
from qpcorrect.qp.verify.inequalities import inequalities_of

_NOISE = 1e-9  # of the terms of a variable's gradient
_ROUNDING = 1e-5  # of the largest such terms; smaller ones count as that large
_TIGHT = 1e-6  # of a row's terms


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

    An interior-point method leaves a tiny multiplier on every row. So a row must have no slack, and
    must take a real part in the balance of forces on one of its own variables.
    """
    P, q, *_ = problem.form
    x = np.asarray(solution.x)
    system = inequalities_of(problem)
    own = {"G": solution.z, "A": solution.y, "lb": solution.z_box, "ub": solution.z_box}
    multipliers = system.looked_up(own)
    weights = np.maximum(multipliers / system.factors, 0.0)
    entries = abs(system.C)
    gradient_terms = np.abs(q) + abs(P) @ np.abs(x) + entries.T @ weights
    gradient_terms = gradient_terms.clip(min=_ROUNDING * largest(gradient_terms) or 1.0)
    is_felt = weights * (entries @ (1 / gradient_terms)) > _NOISE
    is_tight = system.d - system.C @ x <= _TIGHT * np.maximum(entries @ np.abs(x), 1.0)
    binds = is_felt & is_tight & ~naming.is_auxiliary(system)
    is_reversed = naming.has_constant_negated(system) != naming.maximises
    values = np.where(is_reversed, multipliers, -multipliers)
    rows = np.flatnonzero(binds)
    rows = rows[np.argsort(-np.abs(values[rows]), kind="stable")]
    members = zip(system.parts[rows].tolist(), system.indices[rows].tolist(), strict=True)
    return [
        Price(*member, naming.constraint(*member), value, naming.statement(*member))
        for member, value in zip(members, values[rows].tolist(), strict=True)
    ]
