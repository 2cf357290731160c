"""Drive a backend on a batch of row QPs."""

from time import perf_counter

import numpy as np

from qpcorrect.base.arrays import Array, Index, norm
from qpcorrect.base.compiling import kernel, leaf
from qpcorrect.base.simd import WIDTH, store
from qpcorrect.base.vectors import add_multiple, fill, panel_product, set_multiple, to_panels
from qpcorrect.qp.backend import Answer, Batch, Settings
from qpcorrect.qp.calling import ask, succeeded
from qpcorrect.qp.entries import VOID
from qpcorrect.qp.least_norm import active_entries, batch_optimality, is_certificate
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.scan import is_large, minimum_after, scan
from qpcorrect.qp.solution import Solution, Status, verdict
from qpcorrect.qp.structured import AIM, OPTIMALITY_TOL, BatchQP, Survey, violation_level

_BLOCK_ENTRIES = 2**21  # of H, when every constraint is handed over
_BLOCK_ROWS = 1024  # that share a lazy working set


def solve_batch(
    problem: BatchQP, plan: Plan, previous: Solution | None, survey: Survey
) -> Solution:
    began = perf_counter()
    strategy = plan.strategy_for("batch", large=is_large(problem.K, problem.V))
    rows, columns, blocked = _violated(survey.scan.column, survey.scan.weights)
    if blocked:
        return Solution(
            Status.INFEASIBLE,
            Status.INFEASIBLE,
            seconds=survey.seconds + perf_counter() - began,
            certified=True,
            message="an entry under the floor lies where the fixed basis is zero",
            strategy=strategy,
        )
    work = _Work(problem, plan, previous, survey)
    size = _BLOCK_ROWS if strategy == "lazy" else max(1, _BLOCK_ENTRIES // columns.size)
    for first in range(0, rows.size, size):
        block = rows[first : first + size]
        if not (work.lazily(block) if strategy == "lazy" else work.directly(block, columns)):
            break
    return work.verify(rows, survey.seconds + perf_counter() - began - work.checking, strategy)


class _Work:
    """The answer so far, and what is known of its quality."""

    def __init__(
        self, problem: BatchQP, plan: Plan, previous: Solution | None, survey: Survey
    ) -> None:
        self.problem, self.plan, self.first = problem, plan, survey.scan
        self.warm = _previous_entries(previous) if plan.backend.abilities.warm_start else None
        self.delta = np.zeros(problem.K.shape)
        self.answer = Answer(Status.SOLVED, self.delta, seconds=0.0)
        self.certified = False
        self.optimality = (0.0, 0.0, 0.0)
        self.active: list[tuple[Index, Array]] = []
        self.checking = 0.0  # seconds spent on verification

    def directly(self, rows: Index, columns: Index) -> bool:
        batch, answer = self._solve(rows, columns, self.warm)
        if answer.x is not None and answer.z is not None:
            self._check(batch.G, batch.H, answer.x, answer.z, rows, columns)
        return succeeded(answer)

    def lazily(self, rows: Index) -> bool:
        """Rounds on a working set of columns that the rows share, as they share the matrix."""
        K, V, floor = self.problem.K, self.problem.V, self.problem.floor
        working, warm = np.zeros(len(V), bool), self.warm
        working[self.first.column[rows]] = True
        if warm is not None:
            working[warm[0][np.isin(warm[0] // len(V), rows)] % len(V)] = True
            working &= self.first.weights < 1 / VOID
        while rows.size:
            columns = np.flatnonzero(working)
            batch, answer = self._solve(rows, columns, warm)
            if not succeeded(answer) or answer.x is None or answer.z is None:
                return False
            level = violation_level(floor, self.plan.tol)
            deepest = scan(K[rows] + self.delta[rows], V, floor, level, exact=False).column
            again = (deepest >= 0) & ~working[deepest]
            done = ~again
            self._check(batch.G, batch.H[done], answer.x[done], answer.z[done], rows[done], columns)
            if self.plan.backend.abilities.warm_start and again.any():
                warm = active_entries(answer.z[again], rows[again], columns, len(V))
            working[deepest[again]] = True
            rows = rows[again]
        return True

    def _solve(
        self, rows: Index, columns: Index, warm: tuple[Index, Array] | None
    ) -> tuple[Batch, Answer]:
        problem, plan, first = self.problem, self.plan, self.first
        G, H, unit = _scaled(
            problem.K, problem.V, problem.floor, first.weights, first.depth, rows, columns
        )
        start = None
        if warm is not None:
            start = Answer(Status.SOLVED, *_spread(*warm, rows, columns, G, len(problem.V)))
        batch = Batch(G, H)
        settings = Settings(
            AIM * plan.tol / unit, AIM * OPTIMALITY_TOL, plan.max_iter, plan.options
        )
        shape = rows.size, G.shape[1]
        answer = ask(plan.backend.solve_batch, batch, settings, start, x=shape, z=H.shape)

        whole = self.answer
        whole.iterations += answer.iterations
        whole.seconds += answer.seconds
        if whole.status is Status.SOLVED or answer.status is not Status.SOLVED:
            whole.status, whole.message = answer.status, answer.message
        if answer.x is None:
            whole.x = None
        else:
            _unscale(answer.x, first.depth, rows, self.delta)
        if answer.status is Status.INFEASIBLE and answer.z is not None:
            i = int(answer.z.max(axis=1).argmax())
            self.certified = is_certificate(G, H[i], np.maximum(answer.z[i], 0.0))
        return batch, answer

    def _check(self, G: Array, H: Array, x: Array, z: Array, rows: Index, columns: Index) -> None:
        began = perf_counter()
        dual, gap, relative = batch_optimality(G, H, x, z)
        worst = self.optimality
        self.optimality = max(dual, worst[0]), max(gap, worst[1]), max(relative, worst[2])
        self.active.append(active_entries(z, rows, columns, len(self.problem.V)))
        self.checking += perf_counter() - began

    def verify(self, changed: Index, seconds: float, strategy: str) -> Solution:
        problem, answer = self.problem, self.answer
        dual, gap, relative = self.optimality if answer.x is not None else (np.nan,) * 3
        minimum = objective = np.nan
        if answer.x is not None:
            minimum = minimum_after(problem.K + answer.x, problem.V, changed, self.first)
            objective = norm(answer.x) ** 2 / 2
        feasible = minimum >= problem.floor - self.plan.tol
        parts = self.active or [(np.empty(0, np.int64), np.empty(0))]
        active, z = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        return Solution(
            status=verdict(answer.status, feasible and relative <= OPTIMALITY_TOL),
            claimed=answer.status,
            x=answer.x,
            z=z,
            objective=objective,
            iterations=answer.iterations,
            seconds=seconds,
            primal_residual=max(problem.floor - minimum, 0.0),
            dual_residual=dual,
            duality_gap=gap,
            feasible=feasible,
            certified=self.certified,
            message=answer.message,
            solver_seconds=answer.seconds,
            strategy=strategy,
            n_active=active.size,
            active=active,
            minimum=minimum,
        )


def _previous_entries(previous: Solution | None) -> tuple[Index, Array] | None:
    if previous is None or previous.active is None or previous.z is None:
        return None
    return (previous.active, previous.z) if previous.active.size else None


@kernel
def _violated(column: Index, weights: Array) -> tuple[Index, Index, bool]:
    """The violated rows, the columns that are not void, and whether a void one is violated."""
    rows, columns = np.empty(column.size, np.int64), np.empty(weights.size, np.int64)
    row_count = column_count = 0
    blocked = False
    for i in range(column.size):
        if column[i] >= 0:
            rows[row_count] = i
            row_count += 1
            blocked |= weights[column[i]] >= 1 / VOID
    for j in range(weights.size):
        if weights[j] < 1 / VOID:
            columns[column_count] = j
            column_count += 1
    return rows[:row_count], columns[:column_count], blocked


@kernel
def _scaled(
    K: Array, V: Array, floor: float, weights: Array, depth: Array, rows: Index, columns: Index
) -> tuple[Array, Array, float]:
    """G with unit rows, and H with each row divided by its largest violation.

    The last result is the most that a residual of 1 in these units can mean for an entry of F.
    """
    m = columns.size
    G, H = np.empty((m, V.shape[1])), np.empty((rows.size, m))
    panels = (m + WIDTH - 1) // WIDTH
    offset, line = np.empty(panels * WIDTH), np.empty(panels * WIDTH)
    longest = deepest = 0.0
    for q in range(m):
        set_multiple(G[q], -weights[columns[q]], V[columns[q]])
        offset[q], longest = floor * weights[columns[q]], max(longest, 1 / weights[columns[q]])
    G_panels = to_panels(G)
    for p in range(rows.size):
        for panel in range(panels):
            store(line, panel * WIDTH, panel_product(G_panels, panel, K[rows[p]]))
        factor, deepest = -1 / depth[rows[p]], max(deepest, depth[rows[p]])
        add_multiple(line, 1.0, offset[:m])
        set_multiple(H[p], factor, line[:m])
    return G, H, longest * deepest


@kernel
def _unscale(x: Array, depth: Array, rows: Index, delta: Array) -> None:
    for p in range(rows.size):
        set_multiple(delta[rows[p]], depth[rows[p]], x[p])


@kernel
def _spread(
    keys: Index, values: Array, rows: Index, columns: Index, G: Array, width: int
) -> tuple[Array, Array]:
    """x and z over these rows and columns, from the multipliers of some entries of F."""
    x, z = np.empty((rows.size, G.shape[1])), np.empty((rows.size, columns.size))
    fill(x, 0.0)
    fill(z, 0.0)
    for e in range(keys.size):
        p, q = _position(rows, keys[e] // width), _position(columns, keys[e] % width)
        if p >= 0 and q >= 0:
            z[p, q] = values[e]
            add_multiple(x[p], -values[e], G[q])
    return x, z


@leaf
def _position(rising: Index, value: int) -> int:
    """Where the value stands, or −1."""
    low, high = 0, rising.size
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rising[middle] <= value else (low, middle)
    return low if rising[low] == value else -1
