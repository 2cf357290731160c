"""How ADMM ends for one QP: with a polished optimum, a certificate, or a ray."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from qpcorrect.arrays import EPS, Array, largest
from qpcorrect.qp.backend import Settings
from qpcorrect.qp.general.proofs import as_ray, is_contradiction
from qpcorrect.qp.problem import StandardForm

from ..stopping import dual_error
from .operators import LinearSolve, Operator

_REGULARISATIONS = (1e-9, 1e-14)  # the second is for conditions too ill-conditioned for the first
_REFINEMENTS = 6
_REVISIONS = 4  # of the guessed active set in one polish


class Member(NamedTuple):
    """One QP of those that iterate together."""

    operator: Operator
    lower: Array
    upper: Array
    settings: Settings

    def is_optimal(self, x: Array, y: Array) -> bool:
        """Whether (x, y) is within half the tolerances, in the original units."""
        operator, settings = self.operator, self.settings
        Cx, Px, Ct_y = (
            operator.apply(x[None])[0],
            operator.curvature(x),
            operator.adjoint(y[None])[0],
        )
        row_terms, terms = operator.terms(x, y)
        primal = (
            np.maximum(self.lower - Cx, Cx - self.upper) - 2 * EPS * row_terms
        ) / operator.row_scale
        if not primal.max(initial=0.0) <= settings.primal_tol / 2:
            return False
        units = operator.column_scale
        diagonal = np.ones(x.size) if operator.P is None else operator.P.diagonal() / units**2
        gradient, products = (Px + operator.q + Ct_y) / units, self._sides(y).sum() - y @ Cx
        error = dual_error(
            x * units, Px / units, operator.q / units, diagonal, gradient, terms / units, products
        )
        return error <= settings.dual_tol / 2

    def polish(self, x: Array, y: Array) -> tuple[Array, Array] | None:
        """Solve the optimality conditions on the rows that y marks as active."""
        equality = self.lower == self.upper
        sign = np.where(equality, 1.0, np.sign(y))
        for _ in range(_REVISIONS):
            active = np.flatnonzero(sign)
            if active.size > 4 * x.size + 20:
                return None
            sides = np.where(sign > 0, self.upper, self.lower)[active]
            x, multipliers = self._solve_on(self.operator.rows(active), sides, x, y[active])
            y = np.zeros(y.size)
            y[active] = multipliers
            wrong = (y * sign < 0) & ~equality
            y[wrong], sign[wrong] = 0.0, 0.0
            if self.is_optimal(x, y):
                return x, y
            Cx = self.operator.apply(x[None])[0]
            excess = np.where(sign == 0, np.maximum(self.lower - Cx, Cx - self.upper), 0.0)
            if excess.max(initial=0.0) > 0:
                worst = excess.argmax()
                sign[worst] = 1.0 if Cx[worst] > self.upper[worst] else -1.0
            elif not wrong.any():
                break
        return None

    def certificate(self, dy: Array) -> Array | None:
        """On an infeasible QP the multipliers run off along a certificate. This cleans it up."""
        dy = self._admissible(np.where(np.abs(dy) > 1e-6 * largest(dy), dy, 0.0))
        promising = largest(self.operator.adjoint(dy[None])) < 1e-3 * largest(dy)
        if not (promising and self._sides(dy).sum() < 0):
            return None
        used = np.flatnonzero(dy)
        if used.size > 10 * self.operator.q.size + 100:
            return None
        rows = self.operator.rows(used)
        dy[used] -= rows @ linalg.lstsq(rows, dy[used], cond=1e-12, check_finite=False)[0]
        dy = self._admissible(dy)
        sides, unit = self._sides(dy), self.operator.column_scale
        sizes = largest(dy[used] @ rows / unit), largest(np.abs(dy[used]) @ np.abs(rows) / unit)
        return dy if is_contradiction(*sizes, sides.sum(), np.abs(sides).sum()) else None

    def ray(self, dx: Array) -> Array | None:
        """On an unbounded QP the iterates run off along a ray. This cleans it up, and checks it."""
        operator, small = self.operator, 1e-4 * largest(dx)
        if operator.P is None or not (
            operator.q @ dx < 0 and largest(operator.curvature(dx)) <= small
        ):
            return None
        C, above, below = (
            operator.rows(np.arange(self.upper.size)),
            self.upper < np.inf,
            self.lower > -np.inf,
        )
        tight = np.vstack([operator.P, C[(above & (C @ dx > -small)) | (below & (C @ dx < small))]])
        dx = dx - linalg.lstsq(tight, tight @ dx, cond=1e-13, check_finite=False)[0]
        G, free = np.vstack([C[above], -C[below]]), np.full(dx.size, np.inf)
        return as_ray(
            StandardForm(operator.P, operator.q, G, np.zeros(len(G)), G[:0], dx[:0], -free, free),
            dx,
        )

    def _admissible(self, y: Array) -> Array:
        return np.where(np.isfinite(np.where(y > 0, self.upper, self.lower)), y, 0.0)

    def _sides(self, y: Array) -> Array:
        return y * np.where(y > 0, self.upper, np.where(y < 0, self.lower, 0.0))

    def _solve_on(self, rows: Array, sides: Array, x: Array, y: Array) -> tuple[Array, Array]:
        """Regularised steps from (x, y), so that dependent rows keep the signs that ADMM found."""
        operator = self.operator
        for regularisation in _REGULARISATIONS[: 1 if operator.P is None else None]:
            solve = _conditions_solve(operator.P, rows, regularisation)
            for _ in range(_REFINEMENTS):
                residual = np.append(
                    -operator.curvature(x) - operator.q - y @ rows, sides - rows @ x
                )
                step = solve(residual)
                x, y = x + step[: x.size], y + step[x.size :]
            if largest(residual) <= 1e-15 * max(largest(x), largest(y), largest(operator.q)):
                break
        return x, y


def _conditions_solve(P: Array | None, rows: Array, regularisation: float) -> LinearSolve:
    k, n = rows.shape
    if P is not None:
        shift = np.repeat([regularisation, -regularisation], [n, k])
        matrix = np.block([[P, rows.T], [rows, np.zeros((k, k))]]) + np.diag(shift)
        factors = linalg.lu_factor(matrix, check_finite=False)
        return lambda rhs: linalg.lu_solve(factors, rhs, check_finite=False)
    gram = rows @ rows.T
    inverse = np.linalg.inv(gram + np.diag(1e-3 * regularisation * gram.diagonal()))

    def solve(rhs: Array) -> Array:
        dy = inverse @ (rows @ rhs[:n] - rhs[n:])
        return np.append(rhs[:n] - dy @ rows, dy)

    return solve
