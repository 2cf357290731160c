"""Prove or refute a claim that a QP is infeasible or unbounded.

The backend's own certificate or ray is tried first, and then a linear program of ours. What HiGHS
says of that program is not believed: its point or its multipliers are checked like any others.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array
from qpcorrect.linalg.equilibrate import equilibrate
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.general.proofs import as_certificate, as_ray
from qpcorrect.qp.general.units import Units, ordinary_or_natural_units
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status

_TIME_LIMIT = 10.0  # seconds, for each linear program
_SIMPLEX_ERROR = 1e-13  # of the terms of a row
_CANCELLED = 1e-9  # an entry of a dual residual that is this small beside its terms counts as zero


class _Feasibility(NamedTuple):
    """What is proved of the constraints. With the defaults, nothing is."""

    feasible: bool = False  # a point meets them all
    certificate: tuple[Array, Array, Array] | None = None  # z, y and z_box that show that none does


class _Boundedness(NamedTuple):
    """What is proved of the objective. With the defaults, nothing is."""

    bounded: bool = False  # it has a lower bound on the feasible set
    ray: Array | None = None  # it falls without end in this direction, from any feasible point


class Evidence:
    """Proofs for or against the claims made of one QP. No linear program is solved twice."""

    def __init__(self, problem: QP, tol: float) -> None:
        self.problem = problem
        self.form = problem.form
        self.tol = tol

    def settle(self, solution: Solution, answer: Answer) -> Solution:
        """Check a solution that claims ``infeasible`` or ``unbounded``, given the raw answer.

        It comes back with its proof, or as an ``error`` if the claim is refuted, or else unchanged.
        """
        if solution.claimed is Status.INFEASIBLE:
            return self._settle_infeasible(solution, answer)
        return self._settle_unbounded(solution, answer)

    def _settle_infeasible(self, solution: Solution, answer: Answer) -> Solution:
        certificate = as_certificate(self.form, answer.z, answer.y, self.tol)
        if certificate is None:
            if self._feasibility.feasible:
                return _refuted(solution, "a point meets every constraint")
            certificate = self._feasibility.certificate
        if certificate is None:
            return solution
        return _proved_infeasible(solution, certificate)

    def _settle_unbounded(self, solution: Solution, answer: Answer) -> Solution:
        ray = as_ray(self.form, answer.ray)
        if ray is None:
            if self._boundedness.bounded:
                return _refuted(solution, "the objective has a lower bound")
            ray = self._boundedness.ray
        # A ray proves nothing without a feasible point to start from.
        feasible, certificate = self._feasibility
        if feasible and ray is not None:
            return solution._replace(certified=True, ray=ray)
        if certificate is None:
            return solution
        return _proved_infeasible(solution, certificate)

    @cached_property
    def _feasibility(self) -> _Feasibility:
        """Seek a feasible point or a certificate, by minimising the rows' largest violation t.

        The linear program is min t subject to Cx − t ≤ rhs, lb ≤ x ≤ ub and t ≥ 0, where C holds
        the equilibrated rows of G, A and −A.
        """
        _, _, G, h, A, b, lb, ub = self.form
        finite = np.flatnonzero(h < np.inf)
        A = sparse.csr_matrix(A)
        C = sparse.vstack([sparse.csr_matrix(G)[finite], A, -A])
        rhs = np.r_[h[finite], b, -b]
        units = self._units
        row_units = np.r_[units.G[finite], units.A, units.A]
        column_scales, row_scales = equilibrate(
            np.empty((0, 0)), _scaled(C, row_units, units.variables)
        )
        column_scales *= units.variables
        row_scales *= row_units
        C = _scaled(C, row_scales, column_scales)
        optimum = _linear_program(
            cost=np.r_[np.zeros(lb.size), 1],
            G=sparse.hstack([C, -np.ones((rhs.size, 1))]),
            h=rhs * row_scales,
            lb=np.r_[np.minimum(lb, ub) / column_scales, 0],
            ub=np.r_[ub / column_scales, np.inf],
        )
        if optimum is None:
            return _Feasibility()

        x = optimum.x[:-1] * column_scales
        if self._is_feasible(np.clip(x, lb, np.maximum(lb, ub))):
            return _Feasibility(feasible=True)

        multipliers = -optimum.ineqlin.marginals * row_scales
        z_finite, y_plus, y_minus = np.split(multipliers, [finite.size, finite.size + b.size])
        z = np.zeros(h.size)
        z[finite] = z_finite
        return _Feasibility(certificate=as_certificate(self.form, z, y_plus - y_minus, self.tol))

    def _is_feasible(self, x: Array) -> bool:
        """Whether x meets the rows within the tolerance, or as nearly as a simplex method can."""
        _, _, G, h, A, b, _, _ = self.form
        violations = np.r_[G @ x - h, np.abs(A @ x - b)]
        terms = np.r_[abs(G) @ np.abs(x), abs(A) @ np.abs(x)]
        largest_data = np.r_[np.abs(h), np.abs(b)].max(initial=0.0, where=violations > -np.inf)
        rounding = _SIMPLEX_ERROR * np.minimum(terms, 1e6 * largest_data)
        return bool((violations <= self.tol + rounding).all())

    @cached_property
    def _units(self) -> Units:
        return ordinary_or_natural_units(self.problem)

    @cached_property
    def _boundedness(self) -> _Boundedness:
        """Seek a ray, or a proof that there is none, by minimising the objective's slope.

        The equilibrated linear program is min qᵀd subject to Gd ≤ 0, Ad = 0, Pd = 0 and |d| ≤ 1,
        where no entry of d may point toward a finite bound.
        """
        P, q, G, h, A, _, lb, ub = self.form
        G = sparse.csr_matrix(G)[np.flatnonzero(h < np.inf)]
        m = G.shape[0]
        C = sparse.vstack([G, sparse.csr_matrix(A), sparse.csr_matrix(P)], "csr")
        units = self._units.variables
        C = _scaled(C, np.ones(C.shape[0]), units)
        row_sizes = abs(C).max(axis=1).toarray().ravel()
        C = _scaled(C, 1 / np.where(row_sizes > 0, row_sizes, 1.0), np.ones(q.size))
        column_scales, row_scales = equilibrate(np.empty((0, 0)), C)
        C = _scaled(C, row_scales, column_scales)
        column_scales *= units
        q = q * column_scales
        if not q.any():
            return _Boundedness(bounded=True)
        # The least nonzero cost becomes 1, unless the largest would then be over 10¹².
        q = q / max(np.abs(q[q != 0]).min(), 1e-12 * np.abs(q).max())
        optimum = _linear_program(
            cost=q,
            G=C[:m],
            h=np.zeros(m),
            lb=np.where(lb > -np.inf, 0, -1),
            ub=np.where(ub < np.inf, 0, 1),
            A=C[m:],
        )
        if optimum is None:
            return _Boundedness()

        ray = as_ray(self.form, optimum.x * column_scales)
        if ray is not None:
            return _Boundedness(ray=ray)

        # If the multipliers are feasible for the dual problem, its value bounds the objective.
        multipliers = -np.r_[np.minimum(optimum.ineqlin.marginals, 0), optimum.eqlin.marginals]
        dual_residual = q + C.T @ multipliers
        terms = np.abs(q) + abs(C).T @ np.abs(multipliers)
        cancelled = np.abs(dual_residual) <= _CANCELLED * np.maximum(terms, 1)
        taken_by_bound = np.isfinite(np.where(dual_residual > 0, lb, ub))
        return _Boundedness(bounded=bool((cancelled | taken_by_bound).all()))


def _refuted(solution: Solution, reason: str) -> Solution:
    message = f"{solution.message} (the claim of {solution.claimed} is wrong: {reason})"
    return solution._replace(status=Status.ERROR, message=message.strip())


def _proved_infeasible(solution: Solution, certificate: tuple[Array, Array, Array]) -> Solution:
    z, y, z_box = certificate
    return solution._replace(status=Status.INFEASIBLE, certified=True, z=z, y=y, z_box=z_box)


def _scaled(C: Any, row_scales: Array, column_scales: Array) -> Any:
    return sparse.csr_matrix(sparse.diags(row_scales) @ C @ sparse.diags(column_scales))


def _linear_program(cost: Array, G: Any, h: Array, lb: Array, ub: Array, A: Any = None) -> Any:
    """SciPy's result for min costᵀx subject to Gx ≤ h, Ax = 0 and lb ≤ x ≤ ub.

    It is None if HiGHS finds no optimum.
    """
    from scipy.optimize import linprog

    options = {
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
        "time_limit": _TIME_LIMIT,
    }
    b = None if A is None else np.zeros(A.shape[0])
    result = linprog(cost, G, h, A, b, np.c_[lb, ub], options=options)
    if result.status != 0:
        return None
    return result
