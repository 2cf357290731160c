"""Solve PP-KL's batch with a backend: one QP for each row of F that has a violation.

The constraint on entry (i, j) of F has the *key* i·width + j. The width is the number of
constraints on one row: Nv, or twice that with a ceiling.
"""

from collections.abc import Iterable
from time import perf_counter

import numpy as np

from qpcorrect.arrays import Array, Index, Mask, norm
from qpcorrect.lowrank.entries import ZERO_ROW
from qpcorrect.lowrank.scan import Scan, minimum_after
from qpcorrect.qp.backend import Answer, Batch, add_part
from qpcorrect.qp.calling import call_backend, solve_in_rounds, succeeded
from qpcorrect.qp.options import Settings
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.solution import Solution, Status, verdict
from qpcorrect.qp.structured import batch_rows
from qpcorrect.qp.structured.problems import AIM, OPTIMALITY_TOL, BatchQP, FirstScan
from qpcorrect.qp.structured.verify import is_certificate, judge_batch

_BLOCK_ENTRIES = 2**21  # of H, when every constraint is handed over
_BLOCK_ROWS = 128  # that share a lazy working set, unless that makes too many blocks
_MOST_BLOCKS = 64

Multipliers = tuple[Index, Array]  # the keys of some constraints, and their multipliers


def solve_batch(
    problem: BatchQP, plan: Plan, previous: Solution | None, first_scan: FirstScan | None
) -> Solution:
    """Solve and verify. `previous` is a warm start. Without a `first_scan`, one is made."""
    if first_scan is None:
        first_scan = problem.survey(plan.tol)
    began = perf_counter()
    strategy = plan.strategy_for(problem)
    rows, columns, infeasible = batch_rows.violated(
        first_scan.scan.column, first_scan.scan.inverse_norms
    )
    if infeasible:
        return Solution(
            Status.INFEASIBLE,
            Status.INFEASIBLE,
            seconds=first_scan.seconds + perf_counter() - began,
            certified=True,
            message="an entry outside its bounds lies where the fixed basis is zero",
            strategy=strategy,
        )
    solve = _BatchSolve(problem, plan, previous, first_scan)
    answer = solve.lazily(rows) if strategy == "lazy" else solve.directly(rows, columns)
    seconds = first_scan.seconds + perf_counter() - began - solve.verifying_seconds
    return solve.verify(answer, rows, seconds, strategy)


class _BatchSolve:
    """One solve of a batch, block of rows by block: δK so far, and how near to optimal it is."""

    def __init__(
        self, problem: BatchQP, plan: Plan, previous: Solution | None, first_scan: FirstScan
    ) -> None:
        self.problem = problem
        self.plan = plan
        self.first_scan = first_scan
        self.width = len(first_scan.normals)
        self.warm: Multipliers | None = None
        if plan.backend.abilities.warm_start:
            self.warm = _previous_multipliers(previous)
        self.delta = np.zeros(problem.K.shape)
        self.certified = False
        self.row_optimality = np.zeros((len(problem.K), 3))  # an `Optimality` for each row
        self.worst_optimality = (0.0, 0.0, 0.0)
        self.active: list[Multipliers] = []
        self.verifying_seconds = 0.0

    def directly(self, rows: Index, columns: Index) -> Answer:
        """Solve the QPs of these rows, each with the constraints of all these columns."""
        size = max(1, _BLOCK_ENTRIES // columns.size)
        return self._solve_blocks((rows[k : k + size], columns) for k in range(0, rows.size, size))

    def lazily(self, rows: Index) -> Answer:
        """Solve in rounds. Each block of rows has one working set of columns, and so one matrix."""
        size = max(_BLOCK_ROWS, (rows.size + _MOST_BLOCKS - 1) // _MOST_BLOCKS)
        blocks = [self._new_block(rows[k : k + size]) for k in range(0, rows.size, size)]

        def solve_round(*_: object) -> Answer:  # max_iter holds for each row's QP on its own
            return self._solve_blocks((block, np.flatnonzero(working)) for block, working in blocks)

        def add_violated(answer: Answer) -> bool:
            nonlocal blocks
            if not (blocks and succeeded(answer)):
                return False
            blocks = self._next_blocks(blocks)
            return bool(blocks)

        return solve_in_rounds(solve_round, add_violated)

    def _new_block(self, rows: Index) -> tuple[Index, Mask]:
        """The rows, and a mask of the columns that they violate most, or that were active."""
        first_scan = self.first_scan.scan
        working = np.zeros(self.width, bool)
        working[first_scan.column[rows]] = True
        if self.warm is not None:
            keys, _ = self.warm
            i, j = np.divmod(keys, self.width)
            in_block = (rows[0] <= i) & (i <= rows[-1])
            working[j[in_block]] = True
            working &= first_scan.inverse_norms < 1 / ZERO_ROW
        return rows, working

    def _next_blocks(self, blocks: list[tuple[Index, Mask]]) -> list[tuple[Index, Mask]]:
        """The blocks of the next round: the rows whose deepest violation is in a new column.

        Those columns join the working sets.
        """
        deepest = self._deepest_columns(np.concatenate([rows for rows, _ in blocks]))
        unfinished = np.zeros(deepest.size, bool)
        next_blocks = []
        for rows, working in blocks:
            columns = deepest[rows]
            is_new = (columns >= 0) & ~working[columns]
            if is_new.any():
                unfinished[rows] = is_new
                working[columns[is_new]] = True
                next_blocks.append((rows[is_new], working))
        self._reopen(unfinished)
        return next_blocks

    def _deepest_columns(self, rows: Index) -> Index:
        """For each row of the corrected F, the column of its deepest violation, or −1.

        Only the given rows are scanned, and the others get −1.
        """
        corrected = self.problem.K[rows] + self.delta[rows]
        deepest = np.full(len(self.delta), -1)
        deepest[rows] = self.problem.scan(corrected, self.plan.tol, exact=False).column
        return deepest

    def _reopen(self, unfinished_rows: Mask) -> None:
        """Take the multipliers of these rows out of the result, and make them the warm start."""
        keys, z = _joined(self.active)
        unfinished = unfinished_rows[keys // self.width]
        self.active = [(keys[~unfinished], z[~unfinished])]
        if self.plan.backend.abilities.warm_start:
            self.warm = keys[unfinished], z[unfinished]

    def _solve_blocks(self, blocks: Iterable[tuple[Index, Index]]) -> Answer:
        """One answer for all these pairs of rows and columns. It stops at the first failure."""
        whole = Answer(Status.SOLVED, self.delta, seconds=0.0)
        for rows, columns in blocks:
            answer = self._solve_block(rows, columns)
            add_part(whole, answer)
            if answer.x is None:
                whole.x = None
            if not succeeded(answer):
                break
        return whole

    def _solve_block(self, rows: Index, columns: Index) -> Answer:
        """Solve the QPs of these rows on these columns, write their δK, and judge them."""
        plan = self.plan
        first_scan = self.first_scan
        inverse_norms = first_scan.scan.inverse_norms
        depth = first_scan.scan.depth
        G, H, unit = batch_rows.scaled(
            self.problem.K,
            first_scan.normals,
            first_scan.bounds,
            inverse_norms,
            depth,
            rows,
            columns,
        )
        start = None
        if self.warm is not None:
            x, z = batch_rows.starting_point(*self.warm, rows, columns, G, self.width)
            start = Answer(Status.SOLVED, x, z)
        primal_tol = AIM * plan.tol / unit
        settings = Settings(primal_tol, AIM * OPTIMALITY_TOL, plan.max_iter, plan.options)
        x_shape = rows.size, G.shape[1]
        answer = call_backend(
            plan.backend.solve_batch, Batch(G, H), settings, start, x=x_shape, z=H.shape
        )
        if answer.x is not None:
            batch_rows.restore_units(answer.x, depth, rows, self.delta)

        began = perf_counter()
        if answer.x is not None and answer.z is not None:
            self.worst_optimality, active = judge_batch(
                G, H, answer.x, answer.z, rows, columns, self.width, self.row_optimality
            )
            self.active.append(active)
        elif answer.status is Status.INFEASIBLE and answer.z is not None:
            failed = int(answer.z.max(axis=1).argmax())
            self.certified = is_certificate(G, H[failed], np.maximum(answer.z[failed], 0.0))
        self.verifying_seconds += perf_counter() - began
        return answer

    def verify(self, answer: Answer, changed: Index, seconds: float, strategy: str) -> Solution:
        """Judge feasibility as given, and optimality as scaled. `changed` lists the rows solved."""
        problem = self.problem
        if answer.x is None:
            dual = gap = relative = objective = np.nan
            after = self.first_scan.scan._replace(minimum=np.nan)
            active, z = _joined([])
        else:
            dual, gap, relative = self.worst_optimality
            objective = norm(answer.x) ** 2 / 2
            after = self._scan_corrected(answer.x, changed)
            active, z = _joined(self.active)
        feasible = problem.holds(after, self.plan.tol)
        return Solution(
            status=verdict(answer.status, feasible and relative <= OPTIMALITY_TOL),
            claimed=answer.status,
            x=answer.x,
            z=z,
            objective=objective,
            iterations=answer.iterations,
            seconds=seconds - answer.guard_seconds,
            primal_residual=problem.violation(after),
            dual_residual=dual,
            duality_gap=gap,
            feasible=feasible,
            certified=self.certified,
            message=answer.message,
            solver_seconds=answer.seconds,
            strategy=strategy,
            n_active=active.size,
            active=active,
            minimum=after.minimum,
        )

    def _scan_corrected(self, delta: Array, changed: Index) -> Scan:
        """A scan whose minimum and maximum are those of the corrected F."""
        problem = self.problem
        if problem.ceiling is not None:
            return problem.scan(problem.K + delta, self.plan.tol)
        minimum = minimum_after(problem.K, delta, problem.V, changed, self.first_scan.scan)
        return self.first_scan.scan._replace(minimum=minimum)


def _joined(parts: list[Multipliers]) -> Multipliers:
    if not parts:
        return np.empty(0, np.int64), np.empty(0)
    if len(parts) == 1:
        return parts[0]
    keys, values = zip(*parts, strict=True)
    return np.concatenate(keys), np.concatenate(values)


def _previous_multipliers(previous: Solution | None) -> Multipliers | None:
    """The active constraints of an earlier solution, or None if it has none."""
    if previous is None or previous.active is None or previous.z is None:
        return None
    if previous.active.size == 0:
        return None
    return previous.active, previous.z
