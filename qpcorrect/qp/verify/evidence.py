"""Prove or refute a claim that a QP is infeasible or unbounded.

The backend's own certificate or ray is tried first, and then a linear program of ours. What HiGHS
says of that program is not believed: its point or its multipliers are checked like any others.
"""

from functools import cached_property
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qpcorrect.arrays import EPS, Array
from qpcorrect.linalg.equilibrate import equilibrate
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.general.units import Units, ordinary_or_natural_units
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.verify.inequalities import (
    Combination,
    Inequalities,
    LinearProgram,
    inequalities_of,
    least_change,
)
from qpcorrect.qp.verify.proofs import as_certificate, as_ray

_TIME_LIMIT = 10.0  # seconds, for each linear program
_SIMPLEX_ERROR = 1e-13  # of the terms of a row
_CANCELLED = 1e-9  # an entry of a dual residual that is this small beside its terms counts as zero


_Certificate = tuple[Array, Array, Array]  # z, y and z_box


class _Feasibility(NamedTuple):
    """What is proved of the constraints. With the defaults, nothing is."""

    feasible: bool = False  # a point meets them all
    certificate: _Certificate | None = None  # it shows that none does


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
        """Seek a feasible point or a certificate, by minimising the largest violation."""
        form = self.form
        units = self._units.variables
        system = inequalities_of(self.problem, units)
        if system.d.size == 0:
            return _Feasibility(feasible=True)
        program = _solved(system)
        if program is None:
            return _Feasibility()
        if self._is_feasible(
            np.clip(program.point() * units, form.lb, np.maximum(form.lb, form.ub))
        ):
            return _Feasibility(feasible=True)
        certificate = self._certificate(system, program)
        if certificate is None:  # the deepest conflict may be within tol in the problem's own units
            loosened = system._replace(d=system.d + self.tol * np.abs(system.factors))
            if program := _solved(loosened):
                certificate = self._certificate(loosened, program)
        return _Feasibility(certificate=certificate)

    def _certificate(self, system: Inequalities, program: Combination) -> _Certificate | None:
        weights = program.weights()
        weights[weights < _SIMPLEX_ERROR] = 0.0
        z = system.multipliers(weights, "G", self.form.h.size)
        y = system.multipliers(weights, "A", self.form.b.size)
        return as_certificate(self.form, z, y, self.tol)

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
        column_scales, row_scales = equilibrate(None, C)
        C = _scaled(C, row_scales, column_scales)
        column_scales *= units
        q = q * column_scales
        if not q.any():
            return _Boundedness(bounded=True)
        # The least nonzero cost becomes 1, unless the largest would then be over 10¹².
        q = q / max(np.abs(q[q != 0]).min(), 1e-12 * np.abs(q).max())
        is_inequality = np.arange(C.shape[0]) < m
        program = LinearProgram(
            cost=q,
            M=C,
            sides=(np.where(is_inequality, -np.inf, 0.0), np.zeros(C.shape[0])),
            bounds=(np.where(lb > -np.inf, 0.0, -1.0), np.where(ub < np.inf, 0.0, 1.0)),
        )
        if np.isnan(program.minimum(monotonic() + _TIME_LIMIT)):
            return _Boundedness()

        ray = as_ray(self.form, program.values() * column_scales)
        if ray is not None:
            return _Boundedness(ray=ray)

        # If the multipliers are feasible for the dual problem, its value bounds the objective.
        multipliers = -program.row_prices()
        multipliers[:m] = np.maximum(multipliers[:m], 0.0)
        dual_residual = q + C.T @ multipliers
        terms = np.abs(q) + abs(C).T @ np.abs(multipliers)
        cancelled = np.abs(dual_residual) <= _CANCELLED * np.maximum(terms, 1)
        taken_by_bound = np.isfinite(np.where(dual_residual > 0, lb, ub))
        return _Boundedness(bounded=bool((cancelled | taken_by_bound).all()))


def _solved(system: Inequalities) -> Combination | None:
    """The program of the least largest violation, if HiGHS finds its optimum in time.

    For a large system it is that of their least sum.
    """
    program = least_change(system) if system.is_large else Combination(system)
    return None if np.isnan(program.violation(monotonic() + _TIME_LIMIT)) else program


def _refuted(solution: Solution, reason: str) -> Solution:
    message = f"{solution.message} (the claim of {solution.claimed} is wrong: {reason})"
    return solution._replace(status=Status.ERROR, message=message.strip())


def _proved_infeasible(solution: Solution, certificate: _Certificate) -> Solution:
    z, y, z_box = certificate
    return solution._replace(status=Status.INFEASIBLE, certified=True, z=z, y=y, z_box=z_box)


def _scaled(C: Any, row_scales: Array, column_scales: Array) -> Any:
    return sparse.csr_matrix(sparse.diags(row_scales) @ C @ sparse.diags(column_scales))


def plain_contradiction(problem: QP, tol: float) -> Solution | None:
    """A certified ``infeasible``, if one such constraint fails by more than `tol` allows."""
    sizes = problem.sizes
    if sizes.crossing <= tol and sizes.zero_row_violation <= tol:
        return None
    form = problem.form
    unmet_inequalities = (problem.G_sizes.largest == 0) & (form.h < -tol)
    unmet_equalities = (problem.A_sizes.largest == 0) & (np.abs(form.b) > tol)
    crossed = form.lb - form.ub > 2 * tol + 8 * EPS * np.abs(form.lb)
    if unmet_inequalities.any():
        message = f"row {unmet_inequalities.argmax()} of G is zero, and is not met"
    elif unmet_equalities.any():
        message = f"row {unmet_equalities.argmax()} of A is zero, and is not met"
    elif crossed.any():
        message = f"lb exceeds ub for variable {crossed.argmax()}"
    else:
        return None
    return Solution(
        status=Status.INFEASIBLE,
        claimed=Status.INFEASIBLE,
        z=unmet_inequalities.astype(float),
        y=np.where(unmet_equalities, -np.sign(form.b), 0.0),
        z_box=np.zeros(form.q.size),
        certified=True,
        message=message,
    )
