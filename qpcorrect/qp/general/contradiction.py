"""Infeasibility that needs no solver: bounds that cross, and rows of zeros that are not met."""

import numpy as np

from qpcorrect.arrays import EPS
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status


def plain_contradiction(problem: QP, tol: float) -> Solution | None:
    """A certified ``infeasible``, if one such constraint fails by more than `tol` allows."""
    sizes = problem.sizes
    if sizes.crossing <= tol and sizes.zero_row_violation <= tol:
        return None
    form = problem.form
    unmet_inequalities = (problem.G_sizes.largest == 0) & (form.h < -tol)
    unmet_equalities = (problem.A_sizes.largest == 0) & (np.abs(form.b) > tol)
    crossed = form.lb - form.ub > 2 * tol + 8 * EPS * np.abs(form.lb)
    if unmet_inequalities.any():
        message = f"row {unmet_inequalities.argmax()} of G is zero, and is not met"
    elif unmet_equalities.any():
        message = f"row {unmet_equalities.argmax()} of A is zero, and is not met"
    elif crossed.any():
        message = f"lb exceeds ub for variable {crossed.argmax()}"
    else:
        return None
    return Solution(
        status=Status.INFEASIBLE,
        claimed=Status.INFEASIBLE,
        z=unmet_inequalities.astype(float),
        y=np.where(unmet_equalities, -np.sign(form.b), 0.0),
        z_box=np.zeros(form.q.size),
        certified=True,
        message=message,
    )
