"""How ADMM ends for one QP: with a polished optimum, a certificate, or a ray."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from qpcorrect.arrays import EPS, Array, largest
from qpcorrect.qp.options import Settings
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status
from qpcorrect.qp.verify.proofs import as_ray, is_contradiction

from ..stopping import dual_error
from .operators import LinearSolve, Operator

_REGULARISATIONS = (1e-9, 1e-14)  # the second is for KKT systems too ill-conditioned for the first
_REFINEMENTS = 6  # with each regularisation
_REVISIONS = 4  # of the guessed active set in one polish

# These are fractions of the largest entry of the change in y or in x.
_NEGLIGIBLE = 1e-6  # a smaller entry of dy is no part of a certificate
_NEARLY_CANCELLED = 1e-3  # dy is worth cleaning up if Cᵀdy is smaller
_NEARLY_FLAT = 1e-4  # dx is worth cleaning up if P dx is smaller


class Ending(NamedTuple):
    """The result of one QP."""

    status: Status
    x: Array  # with `unbounded`, the ray
    y: Array  # with `infeasible`, the certificate


class SingleQP(NamedTuple):
    """One of the QPs that iterate together: the shared operator, and its own bounds on Cx."""

    operator: Operator
    lower: Array
    upper: Array
    settings: Settings

    def ending(
        self, x: Array, y: Array, x_before: Array, y_before: Array, polish: bool
    ) -> Ending | None:
        """How the QP ends, given the iterate and an earlier one, or None if it must go on."""
        if polish:
            polished = self.polish(x, y)
            if polished is not None:
                return Ending(Status.SOLVED, *polished)
        if self.is_optimal(x, y):
            return Ending(Status.SOLVED, x, y)
        certificate = self.certificate(y - y_before)
        if certificate is not None:
            return Ending(Status.INFEASIBLE, x, certificate)
        ray = self.ray(x - x_before)
        if ray is not None:
            return Ending(Status.UNBOUNDED, ray, y)
        return None

    def is_optimal(self, x: Array, y: Array) -> bool:
        """Whether (x, y) is within half the tolerances, in the original units."""
        operator = self.operator
        Cx = operator.apply(x[None])[0]
        row_terms, terms = operator.terms(x, y)
        primal = (self._violations(Cx) - 2 * EPS * row_terms) / operator.row_scale
        if not primal.max(initial=0.0) <= self.settings.primal_tol / 2:
            return False
        units = operator.column_scale
        diagonal = np.ones(x.size) if operator.P is None else operator.P.diagonal() / units**2
        Px = operator.apply_P(x)
        gradient = Px + operator.q + operator.adjoint(y[None])[0]
        complementarity = self._times_bounds(y).sum() - y @ Cx
        error = dual_error(
            x * units,
            Px / units,
            operator.q / units,
            diagonal,
            gradient / units,
            terms / units,
            complementarity,
        )
        return error <= self.settings.dual_tol / 2

    def polish(self, x: Array, y: Array) -> tuple[Array, Array] | None:
        """An optimal x and y from the KKT system of the rows that y marks as active, or None.

        The guess is revised a few times: rows with a multiplier of the wrong sign leave, and the
        most violated row joins.
        """
        equality = self.lower == self.upper
        sign = np.where(equality, 1.0, np.sign(y))  # 1 at the upper bound, and −1 at the lower
        for _ in range(_REVISIONS):
            active = np.flatnonzero(sign)
            if active.size > 4 * x.size + 20:
                return None
            rhs = np.where(sign > 0, self.upper, self.lower)[active]
            x, multipliers = self._solve_on(self.operator.rows(active), rhs, x, y[active])
            y = np.zeros(y.size)
            y[active] = multipliers
            wrong = (y * sign < 0) & ~equality
            y[wrong] = 0.0
            sign[wrong] = 0.0
            if self.is_optimal(x, y):
                return x, y
            Cx = self.operator.apply(x[None])[0]
            violations = np.where(sign == 0, self._violations(Cx), 0.0)
            if violations.max(initial=0.0) > 0:
                worst = violations.argmax()
                sign[worst] = 1.0 if Cx[worst] > self.upper[worst] else -1.0
            elif not wrong.any():
                break
        return None

    def certificate(self, dy: Array) -> Array | None:
        """A checked certificate of infeasibility near dy, the latest change in y, or None.

        On an infeasible QP the multipliers diverge along a certificate.
        """
        operator = self.operator
        dy = np.where(np.abs(dy) > _NEGLIGIBLE * largest(dy), dy, 0.0)
        dy = self._on_finite_bounds(dy)
        nearly_cancelled = largest(operator.adjoint(dy[None])) < _NEARLY_CANCELLED * largest(dy)
        if not (nearly_cancelled and self._times_bounds(dy).sum() < 0):
            return None
        used = np.flatnonzero(dy)
        if used.size > 10 * operator.q.size + 100:
            return None
        rows = operator.rows(used)
        dy[used] -= rows @ _least_squares(rows, dy[used], cond=1e-12)  # this makes Cᵀdy zero
        dy = self._on_finite_bounds(dy)
        residual = largest(dy[used] @ rows / operator.column_scale)
        row_size = largest(np.abs(dy[used]) @ np.abs(rows) / operator.column_scale)
        rhs_terms = self._times_bounds(dy)
        if is_contradiction(residual, row_size, rhs_terms.sum(), np.abs(rhs_terms).sum()):
            return dy
        return None

    def ray(self, dx: Array) -> Array | None:
        """A checked ray of unboundedness near dx, the latest change in x, or None.

        On an unbounded QP the iterates diverge along a ray.
        """
        operator = self.operator
        P, q = operator.P, operator.q
        if P is None:
            return None
        small = _NEARLY_FLAT * largest(dx)
        if not (q @ dx < 0 and largest(operator.apply_P(dx)) <= small):
            return None
        C = operator.rows(np.arange(self.upper.size))
        has_upper = self.upper < np.inf
        has_lower = self.lower > -np.inf
        rates = C @ dx
        in_the_way = (has_upper & (rates > -small)) | (has_lower & (rates < small))
        tight = np.vstack([P, C[in_the_way]])
        dx = dx - _least_squares(tight, tight @ dx, cond=1e-13)  # this makes tight·dx zero
        G = np.vstack([C[has_upper], -C[has_lower]])
        no_bound = np.full(dx.size, np.inf)
        cone = StandardForm(P, q, G, np.zeros(len(G)), G[:0], np.empty(0), -no_bound, no_bound)
        return as_ray(cone, dx)

    def _violations(self, Cx: Array) -> Array:
        """How far each entry of Cx is outside its bounds. It is negative within them."""
        return np.asarray(np.maximum(self.lower - Cx, Cx - self.upper))

    def _on_finite_bounds(self, y: Array) -> Array:
        """y, with zeros where its sign points to an infinite bound."""
        return np.where(np.isfinite(np.where(y > 0, self.upper, self.lower)), y, 0.0)

    def _times_bounds(self, y: Array) -> Array:
        """Each multiplier times the bound that its sign points to."""
        return y * np.where(y > 0, self.upper, np.where(y < 0, self.lower, 0.0))

    def _solve_on(self, rows: Array, rhs: Array, x: Array, y: Array) -> tuple[Array, Array]:
        """The minimum subject to rows·x = rhs, and its multipliers, by refinement of (x, y).

        The steps are regularised, so that dependent rows keep the signs that ADMM found.
        """
        operator = self.operator
        regularisations = _REGULARISATIONS[:1] if operator.P is None else _REGULARISATIONS
        for regularisation in regularisations:
            solve = _factorise_kkt(operator.P, rows, regularisation)
            for _ in range(_REFINEMENTS):
                dual_residual = -operator.apply_P(x) - operator.q - y @ rows
                residual = np.append(dual_residual, rhs - rows @ x)
                step = solve(residual)
                x = x + step[: x.size]
                y = y + step[x.size :]
            if largest(residual) <= 1e-15 * max(largest(x), largest(y), largest(operator.q)):
                break
        return x, y


def _least_squares(matrix: Array, rhs: Array, cond: float) -> Array:
    """The least-squares solution, without singular values under `cond` times the largest."""
    solution, *_ = linalg.lstsq(matrix, rhs, cond=cond, check_finite=False)
    return np.asarray(solution)


def _factorise_kkt(P: Array | None, rows: Array, regularisation: float) -> LinearSolve:
    """A solver for the regularised matrix [[P, rowsᵀ], [rows, 0]]. A P of None is the identity."""
    k, n = rows.shape
    if P is not None:
        shift = np.repeat([regularisation, -regularisation], [n, k])
        matrix = np.block([[P, rows.T], [rows, np.zeros((k, k))]]) + np.diag(shift)
        factors = linalg.lu_factor(matrix, check_finite=False)
        return lambda rhs: linalg.lu_solve(factors, rhs, check_finite=False)
    gram = rows @ rows.T  # the Schur complement of the identity
    inverse = np.linalg.inv(gram + np.diag(1e-3 * regularisation * gram.diagonal()))

    def solve(rhs: Array) -> Array:
        dy = inverse @ (rows @ rhs[:n] - rhs[n:])
        return np.append(rhs[:n] - dy @ rows, dy)

    return solve
