"""Drive a backend on a batch of row QPs."""

from time import perf_counter

import numpy as np

from qpcorrect.arrays import Array, Index, Mask, norm
from qpcorrect.lowrank.entries import VOID
from qpcorrect.lowrank.scan import Scan, full_scan, is_large, minimum_after, screened_scan
from qpcorrect.qp.backend import Answer, Batch, Settings
from qpcorrect.qp.calling import ask, succeeded
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.solution import Solution, Status, verdict
from qpcorrect.qp.structured import batch_rows
from qpcorrect.qp.structured.problems import AIM, OPTIMALITY_TOL, BatchQP, Survey, violation_level
from qpcorrect.qp.structured.verify import is_certificate, judge_batch

_BLOCK_ENTRIES = 2**21  # of H, when every constraint is handed over
_BLOCK_ROWS = 128  # that share a lazy working set, unless that makes too many blocks
_MOST_BLOCKS = 64

Entries = tuple[Index, Array]  # keys of entries of F, and their multipliers


def solve_batch(
    problem: BatchQP, plan: Plan, previous: Solution | None, survey: Survey
) -> Solution:
    began = perf_counter()
    strategy = plan.strategy_for("batch", large=is_large(problem.K, problem.V))
    rows, columns, blocked = batch_rows.violated(survey.scan.column, survey.scan.weights)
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
    if strategy == "lazy":
        work.lazily(rows)
    else:
        work.directly(rows, columns)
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
        self.by_row, self.optimality = np.zeros((len(problem.K), 3)), (0.0, 0.0, 0.0)
        self.active: list[Entries] = []
        self.checking = 0.0  # seconds spent on verification

    def directly(self, rows: Index, columns: Index) -> None:
        size = max(1, _BLOCK_ENTRIES // columns.size)
        for first in range(0, rows.size, size):
            if not self._solve(rows[first : first + size], columns):
                return

    def lazily(self, rows: Index) -> None:
        """Rounds in which each block of rows has one working set of columns, and so one matrix."""
        size = max(_BLOCK_ROWS, -(-rows.size // _MOST_BLOCKS))
        blocks = [self._new_block(rows[k : k + size]) for k in range(0, rows.size, size)]
        while blocks:
            if not all(self._solve(block, np.flatnonzero(working)) for block, working in blocks):
                return
            deepest = self._deepest(np.concatenate([block for block, _ in blocks]))
            again = np.zeros(deepest.size, bool)
            for block, working in blocks:
                again[block] = (deepest[block] >= 0) & ~working[deepest[block]]
                working[deepest[block[again[block]]]] = True
            blocks = [(block[again[block]], working) for block, working in blocks]
            if blocks := [(block, working) for block, working in blocks if block.size]:
                self._reopen(again)

    def _new_block(self, rows: Index) -> tuple[Index, Mask]:
        """The rows, and a mask of the columns that they violate most, or held last time."""
        width = len(self.problem.V)
        working = np.zeros(width, bool)
        working[self.first.column[rows]] = True
        if self.warm is not None:
            i, j = np.divmod(self.warm[0], width)
            working[j[(rows[0] <= i) & (i <= rows[-1])]] = True
            working &= self.first.weights < 1 / VOID
        return rows, working

    def _deepest(self, rows: Index) -> Index:
        """For each of these rows of the corrected F, its deepest violation. Otherwise −1."""
        K, V, floor = self.problem.K, self.problem.V, self.problem.floor
        corrected, level = K[rows] + self.delta[rows], violation_level(floor, self.plan.tol)
        deepest = np.full(len(K), -1)
        if is_large(K, V):
            deepest[rows] = screened_scan(corrected, V, floor, level, level).column
        else:
            deepest[rows] = Scan(*full_scan(corrected, V, floor, level)).column
        return deepest

    def _reopen(self, again: Mask) -> None:
        """The multipliers of the rows that are solved again are no result, but their next start."""
        keys, z = _joined(self.active)
        unfinished = again[keys // len(self.problem.V)]
        self.active = [(keys[~unfinished], z[~unfinished])]
        if self.plan.backend.abilities.warm_start:
            self.warm = keys[unfinished], z[unfinished]

    def _solve(self, rows: Index, columns: Index) -> bool:
        problem, plan, first, width = self.problem, self.plan, self.first, len(self.problem.V)
        G, H, unit = batch_rows.scaled(
            problem.K, problem.V, problem.floor, first.weights, first.depth, rows, columns
        )
        start = None
        if self.warm is not None:
            start = Answer(Status.SOLVED, *batch_rows.spread(*self.warm, rows, columns, G, width))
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
            batch_rows.restore_units(answer.x, first.depth, rows, self.delta)
        began = perf_counter()
        if answer.x is not None and answer.z is not None:
            self.optimality, active = judge_batch(
                G, H, answer.x, answer.z, rows, columns, width, self.by_row
            )
            self.active.append(active)
        elif answer.status is Status.INFEASIBLE and answer.z is not None:
            i = int(answer.z.max(axis=1).argmax())
            self.certified = is_certificate(G, H[i], np.maximum(answer.z[i], 0.0))
        self.checking += perf_counter() - began
        return succeeded(answer)

    def verify(self, changed: Index, seconds: float, strategy: str) -> Solution:
        problem, answer = self.problem, self.answer
        dual, gap, relative = self.optimality if answer.x is not None else (np.nan,) * 3
        minimum = objective = np.nan
        if answer.x is not None:
            minimum = minimum_after(problem.K, answer.x, problem.V, changed, self.first)
            objective = norm(answer.x) ** 2 / 2
        feasible = minimum >= problem.floor - self.plan.tol
        active, z = _joined(self.active if answer.x is not None else [])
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


def _joined(parts: list[Entries]) -> Entries:
    if len(parts) == 1:
        return parts[0]
    keys, values = zip((np.empty(0, np.int64), np.empty(0)), *parts, strict=True)
    return np.concatenate(keys), np.concatenate(values)


def _previous_entries(previous: Solution | None) -> Entries | None:
    if previous is None or previous.active is None or previous.z is None:
        return None
    return (previous.active, previous.z) if previous.active.size else None
