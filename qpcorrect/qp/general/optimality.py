"""The rule by which an answer to a general QP is solved. docs/backends.md states it in words.

Each test is a residual over what is allowed, so that it passes at 1 or under. A sum counts as
larger by one rounding of its terms, and the allowance for rounding is capped by the data. So an
answer gains nothing from huge entries that cancel.
"""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import EPS, Array
from qpcorrect.linalg.jit import inlined, kernel, leaf
from qpcorrect.linalg.panels import max_abs
from qpcorrect.linalg.rows import (
    Rows,
    Stored,
    by_rows,
    column,
    entry_range,
    extent,
    row_product,
    two_sum,
)

RULE = 2  # stored results record the rule that judged them
TRACE = 1e-7  # of the largest multiplier; interior-point codes leave that much on any row

_ROW_ROUNDING = 9 * EPS  # of the terms of a constraint
_GRADIENT_ROUNDING = 100 * EPS  # of the terms of a variable's gradient
_BEYOND_THE_DATA = 1e6  # terms this much larger than the data suggest get no further allowance


class Measures(NamedTuple):
    objective: float
    primal_residual: float
    dual_residual: float
    duality_gap: float
    infeasibility: float  # the worst test of a constraint
    suboptimality: float  # the worst test of stationarity, complementarity or the gap
    rounding: float  # the largest rounding error of a constraint that binds
    n_active: int


class _Variables(NamedTuple):
    """What is summed up for each variable, as the constraints are visited."""

    cost: Array  # the size of its own part of the objective's gradient
    gradient: Array  # of the Lagrangian
    lost: Array  # to rounding, in that sum
    terms: Array  # the sum of the sizes of the gradient's terms
    weight: Array  # its largest entry in a row that has a multiplier, relative to that row


@kernel
def measure(
    P: Stored, diagonal: Array, q: Array, G: Stored, h: Array, A: Stored, b: Array,
    lb: Array, ub: Array, x: Array, multipliers: Array, tol: float,
) -> tuple[float, float, float, float, float, float, float, int]:  # fmt: skip
    """The fields of `Measures`. `multipliers` is z, y and z_box in a row.

    Those of the wrong sign, or on an infinite bound, are set to zero in place.
    """
    n, m = q.size, h.size
    z_box, work = multipliers[m + b.size :], np.zeros((5, n))
    each = _Variables(work[0], work[1], work[2], work[3], work[4])
    curvature, linear, least, largest = _objective(Rows(P[0], P[1], P[2], n), diagonal, q, x, each)
    if largest == 0:  # with no objective, every feasible x is optimal
        multipliers[:] = 0.0
    constraints = (by_rows(G, m, n), h), (by_rows(A, b.size, n), b)
    trust = _trust(constraints, diagonal, q, lb, ub, max_abs(x))

    primal = infeasibility = suboptimality = rounding = products = 0.0
    for equal in range(2):
        rows, rhs = constraints[equal]
        for j in range(rhs.size):
            k = j + equal * m
            if rhs[j] == np.inf or (multipliers[k] < 0 and not equal):
                multipliers[k] = 0.0
            if rhs[j] == np.inf:
                continue
            value, terms = row_product(rows, j, x)
            slack, terms = rhs[j] - value, terms + abs(rhs[j])
            violation, allowance = abs(slack) if equal else -slack, _ROW_ROUNDING * trust * terms
            primal = max(primal, violation)
            infeasibility = max(infeasibility, _ratio(violation + EPS * terms, tol + allowance))
            rounding = max(rounding, EPS * terms if slack <= allowance and trust == 1 else 0.0)
            if multipliers[k] != 0:
                size, cheapest = _add_row(rows, j, multipliers[k], x, least, each)
                binding = _ratio(abs(slack), tol * min(1.0, size) + allowance)
                harmless = _ratio(abs(multipliers[k] * slack), tol * cheapest)
                suboptimality = max(suboptimality, min(binding, harmless))
                products += multipliers[k] * slack

    dual = gap_allowance = size = 0.0
    for i in range(n):
        violation, allowance = max(lb[i] - x[i], x[i] - ub[i]), _ROW_ROUNDING * abs(x[i])
        primal = max(primal, violation)
        infeasibility = max(infeasibility, _ratio(violation, tol + allowance))
        bound = ub[i] if z_box[i] > 0 else lb[i]
        if abs(bound) == np.inf:
            z_box[i] = 0.0
        if z_box[i] != 0:
            binding = _ratio(abs(bound - x[i]), tol + allowance)
            harmless = _ratio(abs(z_box[i] * (bound - x[i])), tol * _stake(each, x, least, i))
            suboptimality = max(suboptimality, min(binding, harmless))
            products += z_box[i] * (bound - x[i])
        residual, terms = each.gradient[i] + z_box[i] + each.lost[i], each.terms[i] + abs(z_box[i])
        cost = each.cost[i] if each.cost[i] > 0 else least * (each.weight[i] or 1.0)
        allowance = _GRADIENT_ROUNDING * min(
            trust * terms, 10 * max(largest, _BEYOND_THE_DATA * cost)
        )
        allowed = tol * max(cost, abs(z_box[i])) + allowance
        dual, suboptimality = (
            max(dual, abs(residual)),
            max(suboptimality, _ratio(abs(residual) + EPS * terms, allowed)),
        )
        products, size = products + residual * x[i], size + abs(q[i] * x[i])
        gap_allowance += allowance * abs(x[i])

    suboptimality = max(
        suboptimality, _ratio(abs(products), tol * max(curvature, size, least) + gap_allowance)
    )
    gap = abs(products)  # this equals xᵀPx + qᵀx + hᵀz + bᵀy + ..., which would cancel
    if not np.isfinite(gap + max_abs(multipliers)):
        dual, suboptimality = np.nan, np.inf
    active = _count_active(multipliers[:m], z_box)
    return curvature / 2 + linear, primal, dual, gap, infeasibility, suboptimality, rounding, active


@inlined
def _ratio(residual: float, allowed: float) -> float:
    if residual <= 0:
        return 0.0
    return residual / allowed if residual < np.inf and 0 < allowed < np.inf else np.inf


@leaf
def _objective(
    P: Rows, diagonal: Array, q: Array, x: Array, each: _Variables
) -> tuple[float, float, float, float]:
    """Start `each` with the objective. Returns xᵀPx, qᵀx, and the least and the largest cost."""
    curvature, linear, least, largest = 0.0, 0.0, np.inf, 0.0
    for i in range(q.size):
        Px, terms = row_product(P, i, x)
        cost = each.cost[i] = max(abs(q[i]), abs(Px), diagonal[i])
        each.gradient[i], each.terms[i] = Px + q[i], terms + abs(q[i])
        curvature, linear = curvature + Px * x[i], linear + q[i] * x[i]
        least, largest = min(least, cost if cost > 0 else np.inf), max(largest, cost, terms)
    return curvature, linear, min(least, largest), largest


@inlined
def _stake(each: _Variables, x: Array, least: float, i: int) -> float:
    """The size of a variable's own part of the objective."""
    return float(max(each.cost[i], least) * max(1.0, abs(x[i])))


@leaf
def _add_row(
    rows: Rows, j: int, multiplier: float, x: Array, least: float, each: _Variables
) -> tuple[float, float]:
    """Add a constraint to `each`. Returns its largest entry, and its variables' least stake."""
    first, last = extent(rows, j)
    size, cheapest = entry_range(rows, j)[1], np.inf
    for e in range(first, last):
        i, entry = column(rows, e, first), rows.values[e]
        if entry != 0:
            each.gradient[i], error = two_sum(each.gradient[i], multiplier * entry)
            each.lost[i] += error
            each.terms[i] += abs(multiplier * entry)
            each.weight[i] = max(each.weight[i], abs(entry) / size)
            cheapest = min(cheapest, _stake(each, x, least, i))
    return size, min(cheapest, 1e300)


@leaf
def _trust(
    constraints: tuple[tuple[Rows, Array], ...],
    diagonal: Array,
    q: Array,
    lb: Array,
    ub: Array,
    size: float,
) -> float:
    """1, or less if x, whose largest entry is `size`, is far beyond what the data suggest."""
    if size <= _BEYOND_THE_DATA:
        return 1.0
    suggested = 1.0
    for rows, rhs in constraints:
        for j in range(rhs.size):
            suggested = max(
                suggested, abs(rhs[j]) / entry_range(rows, j)[0] if rhs[j] < np.inf else 0.0
            )
    for i in range(q.size):
        for value in (lb[i], ub[i], q[i] / diagonal[i]):
            suggested = max(suggested, abs(value) if abs(value) < np.inf else 0.0)
    return min(1.0, _BEYOND_THE_DATA * suggested / size)


@leaf
def _count_active(z: Array, z_box: Array) -> int:
    trace, count = TRACE * max(max_abs(z), max_abs(z_box)), 0
    for part in (z, z_box):
        for multiplier in part:
            count += abs(multiplier) > trace
    return count
