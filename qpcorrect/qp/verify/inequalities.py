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

    def multipliers(self, weights: Array, part: str, size: int) -> Array:
        """Those of one part's own constraints, in the combination that has these weights."""
        own = self.parts == part
        return np.bincount(self.indices[own], (weights * self.factors)[own], size).astype(float)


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


class LinearProgram:
    """min costᵀv subject to lower ≤ Mv ≤ upper and least ≤ v ≤ most, by HiGHS's simplex method.

    It keeps its basis from one solve to the next.
    """

    def __init__(
        self, cost: Array, M: Matrix, sides: tuple[Array, Array], bounds: tuple[Array, Array]
    ) -> None:
        import highspy

        columns = sparse.csc_matrix(M)
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = columns.shape
        lp.col_cost_ = cost
        lp.col_lower_, lp.col_upper_ = bounds
        lp.row_lower_, lp.row_upper_ = sides
        lp.a_matrix_.start_ = columns.indptr
        lp.a_matrix_.index_ = columns.indices
        lp.a_matrix_.value_ = columns.data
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

    def minimum(self, deadline: float) -> float:
        """The least cost, or NaN if that is not found before the monotonic `deadline`."""
        highs = self._highs
        for _ in "from the last basis", "from nothing":
            left = deadline - monotonic()
            if left <= 0:
                break
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
            highs.run()
            if highs.getModelStatus().name == "kOptimal":
                return float(highs.getInfo().objective_function_value)
            highs.clearSolver()
        return np.nan

    def values(self) -> Array:
        """v at the optimum."""
        return np.array(self._highs.getSolution().col_value, float)

    def row_prices(self) -> Array:
        """The rate at which the minimum changes with each row's side."""
        return np.array(self._highs.getSolution().row_dual, float)

    def reduced_costs(self) -> Array:
        return np.array(self._highs.getSolution().col_dual, float)

    def set_bounds(self, index: int, least: float, most: float) -> None:
        self._highs.changeColBounds(int(index), least, most)


class Combination:
    """The combination y ≥ 0 of the rows that comes nearest to a contradiction.

    It minimises dᵀy subject to Cᵀy = 0, y ≤ `most` and Σy ≤ `total`. With the defaults, that is
    the dual of finding the x whose largest violation is least.
    """

    def __init__(self, system: Inequalities, most: Array | None = None, total: float = 1.0) -> None:
        m, self._n = system.C.shape
        self._most = np.full(m, np.inf) if most is None else _MAGNIFIED * most
        self._used = np.unique(system.C.indices)  # the variables that stand in any row
        zeros = np.zeros(self._used.size)
        self._program = LinearProgram(
            cost=system.d,
            M=sparse.hstack([system.C[:, self._used], np.ones((m, 1))], "csr").T,
            sides=(np.r_[zeros, -np.inf], np.r_[zeros, _MAGNIFIED * total]),
            bounds=(np.zeros(m), self._most),
        )

    def violation(self, deadline: float) -> float:
        """−dᵀy at the optimum, or NaN if that is not found before the monotonic `deadline`."""
        return -self._program.minimum(deadline) / _MAGNIFIED

    def switch(self, row: int, is_on: bool) -> None:
        self._program.set_bounds(row, 0.0, self._most[row] if is_on else 0.0)

    def weights(self) -> Array:
        """y."""
        return self._program.values() / _MAGNIFIED

    def point(self) -> Array:
        """The x that solves the dual program."""
        x = np.zeros(self._n)
        x[self._used] = self._program.row_prices()[:-1]
        return x

    def slacks(self) -> Array:
        """d − Cx at that x."""
        return self._program.reduced_costs()
