"""The rule by which an answer to a general QP is solved. docs/verdict.md states it in words.

Each test is a residual over what is allowed, so that it passes at 1 or under. To each residual,
ε·Σ|terms| is added, and the allowance for rounding is capped by the data. So an answer
gains nothing from huge entries that cancel.

Small residuals do not yet make x right. So `measure` also says how much curvature P must have for
them to bound the error of x. If it has less, the step to the optimum decides.
"""

from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import EPS, Array
from qpcorrect.compiling.kernels import inlined, leaf, prompt_kernel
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
from qpcorrect.linalg.vectors import fill
from qpcorrect.qp.general.sizes import MOST_NOISE, SIDE_NOISE, noise_level

RULE = 3  # stored results record the rule that judged them
NEGLIGIBLE_MULTIPLIER = 1e-7  # of the largest; interior-point codes leave that much on any row

_ROW_ROUNDING = 9 * EPS  # of the terms of a constraint
_GRADIENT_ROUNDING = 100 * EPS  # of the terms of a variable's gradient
_OF_THE_DATA = 64 * EPS  # a residual this small beside its terms is a rounding of the data
_OF_THE_OBJECTIVE = 1e-12  # the same for residual × x, beside the objective's terms
_BEYOND_THE_DATA = 1e6  # terms this much larger than the data suggest get no further allowance


class Measures(NamedTuple):
    """An answer's absolute residuals, and its worst tests. A test passes at 1 or under."""

    objective: float
    primal_residual: float
    dual_residual: float
    gap: float  # the duality gap, with its sign
    infeasibility: float  # the worst test of a constraint
    suboptimality: float  # the worst test of stationarity, complementarity or the gap
    rounding: float  # the largest rounding error of a constraint that binds
    n_active: int
    needed_curvature: float  # x is accurate if P − this·diag(P) is definite, or if this is 0
    is_capped: bool  # whether a cap has cut an allowance for rounding


MeasureFields = tuple[float, float, float, float, float, float, float, int, float, bool]


class _Variables(NamedTuple):
    """What is summed up for each variable, as the constraints are visited."""

    cost: Array  # the largest of |q_i|, |(Px)_i| and P_ii
    gradient: Array  # of the Lagrangian
    lost: Array  # to rounding, in that sum
    terms: Array  # the sum of the absolute values of the gradient's terms
    coupling: Array  # its largest entry in a row that has a multiplier, relative to that row
    diagonal: Array  # of P


class _Objective(NamedTuple):
    """The objective ½xᵀPx + qᵀx at x, and the range of the variables' costs."""

    quadratic: float  # xᵀPx
    linear: float  # qᵀx
    linear_terms: float  # Σ |q_i x_i|
    least_cost: float  # of the variables that have one
    largest_cost: float  # or the largest sum of the terms of an entry of Px, if that is more
    has_free_variables: bool  # which cost nothing


class _Tally(NamedTuple):
    """The results of the tests so far. The first five fields are maxima, as in `Measures`."""

    primal_residual: float
    dual_residual: float
    infeasibility: float
    suboptimality: float
    rounding: float
    # Σ multiplier × slack + Σ gradient × x. That equals xᵀPx + qᵀx + hᵀz + bᵀy + ..., whose
    # terms would cancel.
    gap: float
    gap_allowance: float
    # What exceeds a rounding of the data, for variables that are scaled to give P a unit diagonal:
    distance: float  # the largest from a constraint that is violated
    complementarity: float  # Σ |multiplier × slack|
    gradient_square: float
    is_capped: bool


@prompt_kernel
def allowed_error(tol: float) -> float:
    """By what fraction of its largest entry a solved x may be off."""
    return float(10 * np.sqrt(tol))


@prompt_kernel
def measure(
    P: Stored, diagonal: Array, q: Array, G: Stored, h: Array, A: Stored, b: Array,
    lb: Array, ub: Array, x: Array, multipliers: Array, tol: float, with_caps: bool,
) -> MeasureFields:  # fmt: skip
    """The fields of `measure_in`'s result."""
    n = q.size
    data, indices, indptr = P
    P_rows = Rows(data, indices, indptr, n)  # P is symmetric, so its columns serve as its rows
    G_rows = by_rows(G, h.size, n)
    A_rows = by_rows(A, b.size, n)
    work = np.empty((5, n))
    found = measure_in(
        work, P_rows, diagonal, q, G_rows, h, A_rows, b, lb, ub, x, multipliers, tol, with_caps
    )
    return found[:]


@leaf
def measure_in(
    work: Array, P: Rows, diagonal: Array, q: Array, G: Rows, h: Array, A: Rows, b: Array,
    lb: Array, ub: Array, x: Array, multipliers: Array, tol: float, with_caps: bool,
) -> Measures:  # fmt: skip
    """Test an answer, with five vectors to `work` in. `multipliers` is z, y and z_box, joined.

    Multipliers of the wrong sign, or on an infinite bound, are set to zero in place.
    """
    z = multipliers[: h.size]
    y = multipliers[h.size : h.size + b.size]
    z_box = multipliers[h.size + b.size :]
    variables = _Variables(work[0], work[1], work[2], work[3], work[4], diagonal)
    objective = _add_objective(P, diagonal, q, x, variables)
    if objective.largest_cost == 0:  # with no objective, every feasible x is optimal
        fill(multipliers, 0.0)
    x_size = max_abs(x)
    share = 1.0
    largest_cost = np.inf
    if with_caps:
        share = _allowance_share(((G, h), (A, b)), diagonal, q, lb, ub, x_size)
        largest_cost = objective.largest_cost

    tally = _Tally(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, share < 1)
    for rows, rhs, part, equal in ((G, h, z, False), (A, b, y, True)):
        tally = _test_rows(rows, rhs, part, equal, x, tol, share, objective, variables, tally)
    tally = _test_variables(lb, ub, z_box, x, tol, share, largest_cost, objective, variables, tally)

    gap = abs(tally.gap)
    objective_size = max(objective.quadratic, objective.linear_terms, objective.least_cost)
    gap_test = _ratio(gap, tol * objective_size + tally.gap_allowance)
    suboptimality = max(tally.suboptimality, gap_test)
    dual_residual = tally.dual_residual
    if not np.isfinite(gap + max_abs(multipliers)):
        dual_residual = np.nan
        suboptimality = np.inf
    return Measures(
        objective.quadratic / 2 + objective.linear,
        tally.primal_residual,
        dual_residual,
        tally.gap,
        tally.infeasibility,
        suboptimality,
        tally.rounding,
        _count_active(z, z_box),
        0.0 if objective.largest_cost == 0 else _needed_curvature(tally, diagonal, x_size, tol),
        tally.is_capped,
    )


@inlined
def _needed_curvature(tally: _Tally, diagonal: Array, x_size: float, tol: float) -> float:
    """The least eigenvalue λ, of P with a unit diagonal, with which x is within `allowed_error`.

    The scaled error is at most gradient / λ + √(complementarity / λ) + distance times a factor that
    grows as constraints become parallel. At the default tolerance, 10⁸ is allowed for that.
    """
    if tally.distance + tally.complementarity + tally.gradient_square == 0:
        return 0.0
    least_diagonal = np.inf
    for entry in diagonal:
        least_diagonal = min(least_diagonal, entry)
    parallel_factor = min(max(1e-10 / tol**2, 1.0), 1e8)
    room = allowed_error(tol) * x_size * np.sqrt(least_diagonal) - parallel_factor * tally.distance
    if not room > 0:
        return np.inf
    needed = max(2 * np.sqrt(tally.gradient_square) / room, 4 * tally.complementarity / room**2)
    return float(2.0 ** np.ceil(np.log2(max(needed, 1e-12))))  # so that few are ever asked for


@inlined
def _ratio(residual: float, allowed: float) -> float:
    """residual / allowed, but 0 if there is no residual, and ∞ if either is no usable number."""
    if residual <= 0:
        return 0.0
    if residual < np.inf and 0 < allowed < np.inf:
        return residual / allowed
    return np.inf


@inlined
def _add_objective(
    P: Rows, diagonal: Array, q: Array, x: Array, variables: _Variables
) -> _Objective:
    """Evaluate the objective, and start the variables' sums with its gradient Px + q."""
    quadratic = linear = linear_terms = largest_cost = 0.0
    least_cost = np.inf
    any_free = False
    for i in range(q.size):
        Px, terms = row_product(P, i, x)
        cost = max(abs(q[i]), abs(Px), diagonal[i])
        variables.cost[i] = cost
        variables.gradient[i] = Px + q[i]
        variables.terms[i] = terms + abs(q[i])
        variables.lost[i] = variables.coupling[i] = 0.0
        quadratic += Px * x[i]
        linear += q[i] * x[i]
        linear_terms += abs(q[i] * x[i])
        if cost > 0:
            least_cost = min(least_cost, cost)
        any_free |= not cost > 0
        largest_cost = max(largest_cost, cost, terms)
    least_cost = min(least_cost, largest_cost)
    return _Objective(quadratic, linear, linear_terms, least_cost, largest_cost, any_free)


@inlined
def _test_rows(
    rows: Rows, rhs: Array, multipliers: Array, equal: bool, x: Array, tol: float,
    allowance_share: float, objective: _Objective, variables: _Variables, tally: _Tally,
) -> _Tally:  # fmt: skip
    """Add to the tally the feasibility and complementarity of rows·x ≤ rhs, or = rhs if `equal`.

    Each row that has a multiplier is also added to the variables' gradient.
    """
    primal, dual, infeasibility, suboptimality, rounding, gap, gap_allowance = tally[:7]
    distance = tally.distance
    complementarity = tally.complementarity
    for j in range(rhs.size):
        if rhs[j] == np.inf:
            multipliers[j] = 0.0
            continue
        if multipliers[j] < 0 and not equal:
            multipliers[j] = 0.0
        value, terms = row_product(rows, j, x)
        terms += abs(rhs[j])
        slack = rhs[j] - value
        violation = abs(slack) if equal else -slack
        allowance = _ROW_ROUNDING * allowance_share * terms
        primal = max(primal, violation)
        infeasibility = max(infeasibility, _ratio(violation + EPS * terms, tol + allowance))
        if slack <= allowance and allowance_share == 1:
            rounding = max(rounding, EPS * terms)
        if violation > _OF_THE_DATA * terms:
            distance = max(distance, _distance(rows, j, rhs[j], violation, variables.diagonal))

        multiplier = multipliers[j]
        if multiplier != 0:
            row_size = _add_row(rows, j, multiplier, objective.has_free_variables, variables)
            test = _ratio(abs(slack), tol * min(1.0, row_size) + allowance)
            if test > 1:  # the row does not bind, but its multiplier may be too small to matter
                cheapest = _cheapest_part(rows, j, x, objective.least_cost, variables)
                test = min(test, _ratio(abs(multiplier * slack), tol * cheapest))
            suboptimality = max(suboptimality, test)
            gap += multiplier * slack
            if abs(slack) > _OF_THE_DATA * terms:
                complementarity += abs(multiplier * slack)
    return _Tally(
        primal, dual, infeasibility, suboptimality, rounding, gap, gap_allowance,
        distance, complementarity, tally.gradient_square, tally.is_capped,
    )  # fmt: skip


@leaf
def _distance(rows: Rows, j: int, rhs: float, violation: float, diagonal: Array) -> float:
    """How far the scaled x is from a violated row. It is 0 for one that is only rounding noise."""
    first, last = extent(rows, j)
    square = row_size = 0.0
    for e in range(first, last):
        entry = rows.values[e]
        if entry != 0:
            row_size = max(row_size, abs(entry))
            square += entry**2 / diagonal[column(rows, e, first)]
    may_be_noise = row_size <= MOST_NOISE and abs(rhs) <= SIDE_NOISE
    if row_size == 0 or (may_be_noise and row_size <= noise_level(max_abs(rows.values))):
        return 0.0
    return float(violation / np.sqrt(square)) if square < np.inf else np.inf


@inlined
def _test_variables(
    lb: Array, ub: Array, z_box: Array, x: Array, tol: float,
    allowance_share: float, largest_cost: float, objective: _Objective, variables: _Variables,
    tally: _Tally,
) -> _Tally:  # fmt: skip
    """Add to the tally each variable's bounds, their complementarity, and its stationarity.

    All rows must have been added to the variables' gradient.
    """
    primal, dual, infeasibility, suboptimality, rounding, gap, gap_allowance = tally[:7]
    distance, complementarity, gradient_square, is_capped = tally[7:]
    objective_terms = objective.quadratic + objective.linear_terms
    for i in range(x.size):
        violation = max(lb[i] - x[i], x[i] - ub[i])
        bound_tol = tol + _ROW_ROUNDING * abs(x[i])
        primal = max(primal, violation)
        infeasibility = max(infeasibility, _ratio(violation, bound_tol))
        if violation > _OF_THE_DATA * abs(x[i]):
            curvature = variables.diagonal[i]
            distance = max(distance, violation * np.sqrt(curvature) if curvature > 0 else np.inf)

        bound = ub[i] if z_box[i] > 0 else lb[i]
        if abs(bound) == np.inf:
            z_box[i] = 0.0
        if z_box[i] != 0:
            slack = bound - x[i]
            own_part = _objective_part(variables, x, objective.least_cost, i)
            slack_test = _ratio(abs(slack), bound_tol)
            product_test = _ratio(abs(z_box[i] * slack), tol * own_part)
            suboptimality = max(suboptimality, min(slack_test, product_test))
            gap += z_box[i] * slack
            if abs(slack) > _OF_THE_DATA * abs(x[i]):
                complementarity += abs(z_box[i] * slack)

        residual = variables.gradient[i] + z_box[i] + variables.lost[i]
        terms = variables.terms[i] + abs(z_box[i])
        cost = _stationarity_cost(variables, objective.least_cost, i)
        terms_cap = 10 * max(largest_cost, _BEYOND_THE_DATA * cost)
        is_capped |= terms > terms_cap
        allowance = _GRADIENT_ROUNDING * min(allowance_share * terms, terms_cap)
        allowed = tol * max(cost, abs(z_box[i])) + allowance
        dual = max(dual, abs(residual))
        suboptimality = max(suboptimality, _ratio(abs(residual) + EPS * terms, allowed))
        gap += residual * x[i]
        gap_allowance += allowance * abs(x[i])
        # Multipliers that cancel make the terms large, and must not make a residual look small.
        moves_objective = abs(residual * x[i]) > _OF_THE_OBJECTIVE * objective_terms
        if abs(residual) > _OF_THE_DATA * terms or moves_objective:
            gradient_square += residual**2 / variables.diagonal[i]
    return _Tally(
        primal, dual, infeasibility, suboptimality, rounding, gap, gap_allowance,
        distance, complementarity, gradient_square, is_capped,
    )  # fmt: skip


@inlined
def _stationarity_cost(variables: _Variables, least_cost: float, i: int) -> float:
    """The cost of variable i. If it has none, the least of the others', times its coupling."""
    if variables.cost[i] > 0:
        return float(variables.cost[i])
    if variables.coupling[i] == 0:
        return least_cost
    return float(least_cost * variables.coupling[i])


@inlined
def _objective_part(variables: _Variables, x: Array, least_cost: float, i: int) -> float:
    """The size of variable i's own part of the objective: its cost times max(1, |x_i|)."""
    return float(max(variables.cost[i], least_cost) * max(1.0, abs(x[i])))


@inlined
def _add_row(
    rows: Rows, j: int, multiplier: float, with_coupling: bool, variables: _Variables
) -> float:
    """Add multiplier × row j to the variables' gradient, and return the row's largest |entry|."""
    first, last = extent(rows, j)
    entries = rows.values[first:last]
    if rows.starts.size == 0:  # a loop of its own, which can be vectorised
        for i in range(entries.size):
            _add_term(variables, i, multiplier * entries[i])
    else:
        for e in range(first, last):
            _add_term(variables, rows.columns[e], multiplier * rows.values[e])
    row_size = max_abs(entries)
    if with_coupling and row_size > 0:
        for e in range(first, last):
            i = column(rows, e, first)
            variables.coupling[i] = max(variables.coupling[i], abs(rows.values[e]) / row_size)
    return row_size


@inlined
def _add_term(variables: _Variables, i: int, term: float) -> None:
    variables.gradient[i], error = two_sum(variables.gradient[i], term)
    variables.lost[i] += error
    variables.terms[i] += abs(term)


@inlined
def _cheapest_part(rows: Rows, j: int, x: Array, least_cost: float, variables: _Variables) -> float:
    """The least `_objective_part` of a variable in row j. It is finite, as `_ratio` needs."""
    first, last = extent(rows, j)
    cheapest = 1e300
    for e in range(first, last):
        if rows.values[e] != 0:
            part = _objective_part(variables, x, least_cost, column(rows, e, first))
            cheapest = min(cheapest, part)
    return cheapest


@leaf
def _allowance_share(
    constraints: tuple[tuple[Rows, Array], ...],
    diagonal: Array,
    q: Array,
    lb: Array,
    ub: Array,
    x_size: float,
) -> float:
    """The fraction of the allowance for rounding that an x with this largest |entry| gets.

    It is 1, unless x is far larger than any right-hand side, bound or q_i / P_ii suggests.
    """
    if x_size <= _BEYOND_THE_DATA:
        return 1.0
    suggested = 1.0
    for rows, rhs in constraints:
        for j in range(rhs.size):
            if rhs[j] < np.inf:
                least_entry, _ = entry_range(rows, j)
                suggested = max(suggested, abs(rhs[j]) / least_entry)
    for i in range(q.size):
        for value in (lb[i], ub[i], q[i] / diagonal[i]):
            if abs(value) < np.inf:
                suggested = max(suggested, abs(value))
    return min(1.0, _BEYOND_THE_DATA * suggested / x_size)


@inlined
def _count_active(z: Array, z_box: Array) -> int:
    """How many multipliers are more than `NEGLIGIBLE_MULTIPLIER` times the largest."""
    trace = NEGLIGIBLE_MULTIPLIER * max(max_abs(z), max_abs(z_box))
    count = 0
    for part in (z, z_box):
        for multiplier in part:
            count += int(abs(multiplier) > trace)
    return count
