"""ADMM in the form of Stellato, Banjac, Goulart, Bemporad and Boyd (2020)."""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import Array, largest
from qpcorrect.checks import flag, positive
from qpcorrect.qp.backend import Settings
from qpcorrect.qp.solution import Status

from .endings import Member
from .operators import SIGMA, Operator

_RELAXATION = 1.6
_EQUALITY_WEIGHT = 1e3  # the penalty of an equality, over that of an inequality
_CHECK_EVERY = 10
_MOST_ITERATIONS = 20_000


class Outcome(NamedTuple):
    status: Status
    x: Array  # with `unbounded`, the ray
    y: Array  # with `infeasible`, the certificate
    iterations: int  # summed over the QPs


def iterate(
    operator: Operator, lower: Array, upper: Array, x: Array, y: Array, settings: Settings
) -> Outcome:
    """Solve one QP for each row of the arrays. A QP that is done leaves the others to go on."""
    weights = np.where(lower[0] == upper[0], _EQUALITY_WEIGHT, 1.0)
    rho = positive("rho", settings.options.get("rho", 1.0))
    polish = flag("polish", settings.options.get("polish", True))
    penalty, solve = rho * weights, operator.factorise(rho * weights)
    z = np.clip(operator.apply(x), lower, upper)
    final_x, final_y, pending = x.copy(), y.copy(), np.arange(len(x))
    done = total = 0
    polish_at = adapt_at = float(_CHECK_EVERY)
    while done < (budget := settings.max_iter or _MOST_ITERATIONS):
        steps, before = min(_CHECK_EVERY, budget - done), (x, y)
        for _ in range(steps):
            target = solve(SIGMA * x - operator.q + operator.adjoint(penalty * z - y))
            x = x + _RELAXATION * (target - x)
            free = z + _RELAXATION * (operator.apply(target) - z) + y / penalty
            z = np.minimum(np.maximum(free, lower), upper)
            y = penalty * (free - z)
        done, total = done + steps, total + steps * len(x)
        final_x[pending], final_y[pending] = x, y
        if done < polish_at and done < budget:
            continue

        polish_at, going = 1.25 * done, np.ones(len(x), bool)
        for k, index in enumerate(pending):
            member = Member(operator, lower[k], upper[k], settings)
            if polish and (polished := member.polish(x[k], y[k])):
                (final_x[index], final_y[index]), going[k] = polished, False
            elif member.is_optimal(x[k], y[k]):
                going[k] = False
            elif (certificate := member.certificate(y[k] - before[1][k])) is not None:
                final_y[:], final_y[index] = 0.0, certificate
                return Outcome(Status.INFEASIBLE, final_x, final_y, total)
            elif (ray := member.ray(x[k] - before[0][k])) is not None:
                final_x[index] = ray
                return Outcome(Status.UNBOUNDED, final_x, final_y, total)
        if not going.any():
            return Outcome(Status.SOLVED, final_x, final_y, total)
        x, y, z, lower, upper = (part[going] for part in (x, y, z, lower, upper))
        pending = pending[going]
        if done >= adapt_at and not 0.5 < (factor := _imbalance(operator, x, y, z)) < 2:
            rho, adapt_at = float(np.clip(rho * factor, 1e-6, 1e6)), 1.5 * done
            penalty, solve = rho * weights, operator.factorise(rho * weights)
    return Outcome(Status.ITERATION_LIMIT, final_x, final_y, total)


def _imbalance(operator: Operator, x: Array, y: Array, z: Array) -> float:
    """The factor on the penalty that would level the relative primal and dual residuals."""
    Cx, Px, Ct_y = operator.apply(x), operator.curvature(x), operator.adjoint(y)
    primal = largest(Cx - z) / max(largest(Cx), largest(z), 1e-300)
    dual = largest(Px + operator.q + Ct_y) / max(*map(largest, (Px, operator.q, Ct_y)), 1e-300)
    return float(np.clip(np.sqrt((primal + 1e-16) / (dual + 1e-16)), 1e-2, 1e2))
