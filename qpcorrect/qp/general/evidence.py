"""Prove or refute a claim that a QP is infeasible or unbounded.

The backend's own certificate or ray is tried first, and then a linear program of ours. What HiGHS
says of that program is not believed: its point or its multipliers are checked like any others.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array
from qpcorrect.linalg.equilibrate import equilibrate
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.general.proofs import as_certificate, as_ray
from qpcorrect.qp.general.verify import measures_of
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status

_SECONDS = 10.0  # that a linear program may take
_CANCELLED = 1e-9  # of its terms, in the gradient of a dual feasible point


class Evidence:
    """What is known of one problem. Each linear program is solved at most once."""

    def __init__(self, problem: QP, tol: float) -> None:
        self.problem, self.form, self.tol = problem, problem.form, tol

    def settle(self, solution: Solution, answer: Answer) -> Solution:
        """The solution with its proof, or as an ``error``, or as it is if neither can be shown."""
        certificate = None
        if solution.claimed is Status.INFEASIBLE:
            certificate = as_certificate(self.form, answer.z, answer.y, self.tol)
            if certificate is None and self._feasibility is True:
                return _refuted(solution, "a point meets every constraint")
        else:
            ray = as_ray(self.form, answer.ray)
            if ray is None and self._descent is False:
                return _refuted(solution, "the objective has a lower bound")
            ray = self._descent if ray is None else ray
            if ray is not None and self._feasibility is True:
                return solution._replace(certified=True, ray=ray)
        certificate = certificate or self._feasibility  # a ray leads nowhere without a start
        if not isinstance(certificate, tuple):
            return solution
        z, y, z_box = certificate
        return solution._replace(status=Status.INFEASIBLE, certified=True, z=z, y=y, z_box=z_box)

    @cached_property
    def _feasibility(self) -> Any:
        """True, a certificate, or None. It minimises the largest violation t of a scaled row."""
        _, _, G, h, A, b, lb, ub = self.form
        on = np.flatnonzero(h < np.inf)
        A = sparse.csr_matrix(A)
        C, rhs = sparse.vstack([sparse.csr_matrix(G)[on], A, -A]), np.r_[h[on], b, -b]
        columns, rows = equilibrate(np.empty((0, 0)), C)
        C = sparse.hstack([_scaled(C, rows, columns), -np.ones((rhs.size, 1))])
        box = np.c_[np.r_[np.minimum(lb, ub) / columns, 0], np.r_[ub / columns, np.inf]]
        found = _linear_program(np.r_[np.zeros(lb.size), 1], C, rhs * rows, None, box)
        if found is None:
            return None
        no_multipliers = np.zeros(h.size + b.size + lb.size)
        if (
            measures_of(
                self.problem, found.x[:-1] * columns, no_multipliers, self.tol
            ).infeasibility
            <= 1
        ):
            return True
        z = np.zeros(h.size)
        z[on], above, below = np.split(-found.ineqlin.marginals * rows, [on.size, on.size + b.size])
        return as_certificate(self.form, z, above - below, self.tol)

    @cached_property
    def _descent(self) -> Any:
        """A ray, False if there is none, or None. It minimises qᵀd over the rays in a box."""
        P, q, G, h, A, _, lb, ub = self.form
        G = sparse.csr_matrix(G)[np.flatnonzero(h < np.inf)]
        C, m = sparse.vstack([G, sparse.csr_matrix(A), sparse.csr_matrix(P)], "csr"), G.shape[0]
        sizes = abs(C).max(axis=1).toarray().ravel()
        C = _scaled(C, 1 / np.where(sizes > 0, sizes, 1.0), np.ones(q.size))
        columns, rows = equilibrate(np.empty((0, 0)), C)
        C, q = _scaled(C, rows, columns), q * columns
        if not q.any():
            return False
        q = q / max(np.abs(q[q != 0]).min(), 1e-12 * np.abs(q).max())
        box = np.c_[np.where(lb > -np.inf, 0, -1), np.where(ub < np.inf, 0, 1)]
        if (found := _linear_program(q, C[:m], np.zeros(m), C[m:], box)) is None:
            return None
        if (ray := as_ray(self.form, found.x * columns)) is not None:
            return ray
        # The multipliers are a point of the dual problem, whose value bounds the objective.
        w = -np.r_[np.minimum(found.ineqlin.marginals, 0), found.eqlin.marginals]
        gradient, terms = q + C.T @ w, np.abs(q) + abs(C).T @ np.abs(w)
        blocked = np.isfinite(np.where(gradient > 0, lb, ub))
        return (
            False
            if (blocked | (np.abs(gradient) <= _CANCELLED * np.maximum(terms, 1))).all()
            else None
        )


def _refuted(solution: Solution, reason: str) -> Solution:
    message = f"{solution.message} (the claim of {solution.claimed} is wrong: {reason})"
    return solution._replace(status=Status.ERROR, message=message.strip())


def _scaled(C: Any, rows: Array, columns: Array) -> Any:
    return sparse.csr_matrix(sparse.diags(rows) @ C @ sparse.diags(columns))


def _linear_program(cost: Array, G: Any, h: Array, zero: Any, box: Array) -> Any:
    """min costᵀx subject to Gx ≤ h, zero·x = 0 and the box, or None if HiGHS finds no optimum."""
    from scipy.optimize import linprog

    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    zeros = None if zero is None else np.zeros(zero.shape[0])
    found = linprog(cost, G, h, zero, zeros, box, options=tight | {"time_limit": _SECONDS})
    return found if found.status == 0 else None
