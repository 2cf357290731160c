"""How ADMM ends for one QP: with a polished optimum, a certificate, or a ray."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from qpcorrect.arrays import Array, largest
from qpcorrect.qp.backend import Settings
from qpcorrect.qp.general.verify import is_contradiction

from .operators import LinearSolve, Operator

_REGULARISATION = 1e-9
_REFINEMENTS = 6
_REVISIONS = 4  # of the guessed active set in one polish


class Member(NamedTuple):
    """One QP of those that iterate together."""

    operator: Operator
    lower: Array
    upper: Array
    settings: Settings

    def is_optimal(self, x: Array, y: Array) -> bool:
        """By the dispatcher's criteria, in the original units, with a margin."""
        operator, settings = self.operator, self.settings
        Cx, Px = operator.apply(x[None])[0], operator.curvature(x)
        primal = np.maximum(self.lower - Cx, Cx - self.upper) / operator.row_scale
        if not primal.max(initial=0.0) <= settings.primal_tol / 2:
            return False
        unit = operator.column_scale * operator.cost_scale
        terms = [term / unit for term in (Px, operator.q, operator.adjoint(y[None])[0])]
        gap = np.array([x @ Px, operator.q @ x, self._sides(y).sum()]) / operator.cost_scale
        return bool(
            largest(sum(terms)) <= settings.dual_tol / 2 * max(1.0, *map(largest, terms))
            and abs(gap.sum()) <= settings.dual_tol / 2 * max(1.0, largest(gap))
        )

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

    def is_ray(self, dx: Array) -> bool:
        """Whether the objective falls along dx without end, and no constraint is in the way."""
        operator, small = self.operator, 1e-9 * largest(dx)
        Cdx = operator.apply(dx[None])[0]
        return bool(
            operator.q @ dx < -1e3 * small
            and largest(operator.curvature(dx)) <= small
            and not ((Cdx > small) & (self.upper < np.inf)).any()
            and not ((Cdx < -small) & (self.lower > -np.inf)).any()
        )

    def _admissible(self, y: Array) -> Array:
        return np.where(np.isfinite(np.where(y > 0, self.upper, self.lower)), y, 0.0)

    def _sides(self, y: Array) -> Array:
        return y * np.where(y > 0, self.upper, np.where(y < 0, self.lower, 0.0))

    def _solve_on(self, rows: Array, sides: Array, x: Array, y: Array) -> tuple[Array, Array]:
        """Regularised steps from (x, y), so that dependent rows keep the signs that ADMM found."""
        operator = self.operator
        solve = _conditions_solve(operator.P, rows)
        for _ in range(_REFINEMENTS):
            step = solve(
                np.append(-operator.curvature(x) - operator.q - y @ rows, sides - rows @ x)
            )
            x, y = x + step[: x.size], y + step[x.size :]
        return x, y


def _conditions_solve(P: Array | None, rows: Array) -> LinearSolve:
    k, n = rows.shape
    if P is not None:
        shift = np.repeat([_REGULARISATION, -_REGULARISATION], [n, k])
        matrix = np.block([[P, rows.T], [rows, np.zeros((k, k))]]) + np.diag(shift)
        factors = linalg.lu_factor(matrix, check_finite=False)
        return lambda rhs: linalg.lu_solve(factors, rhs, check_finite=False)
    gram = rows @ rows.T
    inverse = np.linalg.inv(gram + np.diag(1e-3 * _REGULARISATION * gram.diagonal()))

    def solve(rhs: Array) -> Array:
        dy = inverse @ (rows @ rhs[:n] - rhs[n:])
        return np.append(rhs[:n] - dy @ rows, dy)

    return solve
