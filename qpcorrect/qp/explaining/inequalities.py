"""All the constraints of a QP as one system Cx ≤ d, and linear programs on it."""

from time import monotonic
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Index, Matrix
from qpcorrect.qp.problem import QP

_TOLERANCE = 1e-10  # the least that HiGHS takes
_MAGNIFIED = 2.0**13  # y is held in larger numbers, since HiGHS rounds small ones to zero


class Inequalities(NamedTuple):
    """Row k is ``factors[k]`` times the constraint ``indices[k]`` of ``parts[k]``.

    A part is G, A, lb or ub. An equality has two rows, and a lower bound has a negative factor.
    """

    C: Matrix  # in CSR form, with rows of unit length
    d: Array
    parts: Any
    indices: Index
    factors: Array

    def rows(self, chosen: Index) -> "Inequalities":
        C, d, parts, indices, factors = self
        return Inequalities(C[chosen], d[chosen], parts[chosen], indices[chosen], factors[chosen])


def inequalities_of(problem: QP, units: Array | None = None) -> Inequalities:
    """The system for x, or for x / `units`."""
    _, q, G, h, A, b, lb, ub = problem.form
    identity = sparse.identity(q.size)
    blocks = [
        ("G", G, h, 1.0),
        ("A", A, b, 1.0),
        ("A", A, b, -1.0),
        ("lb", identity, lb, -1.0),
        ("ub", identity, ub, 1.0),
    ]
    C = sparse.vstack([sparse.csr_matrix(matrix) for _, matrix, _, _ in blocks], "csr")
    if units is not None:
        C = C @ sparse.diags(units)
    sides = np.concatenate([sides for _, _, sides, _ in blocks])
    counts = [sides.size for _, _, sides, _ in blocks]
    lengths = np.sqrt(np.ravel(C.multiply(C).sum(axis=1)))
    factors = np.repeat([sign for *_, sign in blocks], counts) / np.where(lengths > 0, lengths, 1.0)
    parts = np.repeat([part for part, *_ in blocks], counts)
    indices = np.concatenate([np.arange(count) for count in counts])
    system = Inequalities(
        sparse.csr_matrix(sparse.diags(factors) @ C), factors * sides, parts, indices, factors
    )
    return system.rows(np.flatnonzero(np.isfinite(sides)))


class Combination:
    """The combination y ≥ 0 of the rows that comes nearest to a contradiction.

    It minimises dᵀy subject to Cᵀy = 0, y ≤ `most` and Σy ≤ `total`. The simplex method keeps its
    basis from one solve to the next.
    """

    def __init__(self, system: Inequalities, most: Array, total: float) -> None:
        import highspy

        self._most = _MAGNIFIED * most
        used = np.unique(system.C.indices)
        matrix = sparse.hstack([system.C[:, used], np.ones((most.size, 1))], "csr")
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = matrix.shape
        lp.col_cost_ = system.d
        lp.col_lower_ = np.zeros(most.size)
        lp.col_upper_ = self._most
        lp.row_lower_ = np.r_[np.zeros(used.size), -np.inf]
        lp.row_upper_ = np.r_[np.zeros(used.size), _MAGNIFIED * total]
        lp.a_matrix_.start_ = matrix.indptr
        lp.a_matrix_.index_ = matrix.indices
        lp.a_matrix_.value_ = matrix.data
        self._highs = highspy.Highs()
        options = {
            "output_flag": False,
            "solver": "simplex",
            "primal_feasibility_tolerance": _TOLERANCE,
            "dual_feasibility_tolerance": _TOLERANCE,
            "small_matrix_value": 1e-12,
        }
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
        self._highs.passModel(lp)

    def violation(self, deadline: float) -> float:
        """−dᵀy at the optimum, or NaN if that is not found before the monotonic `deadline`."""
        highs = self._highs
        for _ in "from the last basis", "from nothing":
            left = deadline - monotonic()
            if left <= 0:
                break
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
            highs.run()
            if highs.getModelStatus().name == "kOptimal":
                return -float(highs.getInfo().objective_function_value) / _MAGNIFIED
            highs.clearSolver()
        return np.nan

    def switch(self, row: int, is_on: bool) -> None:
        self._highs.changeColBounds(int(row), 0.0, self._most[row] if is_on else 0.0)

    def weights(self) -> Array:
        """y."""
        magnified: Array = np.array(self._highs.getSolution().col_value, float)
        return magnified / _MAGNIFIED

    def slacks(self) -> Array:
        """d − Cx, at the x that solves the dual program."""
        return np.array(self._highs.getSolution().col_dual, float)
