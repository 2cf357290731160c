"""Hand a correction's QPs to the backends, and log every attempt."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpcorrect.arrays import EPS, norm
from qpcorrect.errors import InputError
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.qp.dispatch import dispatch
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.structured.problems import BatchQP, KroneckerQP, Survey
from qpcorrect.storage.records import Row

SOLVES: dict[str, type] = {
    "step": int,
    "t": float,
    **dict.fromkeys(["method", "factor", "solver", "strategy", "status"], str),
    **dict.fromkeys(["feasible", "certified"], bool),
    "rank": int,
    "enriched": bool,
    **dict.fromkeys(["n_qps", "n_variables", "n_constraints", "n_active", "iterations"], int),
    **dict.fromkeys(["seconds", "primal_residual", "dual_residual", "duality_gap"], float),
    **dict.fromkeys(["solution_norm", "solver_seconds"], float),
}


class Attempt(NamedTuple):
    problem: BatchQP | KroneckerQP
    survey: Survey
    solution: Solution
    factor: str
    solver: str
    rank: int
    enriched: bool

    def row(self, step: int, t: float, method: str) -> Row:
        problem, solution = self.problem, self.solution
        n_qps = 1 if self.factor == "S" else int(np.count_nonzero(self.survey.scan.column >= 0))
        return (
            *(step, t, method, self.factor, self.solver, solution.strategy, solution.status.value),
            *(solution.feasible, solution.certified, self.rank, self.enriched),
            *(n_qps, problem.n_variables, problem.n_constraints, solution.n_active),
            *(solution.iterations, solution.seconds, solution.primal_residual),
            *(solution.dual_residual, solution.duality_gap),
            *((2 * solution.objective) ** 0.5, solution.solver_seconds),
        )


class Memory(NamedTuple):
    """What one correction leaves to the next."""

    side: str = "K"
    warm: Solution | None = None


class Lifted(NamedTuple):
    """A verified result in some pair of bases."""

    origin: LowRank  # the uncorrected state in those bases
    state: LowRank
    size: float  # ‖δ‖
    before: float  # the least entry of F in those bases
    after: float
    attempt: Attempt | None = None  # None if F was fine as it was


class Attempts:
    """The attempts of one correction."""

    def __init__(self, plans: Sequence[Plan], floor: float, memory: Memory) -> None:
        self.plans, self.floor, self.tol = plans, floor, plans[0].tol
        self.side, self.warm = memory
        self.log: list[Attempt] = []
        self.notes: list[str] = []  # failures that no row of the log shows

    def is_fine(self, survey: Survey) -> bool:
        return survey.scan.minimum >= self.floor - self.tol

    def solve(
        self,
        problem: BatchQP | KroneckerQP,
        survey: Survey,
        factor: str,
        state: LowRank,
        enriched: bool,
    ) -> Attempt | None:
        """The first verified attempt, on the solver or else on the fallback."""
        if not self.log:
            self._require_resolvable(state, survey)
        for plan in self.plans:
            solution = dispatch(
                problem, plan, self.warm if factor in ("S", self.side) else None, survey
            )
            attempt = Attempt(problem, survey, solution, factor, plan.solver, state.rank, enriched)
            self.log.append(attempt)
            if solution.status is Status.SOLVED:
                self.warm = solution
                return attempt
        return None

    def _require_resolvable(self, state: LowRank, survey: Survey) -> None:
        """An entry of F is a sum of products, and is known only to the rounding of those."""
        if self.tol >= 2 * EPS * norm(state.S):
            return
        longest = float(np.linalg.norm(survey.K, axis=1).max() / survey.scan.weights.min())
        if not self.tol >= 2 * EPS * longest:
            raise InputError(
                f"tol={self.tol:g} is below the rounding error of these factors, about "
                f"{2 * EPS * longest:.1e}, so no result could be verified; tol and floor have the "
                f"unit of F, so pass tol={100 * EPS * longest:.0e} or more"
            )
