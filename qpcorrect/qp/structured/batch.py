"""Drive a backend on PP-KL's batch: one QP for each row of F that has a violation."""

from collections.abc import Iterable
from time import perf_counter

import numpy as np

from qpcorrect.arrays import Array, Index, Mask, norm
from qpcorrect.lowrank.entries import ZERO_ROW
from qpcorrect.lowrank.scan import minimum_after
from qpcorrect.qp.backend import Answer, Batch, Settings, add_part
from qpcorrect.qp.calling import call_backend, succeeded
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.rounds import solve_in_rounds
from qpcorrect.qp.solution import Solution, Status, verdict
from qpcorrect.qp.structured import batch_rows
from qpcorrect.qp.structured.problems import AIM, OPTIMALITY_TOL, BatchQP, Survey
from qpcorrect.qp.structured.verify import is_certificate, judge_batch

_BLOCK_ENTRIES = 2**21  # of H, when every constraint is handed over
_BLOCK_ROWS = 128  # that share a lazy working set, unless that makes too many blocks
_MOST_BLOCKS = 64

Entries = tuple[Index, Array]  # keys of entries of F, and their multipliers


def solve_batch(
    problem: BatchQP, plan: Plan, previous: Solution | None, survey: Survey | None
) -> Solution:
    survey = survey or problem.survey(plan.tol)
    began, strategy = perf_counter(), plan.strategy_for(problem)
    rows, columns, blocked = batch_rows.violated(survey.scan.column, survey.scan.inverse_norms)
    if blocked:
        return Solution(
            Status.INFEASIBLE,
            Status.INFEASIBLE,
            seconds=survey.seconds + perf_counter() - began,
            certified=True,
            message="an entry outside its bounds lies where the fixed basis is zero",
            strategy=strategy,
        )
    work = _Work(problem, plan, previous, survey)
    answer = work.lazily(rows) if strategy == "lazy" else work.directly(rows, columns)
    return work.verify(
        answer, rows, survey.seconds + perf_counter() - began - work.checking, strategy
    )


class _Work:
    """δK so far, and what is known of its optimality."""

    def __init__(
        self, problem: BatchQP, plan: Plan, previous: Solution | None, survey: Survey
    ) -> None:
        self.problem, self.plan, self.first = problem, plan, survey.scan
        self.sides, self.levels, self.width = survey.sides, survey.levels, len(survey.sides)
        self.warm = _previous_entries(previous) if plan.backend.abilities.warm_start else None
        self.delta = np.zeros(problem.K.shape)
        self.certified = False
        self.by_row, self.optimality = np.zeros((len(problem.K), 3)), (0.0, 0.0, 0.0)
        self.active: list[Entries] = []
        self.checking = 0.0  # seconds spent on verification

    def directly(self, rows: Index, columns: Index) -> Answer:
        size = max(1, _BLOCK_ENTRIES // columns.size)
        return self._solve_blocks((rows[k : k + size], columns) for k in range(0, rows.size, size))

    def lazily(self, rows: Index) -> Answer:
        """Rounds in which each block of rows has one working set of columns, and so one matrix."""
        size = max(_BLOCK_ROWS, -(-rows.size // _MOST_BLOCKS))
        blocks = [self._new_block(rows[k : k + size]) for k in range(0, rows.size, size)]

        def solve_round(*_: object) -> Answer:  # max_iter holds for each row's QP on its own
            return self._solve_blocks((block, np.flatnonzero(working)) for block, working in blocks)

        def add_violated(answer: Answer) -> bool:
            if not (blocks and succeeded(answer)):
                return False
            deepest = self._deepest(np.concatenate([block for block, _ in blocks]))
            again = np.zeros(deepest.size, bool)
            for block, working in blocks:
                again[block] = (deepest[block] >= 0) & ~working[deepest[block]]
                working[deepest[block[again[block]]]] = True
            blocks[:] = [(b[again[b]], working) for b, working in blocks if again[b].any()]
            self._reopen(again)
            return bool(blocks)

        return solve_in_rounds(solve_round, add_violated)

    def _solve_blocks(self, blocks: Iterable[tuple[Index, Index]]) -> Answer:
        whole = Answer(Status.SOLVED, self.delta, seconds=0.0)
        for rows, columns in blocks:
            if not self._solve(rows, columns, whole):
                break
        return whole

    def _new_block(self, rows: Index) -> tuple[Index, Mask]:
        """The rows, and a mask of the columns that they violate most, or held last time."""
        working = np.zeros(self.width, bool)
        working[self.first.column[rows]] = True
        if self.warm is not None:
            i, j = np.divmod(self.warm[0], self.width)
            working[j[(rows[0] <= i) & (i <= rows[-1])]] = True
            working &= self.first.inverse_norms < 1 / ZERO_ROW
        return rows, working

    def _deepest(self, rows: Index) -> Index:
        """For each of these rows of the corrected F, its deepest violation. Otherwise −1."""
        corrected, deepest = self.problem.K[rows] + self.delta[rows], np.full(len(self.delta), -1)
        deepest[rows] = self.problem.scan(corrected, self.plan.tol, exact=False).column
        return deepest

    def _reopen(self, again: Mask) -> None:
        """The multipliers of the rows that are solved again are no result, but their next start."""
        keys, z = _joined(self.active)
        unfinished = again[keys // self.width]
        self.active = [(keys[~unfinished], z[~unfinished])]
        if self.plan.backend.abilities.warm_start:
            self.warm = keys[unfinished], z[unfinished]

    def _solve(self, rows: Index, columns: Index, whole: Answer) -> bool:
        """Solve the QPs of these rows on these columns, add them to `whole`, and judge them."""
        problem, plan, first, width = self.problem, self.plan, self.first, self.width
        G, H, unit = batch_rows.scaled(
            problem.K, self.sides, self.levels, first.inverse_norms, first.depth, rows, columns
        )
        start = None
        if self.warm is not None:
            start = Answer(Status.SOLVED, *batch_rows.spread(*self.warm, rows, columns, G, width))
        batch = Batch(G, H)
        settings = Settings(
            AIM * plan.tol / unit, AIM * OPTIMALITY_TOL, plan.max_iter, plan.options
        )
        shape = rows.size, G.shape[1]
        answer = call_backend(plan.backend.solve_batch, batch, settings, start, x=shape, z=H.shape)

        add_part(whole, answer)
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

    def verify(self, answer: Answer, changed: Index, seconds: float, strategy: str) -> Solution:
        problem = self.problem
        dual, gap, relative = self.optimality if answer.x is not None else (np.nan,) * 3
        after, objective = self.first._replace(minimum=np.nan), np.nan
        if answer.x is not None:
            objective = norm(answer.x) ** 2 / 2
            if problem.ceiling is None:
                minimum = minimum_after(problem.K, answer.x, problem.V, changed, self.first)
                after = self.first._replace(minimum=minimum)
            else:
                after = problem.scan(problem.K + answer.x, self.plan.tol)
        feasible = problem.holds(after, self.plan.tol)
        active, z = _joined(self.active if answer.x is not None else [])
        return Solution(
            status=verdict(answer.status, feasible and relative <= OPTIMALITY_TOL),
            claimed=answer.status,
            x=answer.x,
            z=z,
            objective=objective,
            iterations=answer.iterations,
            seconds=seconds,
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


def _joined(parts: list[Entries]) -> Entries:
    if len(parts) == 1:
        return parts[0]
    keys, values = zip((np.empty(0, np.int64), np.empty(0)), *parts, strict=True)
    return np.concatenate(keys), np.concatenate(values)


def _previous_entries(previous: Solution | None) -> Entries | None:
    if previous is None or previous.active is None or previous.z is None:
        return None
    return (previous.active, previous.z) if previous.active.size else None
