"""A general QP as a backend is given it, and the way back to the problem's own units."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Index, Mask, Matrix, largest
from qpcorrect.linalg.rows import as_dense
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.general.bound_rows import BoundRows, bound_rows
from qpcorrect.qp.general.sizes import RowSizes, Sizes
from qpcorrect.qp.general.units import natural_units
from qpcorrect.qp.options import Recipe
from qpcorrect.qp.problem import QP, StandardForm

_TINY_OBJECTIVE = 2**-7  # if no cost is larger, libraries' absolute tolerances would pass any x
_TINY_ROW = 1e-5  # and they would take such a row for zero
_LEAST_EXPONENT = -900  # the reciprocal of a smaller power of two could overflow


class RowScaling(NamedTuple):
    """The rows of G or A that a backend sees, and what each is divided by."""

    kept: Index
    divisors: Array
    total: int  # the number of rows, with those that are left out

    def matrix(self, matrix: Matrix) -> Matrix:
        if isinstance(matrix, np.ndarray):
            return matrix[self.kept] / self.divisors[:, None]
        if self.kept.size < self.total:
            matrix = matrix[self.kept]
        entries = matrix.data / self.divisors[matrix.indices]
        return sparse.csc_matrix((entries, matrix.indices, matrix.indptr), matrix.shape)

    def rhs(self, rhs: Array) -> Array:
        return rhs[self.kept] / self.divisors

    def without(self, rows: Index) -> "RowScaling":
        stays = ~np.isin(self.kept, rows)
        return RowScaling(self.kept[stays], self.divisors[stays], self.total)


class Scaling(NamedTuple):
    """How the rows, the objective and the variables are scaled."""

    G: RowScaling | None = None  # None stands for all rows, as they are
    A: RowScaling | None = None
    objective: float = 1.0  # a power of two, so that it rounds nothing
    largest_divisor: float = 1.0  # at least 1
    description: str = ""
    variables: Array | None = None  # the unit of each; None stands for 1
    bounds: BoundRows | None = None  # rows that `G` leaves out, since they have become bounds

    def keeps_the_rows_of(self, other: "Scaling") -> bool:
        """Whether a backend sees the same rows and bounds under both."""
        for ours, theirs in (self.G, other.G), (self.A, other.A):
            if ours is None or theirs is None:
                if ours is not theirs:
                    return False
            elif not np.array_equal(ours.kept, theirs.kept):
                return False
        if self.bounds is None or other.bounds is None:
            return self.bounds is other.bounds
        return self.bounds.has_the_bounds_of(other.bounds)

    def for_vectors(self, problem: QP) -> "Scaling | None":
        """The scaling of the same matrices with this problem's vectors, if it still fits."""
        if self.bounds is None:
            return self
        bounds = self.bounds.for_sides(problem.form)
        return None if bounds is None else self._replace(bounds=bounds)

    def matrices(self, form: StandardForm, densify: bool) -> StandardForm:
        """`form`, with its matrices scaled. `vectors` does the rest."""
        P, q, G, h, A, b, lb, ub = form
        if self.objective != 1:
            P = self.objective * P
        if self.G is not None:
            G = self.G.matrix(G)
        if self.A is not None:
            A = self.A.matrix(A)
        if self.variables is not None:
            P = _with_columns_times(_with_columns_times(P, self.variables).T, self.variables)
            G = _with_columns_times(G, self.variables)
            A = _with_columns_times(A, self.variables)
        if densify:
            P = as_dense(P)
            G = as_dense(G)
            A = as_dense(A)
        return StandardForm(P, q, G, h, A, b, lb, ub)

    def vectors(self, problem: QP, matrices: StandardForm) -> StandardForm:
        """The scaled `matrices`, with the problem's vectors scaled to fit.

        Bounds that cross, which they may by the tolerance, meet half-way.
        """
        _, q, _, h, _, b, lb, ub = problem.form
        if self.objective != 1:
            q = self.objective * q
        if self.G is not None:
            h = self.G.rhs(h)
        if self.A is not None:
            b = self.A.rhs(b)
        if self.bounds is not None:
            lb = self.bounds.lb
            ub = self.bounds.ub
        if problem.sizes.crossing > 0:
            crossed = problem.crossed_bounds
            lb = lb.copy()
            ub = ub.copy()
            lb[crossed] = ub[crossed] = (lb[crossed] + ub[crossed]) / 2
        if self.variables is not None:
            q = q * self.variables
            lb = lb / self.variables
            ub = ub / self.variables
        return StandardForm(matrices.P, q, matrices.G, h, matrices.A, b, lb, ub)

    def forward(self, start: Answer) -> Answer:
        """A starting point, with the multipliers of the scaled problem."""
        if self.bounds is not None:
            start = self.bounds.forward(start)
        if self.variables is not None:
            start = _in_other_units(start, 1 / self.variables)
        return replace(
            start,
            z=self._scaled(start.z, self.G),
            y=self._scaled(start.y, self.A),
            z_box=self._scaled(start.z_box, None),
        )

    def back(self, answer: Answer) -> Answer:
        """Give a backend's answer the multipliers of the original problem, and return it."""
        answer.z = self._unscaled(answer.z, self.G)
        answer.y = self._unscaled(answer.y, self.A)
        answer.z_box = self._unscaled(answer.z_box, None)
        if self.bounds is not None and self.G is not None:
            answer = self.bounds.back(answer, self.G.total)
        return answer if self.variables is None else _in_other_units(answer, self.variables)

    def _scaled(self, multipliers: Array | None, rows: RowScaling | None) -> Array | None:
        if multipliers is None:
            return None
        if rows is not None:
            multipliers = multipliers[rows.kept] * rows.divisors
        return self.objective * multipliers

    def _unscaled(self, multipliers: Array | None, rows: RowScaling | None) -> Array | None:
        if multipliers is None:
            return None
        if rows is None:
            return multipliers / self.objective
        original = np.zeros(rows.total)
        original[rows.kept] = multipliers / (rows.divisors * self.objective)
        return original


AS_GIVEN = Scaling()


def _with_columns_times(matrix: Matrix, factors: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return np.ascontiguousarray(matrix * factors)
    return sparse.csc_matrix(matrix @ sparse.diags(factors)).sorted_indices()


def _in_other_units(answer: Answer, factors: Array) -> Answer:
    """The answer with x and the ray multiplied by the factors, and z_box divided by them."""
    return replace(
        answer,
        x=None if answer.x is None else answer.x * factors,
        ray=None if answer.ray is None else answer.ray * factors,
        z_box=None if answer.z_box is None else answer.z_box / factors,
    )


def _in_natural_units(problem: QP) -> Scaling:
    units = natural_units(problem)
    _, _, _, h, _, b, _, _ = problem.form
    rows = []
    for sides, sizes, factors in (h, problem.G_sizes, units.G), (b, problem.A_sizes, units.A):
        kept = np.flatnonzero((sides < np.inf) & (sizes.largest > 0) & ~sizes.noise_rows(sides))
        rows.append(RowScaling(kept, 1 / factors[kept], sides.size) if sides.size else None)
    return Scaling(rows[0], rows[1], units.objective, 1.0, "natural units", units.variables)


def choose_scaling(problem: QP, recipe: Recipe, tol: float, finds_bounds: bool) -> Scaling:
    """The recipe's scaling. Rows that are switched off, or are noise within `tol`, are left out.

    If it `finds_bounds`, rows with one entry become bounds, except in natural units.
    """
    if recipe.natural_units:
        return _in_natural_units(problem)
    sizes = problem.sizes
    objective = _objective_factor(sizes, recipe)
    unit_rows = recipe.unit_rows or (recipe.lifts_tiny and sizes.shortest_row < _TINY_ROW)
    bounds = bound_rows(problem, may_rescale=recipe.lifts_tiny) if finds_bounds else None
    changes_rows = unit_rows or sizes.idle_rows > 0 or bounds is not None
    if objective == 1 and not changes_rows:
        return AS_GIVEN

    G = A = None
    if changes_rows:
        form = problem.form
        G = _row_scaling(form.G, form.h, problem.G_sizes, -form.h <= tol, unit_rows)
        A = _row_scaling(form.A, form.b, problem.A_sizes, np.abs(form.b) <= tol, unit_rows)
    largest_divisors = [rows.divisors.max(initial=1.0) for rows in (G, A) if rows is not None]
    words = []
    if bounds is not None and G is not None:
        G = G.without(bounds.rows)
        largest_divisors.append(largest(bounds.coefficients))
        words.append("rows as bounds")
    if unit_rows:
        words.append("unit rows")
    if objective != 1:
        words.append(f"objective × {objective:.3g}")
    largest_divisor = float(max(largest_divisors, default=1.0))
    return Scaling(G, A, objective, largest_divisor, ", ".join(words), bounds=bounds)


def _objective_factor(sizes: Sizes, recipe: Recipe) -> float:
    """The power of two that brings the cost that the recipe names near 1, or else 1."""
    cost = sizes.least_cost if recipe.unit_cost == "least" else sizes.largest_cost
    is_wanted = recipe.unit_cost or (recipe.lifts_tiny and cost < _TINY_OBJECTIVE)
    if not is_wanted or cost == 0:
        return 1.0
    return 2.0 ** -max(round(math.log2(cost)), _LEAST_EXPONENT)


def _row_scaling(
    matrix: Matrix, rhs: Array, sizes: RowSizes, met_by_zero: Mask, unit_rows: bool
) -> RowScaling | None:
    """`met_by_zero` marks the rows that would hold if their entries were zero."""
    if rhs.size == 0:
        return None
    negligible = np.where(met_by_zero, sizes.noise, 0.0)
    kept = np.flatnonzero((rhs < np.inf) & (sizes.largest > negligible))
    if not unit_rows:
        return RowScaling(kept, np.ones(kept.size), rhs.size)
    if isinstance(matrix, np.ndarray):
        squares = np.einsum("ij,ij->i", matrix, matrix)
    else:
        squares = np.bincount(matrix.indices, matrix.data**2, rhs.size)
    norms = np.maximum(np.sqrt(squares), sizes.largest)  # the squares may have underflowed
    return RowScaling(kept, norms[kept], rhs.size)
