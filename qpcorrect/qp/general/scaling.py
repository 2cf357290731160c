"""A general QP as a backend is given it, and the way back to the problem's own units."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Index, Mask, Matrix
from qpcorrect.linalg.rows import as_dense
from qpcorrect.qp.backend import Answer, Recipe
from qpcorrect.qp.problem import QP, StandardForm

_TINY_OBJECTIVE = 2**-7  # if no cost is larger, libraries' absolute tolerances would pass any x
_TINY_ROW = 1e-5  # and they would take such a row for zero


class Kept(NamedTuple):
    """The rows of a matrix that a backend sees, and what each was divided by."""

    rows: Index
    divisors: Array
    total: int  # of all rows


class Scaling(NamedTuple):
    G: Kept | None = None  # None stands for all rows, as they are
    A: Kept | None = None
    objective: float = 1.0  # a power of two, so that it rounds nothing
    longest: float = 1.0  # the largest divisor, or 1
    description: str = ""

    def matrices(self, form: StandardForm, densely: bool) -> StandardForm:
        """`form`, with its matrices scaled. `vectors` does the rest."""
        P = form.P if self.objective == 1 else self.objective * form.P
        parts = P, _scaled_rows(form.G, self.G), _scaled_rows(form.A, self.A)
        P, G, A = map(as_dense, parts) if densely else parts
        return StandardForm(P, form.q, G, form.h, A, form.b, form.lb, form.ub)

    def vectors(self, problem: QP, matrices: StandardForm) -> StandardForm:
        """The scaled `matrices`, with the problem's vectors. Crossed bounds meet half-way."""
        form = problem.form
        h, b = (
            v if k is None else v[k.rows] / k.divisors
            for v, k in ((form.h, self.G), (form.b, self.A))
        )
        q, lb, ub = form.q if self.objective == 1 else self.objective * form.q, form.lb, form.ub
        if problem.sizes.crossing:
            lb, ub, crossed = lb.copy(), ub.copy(), problem.crossed_bounds
            lb[crossed] = ub[crossed] = (lb[crossed] + ub[crossed]) / 2
        return StandardForm(matrices.P, q, matrices.G, h, matrices.A, b, lb, ub)

    def forward(self, start: Answer) -> Answer:
        z, y, z_box = (
            v if v is None else self.objective * (v if k is None else v[k.rows] * k.divisors)
            for v, k in ((start.z, self.G), (start.y, self.A), (start.z_box, None))
        )
        return replace(start, z=z, y=y, z_box=z_box)

    def back(self, answer: Answer) -> Answer:
        def unscaled(multipliers: Array | None, kept: Kept | None) -> Array | None:
            if multipliers is None or kept is None:
                return None if multipliers is None else multipliers / self.objective
            original = np.zeros(kept.total)
            original[kept.rows] = multipliers / (kept.divisors * self.objective)
            return original

        answer.z, answer.y = unscaled(answer.z, self.G), unscaled(answer.y, self.A)
        answer.z_box = unscaled(answer.z_box, None)
        return answer


AS_GIVEN = Scaling()


def choose_scaling(problem: QP, recipe: Recipe, tol: float) -> Scaling:
    """The recipe's scaling. Rows that are switched off, or are noise within `tol`, are left out."""
    sizes, form = problem.sizes, problem.form
    if not (recipe.lifts_tiny or recipe.unit_rows or recipe.unit_cost or sizes.idle_rows):
        return AS_GIVEN
    cost = sizes.least_cost if recipe.unit_cost == "least" else sizes.largest_cost
    wanted = recipe.unit_cost or (recipe.lifts_tiny and cost < _TINY_OBJECTIVE)
    unit_rows = recipe.unit_rows or (recipe.lifts_tiny and sizes.shortest_row < _TINY_ROW)
    objective = 2.0 ** -max(round(math.log2(cost)), -900) if wanted and cost else 1.0
    G = A = None
    if unit_rows or sizes.idle_rows:
        G = _kept(form.G, form.h, -form.h <= tol, *problem.G_sizes, unit_rows)
        A = _kept(form.A, form.b, np.abs(form.b) <= tol, *problem.A_sizes, unit_rows)
    elif objective == 1:
        return AS_GIVEN
    longest = max(1.0 if k is None else k.divisors.max(initial=1.0) for k in (G, A))
    words = ["unit rows"] * unit_rows + [f"objective × {objective:.3g}"] * (objective != 1)
    return Scaling(G, A, objective, float(longest), ", ".join(words))


def _kept(
    matrix: Matrix, rhs: Array, met: Mask, sizes: Array, noise: float, unit: bool
) -> Kept | None:
    if rhs.size == 0:
        return None
    rows = np.flatnonzero((rhs < np.inf) & (sizes > noise * met))
    if not unit:
        return Kept(rows, np.ones(rows.size), rhs.size)
    if isinstance(matrix, np.ndarray):
        squares = np.einsum("ij,ij->i", matrix, matrix)
    else:
        squares = np.bincount(matrix.indices, matrix.data**2, rhs.size)
    return Kept(rows, np.maximum(np.sqrt(squares), sizes)[rows], rhs.size)


def _scaled_rows(matrix: Matrix, kept: Kept | None) -> Matrix:
    if kept is None:
        return matrix
    if isinstance(matrix, np.ndarray):
        return matrix[kept.rows] / kept.divisors[:, None]
    matrix = matrix if kept.rows.size == kept.total else matrix[kept.rows]
    scaled = matrix.data / kept.divisors[matrix.indices], matrix.indices, matrix.indptr
    return sparse.csc_matrix(scaled, matrix.shape)
