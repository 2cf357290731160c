"""ADMM in the form of Stellato, Banjac, Goulart, Bemporad and Boyd (2020)."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, largest
from qpcorrect.checks import flag, positive
from qpcorrect.qp.options import Settings
from qpcorrect.qp.solution import Status

from .endings import SingleQP
from .operators import SIGMA, LinearSolve, Operator

_RELAXATION = 1.6
_EQUALITY_PENALTY = 1e3  # over the penalty of an inequality
_MOST_ITERATIONS = 20_000

# Iterations run in stretches. After a test for an ending, or a change of the penalty, the next one
# waits until the number of iterations has grown by a factor.
_STRETCH = 10
_TEST_GROWTH = 1.25
_ADAPT_GROWTH = 1.5

_LEAST_RHO = 1e-6
_LARGEST_RHO = 1e6
_LARGEST_CHANGE = 1e2  # of the penalty, at one time and in either direction


class Result(NamedTuple):
    """How the iteration ended. x and y have one row a QP."""

    status: Status
    x: Array  # with `unbounded`, the ray
    y: Array  # with `infeasible`, the certificate
    iterations: int  # summed over the QPs


def iterate(
    operator: Operator, lower: Array, upper: Array, x: Array, y: Array, settings: Settings
) -> Result:
    """Solve one QP for each row of `lower` and `upper`, starting from that row of x and y.

    A QP that is solved drops out, and the others go on. One that proves infeasible or unbounded
    ends them all.
    """
    rho = positive("rho", settings.options.get("rho", 1.0))
    polish = flag("polish", settings.options.get("polish", True))
    max_iter = settings.max_iter or _MOST_ITERATIONS
    relative_penalties = np.where(lower[0] == upper[0], _EQUALITY_PENALTY, 1.0)
    penalties = rho * relative_penalties
    solve = operator.factorise(penalties)
    z = np.clip(operator.apply(x), lower, upper)
    final_x, final_y = x.copy(), y.copy()
    pending = np.arange(len(x))  # for each QP that goes on, its row in final_x and final_y
    done = total = 0  # the iterations of one QP that goes on, and of all QPs
    test_at = adapt_at = float(_STRETCH)
    while done < max_iter:
        steps = min(_STRETCH, max_iter - done)
        x_before, y_before = x, y
        x, y, z = _advance(operator, solve, penalties, lower, upper, x, y, z, steps)
        done += steps
        total += steps * len(x)
        final_x[pending] = x
        final_y[pending] = y
        if done < test_at and done < max_iter:
            continue

        test_at = _TEST_GROWTH * done
        unsolved = np.ones(len(x), bool)
        for k, row in enumerate(pending):
            qp = SingleQP(operator, lower[k], upper[k], settings)
            ending = qp.ending(x[k], y[k], x_before[k], y_before[k], polish)
            if ending is None:
                continue
            if ending.status is Status.INFEASIBLE:
                final_y[:] = 0.0  # a certificate stands alone
            final_x[row] = ending.x
            final_y[row] = ending.y
            if ending.status is not Status.SOLVED:
                return Result(ending.status, final_x, final_y, total)
            unsolved[k] = False
        if not unsolved.any():
            return Result(Status.SOLVED, final_x, final_y, total)
        x, y, z, lower, upper = (part[unsolved] for part in (x, y, z, lower, upper))
        pending = pending[unsolved]

        if done >= adapt_at:
            change = _penalty_change(operator, x, y, z)
            if not 0.5 < change < 2:
                rho = float(np.clip(rho * change, _LEAST_RHO, _LARGEST_RHO))
                penalties = rho * relative_penalties
                solve = operator.factorise(penalties)
                adapt_at = _ADAPT_GROWTH * done
    return Result(Status.ITERATION_LIMIT, final_x, final_y, total)


def _advance(
    operator: Operator,
    solve: LinearSolve,
    penalties: Array,
    lower: Array,
    upper: Array,
    x: Array,
    y: Array,
    z: Array,
    steps: int,
) -> tuple[Array, Array, Array]:
    """x, y and z after some iterations. z is the copy of Cx that is kept within its bounds."""
    for _ in range(steps):
        target = solve(SIGMA * x - operator.q + operator.adjoint(penalties * z - y))
        x = x + _RELAXATION * (target - x)
        unclipped = z + _RELAXATION * (operator.apply(target) - z) + y / penalties
        z = np.minimum(np.maximum(unclipped, lower), upper)
        y = penalties * (unclipped - z)
    return x, y, z


def _penalty_change(operator: Operator, x: Array, y: Array, z: Array) -> float:
    """The factor on the penalty that would level the relative primal and dual residuals."""
    q = operator.q
    Cx = operator.apply(x)
    Px = operator.apply_P(x)
    Ct_y = operator.adjoint(y)
    primal = largest(Cx - z) / max(largest(Cx), largest(z), 1e-300)
    dual = largest(Px + q + Ct_y) / max(largest(Px), largest(q), largest(Ct_y), 1e-300)
    change = np.sqrt((primal + 1e-16) / (dual + 1e-16))
    return float(np.clip(change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE))
