"""A set of constraints that cannot be met, and from which none can be left out.

Minimise dᵀy over {y ≥ 0, Cᵀy = 0, Σy ≤ 1}. If the minimum is negative, the rows that have a weight
at that vertex are such a set (Gleeson and Ryan, 1990), and −dᵀy is their least largest violation.
Rounding can add a few rows, so each is then left out in turn.
"""

from time import monotonic
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Index, Mask
from qpcorrect.qp.general.units import ordinary_or_natural_units
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution
from qpcorrect.qp.verify.inequalities import Combination, Inequalities, inequalities_of

_SURE_VIOLATION = 1e-7
_NOISE = 1e-13
_CANCELLED = 1e-6
_FRAGILE = 1e-7  # a weight
_MOST_BANS = 40


class Conflict(NamedTuple):
    """`violation` is the least by which some member, scaled to unit length, must be missed."""

    members: Inequalities
    violation: float
    is_irreducible: bool


def find_conflict(problem: QP, solution: Solution, deadline: float) -> Conflict | None:
    """The smallest conflict found by the deadline. A certificate in the solution is the first."""
    system = inequalities_of(problem, ordinary_or_natural_units(problem).variables)
    program = Combination(system)
    violation = program.violation(deadline)
    if violation > _NOISE:
        weights, violation = _sturdiest(program, violation, deadline)
        rows = np.flatnonzero(weights > 0)
        is_kept, is_irreducible = _needed_rows(
            _balanced(system.rows(rows), weights[rows] / violation), deadline
        )
        return Conflict(system.rows(rows[is_kept]), violation, is_irreducible)
    rows = _certified_rows(system, solution)
    return Conflict(system.rows(rows), np.nan, is_irreducible=False) if rows.size else None


def _sturdiest(program: Combination, violation: float, deadline: float) -> tuple[Array, float]:
    """The weights and the violation of a conflict that does not hang on a row of tiny weight.

    Another solver would call such a conflict feasible, so that row is banned if others remain.
    """
    best = weights = program.weights()
    needed = np.zeros(best.size, bool)
    for _ in range(_MOST_BANS):
        if _least(best) > _FRAGILE:
            break
        row = int(np.where((weights > 0) & ~needed, weights, np.inf).argmin())
        program.switch(row, is_on=False)
        rest = program.violation(deadline)
        if rest > _SURE_VIOLATION:
            weights = program.weights()
            if _least(weights) > _least(best):
                best = weights
                violation = rest
        else:
            program.switch(row, is_on=True)
            needed[row] = True
    return best, violation


def _least(weights: Array) -> float:
    return float(weights[weights > 0].min())


def _balanced(system: Inequalities, weights: Array) -> Inequalities:
    """The system in units in which each row has the weight 1, and each column the size 1."""
    C = sparse.diags(weights) @ system.C
    sizes = abs(C).max(axis=0).toarray().ravel()
    C = C @ sparse.diags(1 / np.where(sizes > 0, sizes, 1.0))
    return system._replace(
        C=sparse.csr_matrix(C), d=weights * system.d, factors=weights * system.factors
    )


def _needed_rows(system: Inequalities, deadline: float) -> tuple[Mask, bool]:
    """Leave out each row without which the others still conflict.

    Also say whether the others were shown to be feasible without each row that is kept.
    """
    program = Combination(system)
    is_kept = np.ones(system.d.size, bool)
    is_irreducible = True
    for row in range(is_kept.size):
        if monotonic() > deadline:
            return is_kept, False
        program.switch(row, is_on=False)
        rest = program.violation(deadline)
        if rest > _SURE_VIOLATION and _cancels(system, program.weights()):
            is_kept[row] = False
        else:
            program.switch(row, is_on=True)
            is_irreducible &= bool(rest <= _SURE_VIOLATION)
    return is_kept, is_irreducible


def _cancels(system: Inequalities, weights: Array) -> bool:
    """Whether every variable drops out of the combination, judged against its own terms."""
    return bool((np.abs(system.C.T @ weights) <= _CANCELLED * (abs(system.C).T @ weights)).all())


def _certified_rows(system: Inequalities, solution: Solution) -> Index:
    """The rows that take part in the solution's proof of infeasibility, if it has one."""
    takes_part = np.zeros(system.d.size, bool)
    multipliers = {"G": solution.z, "A": solution.y, "lb": solution.z_box, "ub": solution.z_box}
    for part, values in multipliers.items():
        if solution.certified and values is not None:
            own = system.parts == part
            takes_part[own] = values[system.indices[own]] * system.factors[own] > 0
    return np.flatnonzero(takes_part)
