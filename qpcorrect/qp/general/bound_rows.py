"""Rows of G with a single entry, handed to a backend as the bounds that they are."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import NO_BOUND, Array, Index, Mask, Matrix
from qpcorrect.linalg.rows import entries
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.problem import QP, StandardForm

_LEAST_SIZE = 5000  # of G, as rows times columns; under it, the search costs more than it saves
_LEAST_SHARE = 0.1  # of the rows; for fewer, the copy of G does


class BoundRows(NamedTuple):
    """The rows ``coefficient * x[column] <= h[row]``, and the bounds with those rows taken in."""

    rows: Index
    columns: Index
    coefficients: Array
    lb: Array
    ub: Array
    tightest: Index  # of these rows: for each bound that a row sets, one row that sets it

    def for_sides(self, form: StandardForm) -> "BoundRows | None":
        """The same rows, with the sides and bounds of `form`."""
        return _taken_in(form, self.rows, self.columns, self.coefficients)

    def has_the_bounds_of(self, other: "BoundRows") -> bool:
        """Whether the same bounds are finite in both."""
        ours = np.isfinite([self.lb, self.ub])
        return np.array_equal(ours, np.isfinite([other.lb, other.ub]))

    def forward(self, start: Answer) -> Answer:
        """A starting point, with the multipliers of these rows added to those of the bounds."""
        if start.z is None or start.z_box is None:
            return start
        forces = self.coefficients * start.z[self.rows]
        z_box = start.z_box + np.bincount(self.columns, forces, start.z_box.size)
        return replace(start, z_box=z_box)

    def back(self, answer: Answer, inequalities: int) -> Answer:
        """The answer, with the multiplier of each bound given to the row that sets it."""
        if answer.z_box is None:
            return answer
        z = np.zeros(inequalities) if answer.z is None else answer.z.copy()
        z_box = answer.z_box.copy()
        columns = self.columns[self.tightest]
        multipliers = z_box[columns] / self.coefficients[self.tightest]
        binds = multipliers > 0
        z[self.rows[self.tightest[binds]]] = multipliers[binds]
        z_box[columns[binds]] = 0.0
        return replace(answer, z=z, z_box=z_box)


def bound_rows(problem: QP, may_rescale: bool) -> BoundRows | None:
    """The rows that are bounds, or None if they are better left as rows.

    Unless it `may_rescale`, it takes only rows whose entry is ±1, so that a tolerance means the
    same for the bound.
    """
    form = problem.form
    if form.h.size * form.q.size < _LEAST_SIZE:
        return None
    sizes = problem.G_sizes
    is_candidate = sizes.largest > sizes.noise if may_rescale else sizes.largest == 1
    is_bound = is_candidate & (form.h < np.inf) & _has_one_entry(form.G)
    if np.count_nonzero(is_bound) < _LEAST_SHARE * form.h.size:
        return None
    rows, columns, values = entries(form.G)
    chosen = is_bound[rows] & (values != 0)
    return _taken_in(form, rows[chosen], columns[chosen], values[chosen])


def _has_one_entry(G: Matrix) -> Mask:
    if isinstance(G, np.ndarray):
        counts = np.count_nonzero(G, axis=1)
    else:
        counts = np.bincount(G.indices[G.data != 0], minlength=G.shape[0])
    return np.asarray(counts == 1)


def _taken_in(
    form: StandardForm, rows: Index, columns: Index, coefficients: Array
) -> BoundRows | None:
    """None if bounds would cross, or be so large that they mean none.

    The multiplier of a bound has one sign, so it could not prove that crossed bounds conflict.
    """
    with np.errstate(over="ignore"):
        sides = form.h[rows] / coefficients
    is_upper = coefficients > 0
    lb = form.lb.copy()
    ub = form.ub.copy()
    np.maximum.at(lb, columns[~is_upper], sides[~is_upper])
    np.minimum.at(ub, columns[is_upper], sides[is_upper])
    if (lb > ub).any() or np.abs(sides).max() >= NO_BOUND:
        return None
    setters = np.flatnonzero(sides == np.where(is_upper, ub[columns], lb[columns]))
    bound_of_each = 2 * columns[setters] + is_upper[setters]
    _, firsts = np.unique(bound_of_each, return_index=True)
    return BoundRows(rows, columns, coefficients, lb, ub, setters[firsts])
