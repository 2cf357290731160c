"""The least change of the right-hand sides that makes a QP feasible."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.qp.names import Names
from qpcorrect.qp.problem import QP
from qpcorrect.qp.verify.inequalities import Combination, Inequalities, inequalities_of

_NOISE = 1e-12  # of a row's slack
_DIGITS = 7


class Relaxation(NamedTuple):
    """`by` is to be added to the side of each member's constraint."""

    members: Inequalities
    by: Array


def find_relaxation(problem: QP, names: Names, deadline: float) -> Relaxation | None:
    """The least in the 1-norm, over rows of unit length. Auxiliary rows stay as they are."""
    system = inequalities_of(problem)
    is_fixed = (system.parts == "G") & np.isin(system.indices, names.G.auxiliary)
    is_fixed |= (system.parts == "A") & np.isin(system.indices, names.A.auxiliary)
    program = Combination(system, most=np.where(is_fixed, np.inf, 1.0), total=np.inf)  # its dual
    if np.isnan(program.violation(deadline)):
        return None
    slacks = program.slacks()
    is_violated = slacks < np.where(program.weights() >= 1, 0.0, -_NOISE)
    moved = np.flatnonzero(is_violated & ~is_fixed)
    members = system.rows(moved)
    least = Relaxation(members, -slacks[moved] / members.factors)
    # The least change leaves no room at all, which solvers find hard. An equality may need that.
    roomy = least._replace(by=_rounded_outward(least.by))
    if "A" in members.parts and not _is_feasible(system, roomy, deadline):
        return least
    return roomy


def _rounded_outward(values: Array) -> Array:
    """To `_DIGITS` digits, away from zero. One that has no more, but for rounding, stays."""
    units = 10 ** (np.floor(np.log10(np.abs(values))) - _DIGITS + 1)
    return np.asarray(np.sign(values) * np.ceil(np.abs(values) / units - 1e-6) * units)


def _is_feasible(system: Inequalities, relaxation: Relaxation, deadline: float) -> bool:
    d = system.d.copy()
    members, changes = relaxation
    for part, index, by in zip(members.parts, members.indices, changes, strict=True):
        own = (system.indices == index) & (system.parts == part)
        d[own] += by * system.factors[own]
    program = Combination(system._replace(d=d), most=np.ones(d.size), total=np.inf)
    return program.violation(deadline) <= _NOISE
