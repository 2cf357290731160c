"""The least change of the right-hand sides that makes a QP feasible, in round numbers."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.qp.verify.inequalities import Combination, Inequalities

_NOISE = 1e-14  # of a row's terms
_SAME = 1e-11  # the relative distance of two numbers that differ only by rounding
_ROUND = 6  # digits of a number that is left as it is
_DIGITS = 4  # to which the others are rounded
_EXACT = 15  # digits


class Relaxation(NamedTuple):
    """`by` is to be added to the side of each member's constraint."""

    members: Inequalities
    by: Array


def relaxation_by(change: Combination, system: Inequalities, deadline: float) -> Relaxation:
    """From the solved program of the `least_change`, whose sides it changes.

    That leaves no room at all, which solvers find hard, so it is rounded outward. An equality may
    allow that only in more digits, or not at all.
    """
    misses = np.where(change.is_at_most(), -change.slacks(), 0.0)
    terms = abs(system.C) @ np.abs(change.point()) + np.abs(system.d)
    moved = np.flatnonzero(misses > _NOISE * terms)
    members = system.rows(moved)
    least = Relaxation(members, misses[moved] / members.factors)
    is_equality = members.parts == "A"
    outward = _rounded_outward(least, _DIGITS)
    for digits in range(_DIGITS, _ROUND + 1) if is_equality.any() else ():
        rounded = least._replace(by=np.where(is_equality, _rounded_outward(least, digits), outward))
        change.set_sides(_relaxed_sides(system, rounded))
        if change.violation(deadline) <= _SAME * misses[moved].sum():
            return rounded
    return least._replace(by=np.where(is_equality, _in_digits(least.by, _EXACT), outward))


def _rounded_outward(relaxation: Relaxation, digits: int) -> Array:
    """A change that is round already, or that brings its side to zero, loses only its noise."""
    members, by = relaxation
    sides = members.d / members.factors
    sizes = np.abs(by)
    noise = _SAME * sizes + _NOISE * np.abs(sides)
    nearest = _in_digits(by, _ROUND)
    last_digits = 10 ** (np.floor(np.log10(sizes)) - digits + 1)
    outward = _in_digits(np.sign(by) * np.ceil(sizes / last_digits) * last_digits, digits)
    outward = np.where(np.abs(by + sides) <= noise, _in_digits(-sides, _EXACT), outward)
    return np.where(np.abs(by - nearest) <= noise, nearest, outward)


def _in_digits(values: Array, digits: int) -> Array:
    return np.array([float(f"{value:.{digits}g}") for value in values])


def _relaxed_sides(system: Inequalities, relaxation: Relaxation) -> Array:
    members, by = relaxation
    size = int(system.indices.max()) + 1
    changes = {
        part: np.bincount(members.indices, by * (members.parts == part), size)
        for part in ("G", "A", "lb", "ub")
    }
    return np.asarray(system.d + system.factors * system.looked_up(changes))
