"""All the constraints of a QP as one system Cx ≤ d, and linear programs on it."""

from collections.abc import Mapping
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Index, Mask, Matrix
from qpcorrect.qp.problem import QP

_TOLERANCE = 1e-10  # the least that HiGHS takes
_LARGE = 2000  # rows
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

    @property
    def is_large(self) -> bool:
        """Whether a row that sums all the weights would make the simplex method slow."""
        return self.d.size > _LARGE

    def rows(self, chosen: Index) -> "Inequalities":
        C, d, parts, indices, factors = self
        return Inequalities(C[chosen], d[chosen], parts[chosen], indices[chosen], factors[chosen])

    def in_units(self, units: Array) -> "Inequalities":
        """The system for x / `units`."""
        C = self.C @ sparse.diags(units)
        lengths = np.sqrt(np.ravel(C.multiply(C).sum(axis=1)))
        scales = 1 / np.where(lengths > 0, lengths, 1.0)
        C = sparse.csr_matrix(sparse.diags(scales) @ C)
        return self._replace(C=C, d=scales * self.d, factors=scales * self.factors)

    def looked_up(self, by_part: Mapping[str, Any]) -> Any:
        """Each row's entry in these arrays, of which there is one for each part."""
        found = np.zeros(self.d.size, np.result_type(*by_part.values()))
        for part, values in by_part.items():
            own = self.parts == part
            found[own] = values[self.indices[own]]
        return found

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
    sides = np.concatenate([sides for _, _, sides, _ in blocks])
    counts = [sides.size for _, _, sides, _ in blocks]
    signs = np.repeat([sign for *_, sign in blocks], counts)
    parts = np.repeat([part for part, *_ in blocks], counts)
    indices = np.concatenate([np.arange(count) for count in counts])
    system = Inequalities(sparse.diags(signs) @ C, signs * sides, parts, indices, signs)
    system = system.rows(np.flatnonzero(np.isfinite(sides)))
    return system.in_units(np.ones(q.size) if units is None else units)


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
        """The least cost, which may be −∞, or NaN if none is found by the monotonic `deadline`."""
        highs = self._highs
        for _ in "from the last basis", "from nothing":
            left = deadline - monotonic()
            if left <= 0:
                break
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
            highs.run()
            if highs.getModelStatus().name == "kOptimal":
                return float(highs.getInfo().objective_function_value)
            if highs.getModelStatus().name == "kUnbounded":
                return -np.inf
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

    def set_most(self, indices: Any, most: Any) -> None:
        """Bound one entry of v, or several in rising order, between zero and `most`."""
        indices = np.atleast_1d(indices).astype(np.int32)
        least = np.zeros(indices.size)
        self._highs.changeColsBounds(indices.size, indices, least, least + most)

    def set_cost(self, cost: Array) -> None:
        self._highs.changeColsCost(cost.size, np.arange(cost.size, dtype=np.int32), cost)


class Combination:
    """The combination y ≥ 0 of the rows that comes nearest to a contradiction.

    It minimises dᵀy subject to Cᵀy = 0, y ≤ `most`, and a sum of at most 1 over the weights that
    are counted. With the defaults, that is the dual of finding the x whose largest violation is
    least.
    """

    def __init__(
        self, system: Inequalities, most: Array | None = None, is_counted: Mask | None = None
    ) -> None:
        m, self._n = system.C.shape
        self._most = np.full(m, np.inf) if most is None else _MAGNIFIED * most
        self._used = np.unique(system.C.indices)  # the variables that stand in any row
        zeros = np.zeros(self._used.size)
        counts = np.ones(m) if is_counted is None else is_counted.astype(float)
        self._program = LinearProgram(
            cost=system.d,
            M=sparse.hstack([system.C[:, self._used], counts[:, None]], "csr").T,
            sides=(np.r_[zeros, -np.inf], np.r_[zeros, _MAGNIFIED]),
            bounds=(np.zeros(m), self._most),
        )

    def violation(self, deadline: float) -> float:
        """−dᵀy at the optimum, or NaN if that is not found before the monotonic `deadline`."""
        return -self._program.minimum(deadline) / _MAGNIFIED

    def switch(self, rows: Any, is_on: bool) -> None:
        """Allow or forbid a weight on one row, or on several in rising order."""
        self._program.set_most(rows, self._most[rows] if is_on else 0.0)

    def set_sides(self, d: Array) -> None:
        self._program.set_cost(d)

    def is_at_most(self) -> Mask:
        """Whether each weight is as large as it may be."""
        return np.asarray(self._program.values() >= (1 - _TOLERANCE) * self._most)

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


def least_change(system: Inequalities, is_fixed: Mask | bool = False) -> Combination:
    """The dual of making the sum of the violations least, with none in the fixed rows.

    Its violation is that sum, or ∞ if the fixed rows conflict among themselves.
    """
    most = np.where(is_fixed, np.inf, np.ones(system.d.size))
    return Combination(system, most, is_counted=np.zeros(most.size, bool))
