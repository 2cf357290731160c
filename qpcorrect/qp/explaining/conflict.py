"""A set of rows that cannot be met, and from which none can be left out.

The supports of the vertices of {y ≥ 0, Cᵀy = 0, dᵀy < 0}, with the scale of y fixed, are such sets
(Gleeson and Ryan, 1990). The factorisation of the simplex method's last basis shows that those rows
have only one dependency. That they conflict is checked here, variable by variable.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from qpcorrect.arrays import Array, Index, Mask
from qpcorrect.qp.solution import Solution
from qpcorrect.qp.verify.inequalities import Combination, Inequalities, least_change

SURE_VIOLATION = 1e-7

_NOISE = 1e-13  # of a violation
_CANCELLED = 1e-9  # of the terms of a variable
_NEGLIGIBLE = 1e-11  # the same, for one row's term
_FRAGILE = 1e-7  # a weight
_MOST_BANS = 40
_MOST_RESCALINGS = 12
_LARGE_BUT_FRAGILE = 20_000  # rows, up to which a sturdier conflict is worth a slow search


class Conflict(NamedTuple):
    """These `rows` of a `system` cannot be met together.

    Attributes:
        system: In the units in which the conflict was checked.
        violation: The least by which some row, scaled to unit length, must be missed.
    """

    system: Inequalities
    rows: Index
    violation: float
    is_irreducible: bool = True

    @property
    def members(self) -> Inequalities:
        return self.system.rows(self.rows)


def find_conflict(
    system: Inequalities, deadline: float, change: Combination | None = None
) -> Conflict | None:
    """One conflict, if any is found by the deadline.

    In a small system it is the most violated. In a large one it is a part of the proof that the
    least `change` is needed, which is found here unless it is given for this very system.
    """
    if system.is_large:
        change = change or least_change(system)
        if not change.violation(deadline) > _NOISE:
            return None
        found = _within(change, system, deadline)
        if found and (found.is_sturdy or system.d.size > _LARGE_BUT_FRAGILE):
            return Conflict(system, found.rows, found.violation)
    return _most_violated(system, deadline)


def certified_conflict(system: Inequalities, solution: Solution) -> Conflict | None:
    """The rows that take part in the solution's proof of infeasibility, if it has one."""
    if not solution.certified or solution.z is None:
        return None
    multipliers = {"G": solution.z, "A": solution.y, "lb": solution.z_box, "ub": solution.z_box}
    rows = np.flatnonzero(system.looked_up(multipliers) * system.factors > 0)
    return Conflict(system, rows, np.nan, is_irreducible=False)


def _most_violated(system: Inequalities, deadline: float) -> Conflict | None:
    """The weights may span more than the precision, as along an unstable system.

    They then do not cancel, and the search is made again in units in which they are all alike.
    """
    violation = np.nan
    for _ in range(_MOST_RESCALINGS):
        program = Combination(system)
        if not program.violation(deadline) > _NOISE:
            return None
        weights = _sturdiest(program, deadline)
        if np.isnan(violation):
            violation = _violation(system, weights)
        if found := _checked(system, weights):
            return Conflict(system, found.rows, violation)
        terms = abs(system.C).T @ weights
        system = system.in_units(1 / np.maximum(terms, terms[terms > 0].min(initial=1.0)))
    return None


def _sturdiest(program: Combination, deadline: float) -> Array:
    """The weights of a conflict that does not hang on a row of tiny weight.

    Another solver would call such a conflict feasible, so that row is banned if others remain.
    """
    best = weights = program.weights()
    needed = np.zeros(best.size, bool)
    for _ in range(_MOST_BANS):
        if _least(best) > _FRAGILE:
            break
        row = int(np.where((weights > 0) & ~needed, weights, np.inf).argmin())
        program.switch(row, is_on=False)
        if program.violation(deadline) > SURE_VIOLATION:
            weights = program.weights()
            if _least(weights) > _least(best):
                best = weights
        else:
            program.switch(row, is_on=True)
            needed[row] = True
    return best


def _least(weights: Array) -> float:
    return float(weights[weights > 0].min())


def _violation(system: Inequalities, weights: Array) -> float:
    return float(-system.d @ weights / weights.sum())


class _Checked(NamedTuple):
    rows: Index
    violation: float
    is_sturdy: bool


def _checked(system: Inequalities, weights: Array) -> _Checked | None:
    """The rows whose weights are no rounding errors, if their sum reads 0 ≤ a negative number."""
    weights = np.maximum(weights, 0.0)
    weights[~_is_needed(system, weights)] = 0.0
    cancels = np.abs(system.C.T @ weights) <= _CANCELLED * (abs(system.C).T @ weights)
    if not (cancels.all() and -system.d @ weights > _NOISE * np.abs(system.d) @ weights):
        return None
    is_sturdy = _least(weights) > _FRAGILE * weights.max()
    return _Checked(np.flatnonzero(weights), _violation(system, weights), is_sturdy)


def _within(change: Combination, system: Inequalities, deadline: float) -> _Checked | None:
    """A conflict among the rows that prove a least change.

    Every conflict has a row that changes, so those can fix the scale. If only one does, the proof
    is a vertex already.
    """
    weights = change.weights()
    changes = change.is_at_most()
    if changes.sum() == 1:
        return _checked(system, weights)
    rows = np.flatnonzero(weights > 0)
    program = Combination(system.rows(rows), is_counted=changes[rows])
    if not program.violation(deadline) > 0:
        return None
    weights[rows] = program.weights()
    return _checked(system, weights)


def _is_needed(system: Inequalities, weights: Array) -> Mask:
    """The row that adds most to the violation, and those that cancel a needed row's variables."""
    terms = sparse.csr_matrix(sparse.diags(weights) @ abs(system.C))
    terms.eliminate_zeros()
    totals = np.ravel(terms.sum(axis=0))
    cancelling = terms.copy()
    cancelling.data[cancelling.data <= _NEGLIGIBLE * totals[cancelling.indices]] = 0.0
    cancelling.eliminate_zeros()
    links = sparse.bmat([[None, terms], [cancelling.T, None]], "csr")
    first = int((system.d * weights).argmin())
    reached = breadth_first_order(links, first, return_predecessors=False)
    return np.isin(np.arange(weights.size), reached)
