"""Hand a correction's QPs to the backends, and log every attempt."""

from collections.abc import Sequence
from dataclasses import replace
from math import nan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qpcorrect.arrays import EPS, Array, norm
from qpcorrect.correction.options import Positivity
from qpcorrect.errors import InputError
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.qp.dispatch import Dispatcher
from qpcorrect.qp.options import Solving
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.structured.problems import BatchQP, FirstScan, KroneckerQP, Problem
from qpcorrect.storage.records import row_from, to_table

if TYPE_CHECKING:
    import pandas as pd


class SolveRow(NamedTuple):
    """A row of `solves`. docs/formats.md explains the columns."""

    step: int
    t: float
    method: str
    factor: str
    solver: str
    strategy: str
    status: str
    feasible: bool
    certified: bool
    rank: int
    enriched: bool
    n_qps: int
    n_variables: int
    n_constraints: int
    n_active: int
    iterations: int
    seconds: float
    primal_residual: float
    dual_residual: float
    duality_gap: float
    solution_norm: float
    solver_seconds: float


class Attempt(NamedTuple):
    """One QP of a correction on one solver, and how that ended."""

    problem: Problem
    first_scan: Any  # the first scan of F, or None where there are no bounds
    solution: Solution
    factor: str  # K, L or S: the one that the QP changes
    solver: str
    rank: int
    enriched: bool

    def row(self, step: int, t: float, method: str) -> SolveRow:
        """The attempt as a row. A column that is not named here is the solution's own field."""
        n_qps = 1
        if self.factor != "S":  # one for each row of F that has a violation
            n_qps = int(np.count_nonzero(self.first_scan.scan.column >= 0))
        return row_from(
            SolveRow,
            self.solution,
            step=step,
            t=t,
            method=method,
            factor=self.factor,
            solver=self.solver,
            status=self.solution.status.value,
            rank=self.rank,
            enriched=self.enriched,
            n_qps=n_qps,
            n_variables=self.problem.n_variables,
            n_constraints=self.problem.n_constraints,
            solution_norm=(2 * self.solution.objective) ** 0.5,
        )


def table_of(attempts: Sequence[Attempt], step: int, method: str) -> "pd.DataFrame":
    """The `solves` of one correction outside a simulation, where there is no time."""
    return to_table([attempt.row(step, nan, method) for attempt in attempts], SolveRow)


def plans_for(settings: Positivity) -> list[Plan]:
    """The plan of the solver, and then that of the fallback, if there is one."""
    plans = [make_plan(tol=settings.tol, **settings.pick(Solving))]
    if settings.fallback is not None:  # max_iter and options are in the first solver's terms
        second = replace(settings, solver=settings.fallback, max_iter=None, options=None)
        plans.append(make_plan(tol=settings.tol, **second.pick(Solving)))
    return plans


class Carryover(NamedTuple):
    """What one correction leaves to the next."""

    side: str = "K"  # the factor, K or L, on which PP-KL last succeeded
    warm: Solution | None = None  # the warm start


class BasisChoice(NamedTuple):
    """The uncorrected state, in one pair of orthonormal bases in which a method is to work."""

    state: LowRank
    enriched: bool = False  # the safeguard made these bases
    profile: Array | None = None  # a g such that 1·gᵀ lies in them, and has the moments


class Lifted(NamedTuple):
    """What a method returns: a state that has been brought within its bounds, and verified."""

    origin: LowRank  # the uncorrected state in the same bases
    state: LowRank
    size: float  # ‖δ‖
    violation: float  # how far the uncorrected F passed its bounds
    minimum: float  # the least entry of the corrected F
    carryover: Carryover
    attempt: Attempt | None = None  # None if F was fine as it was

    @classmethod
    def unchanged(cls, state: LowRank, first_scan: FirstScan, carryover: Carryover) -> "Lifted":
        """For a state that needs no correction."""
        return cls(state, state, 0.0, 0.0, first_scan.scan.minimum, carryover)


class AttemptLog:
    """Solves the QPs of one correction, and keeps their log."""

    def __init__(self, plans: Sequence[Plan], settings: Positivity) -> None:
        self.plans = plans
        self.settings = settings
        self.log: list[Attempt] = []
        self.notes: list[str] = []  # failures that no row of the log shows

    def solve(
        self,
        problem: BatchQP | KroneckerQP,
        first_scan: FirstScan,
        factor: str,
        bases: BasisChoice,
        start: Solution | None,
    ) -> Attempt | None:
        """The first verified attempt, on the solver or else on the fallback."""
        if not self.log:
            _require_resolvable(self.settings.tol, bases.state, first_scan)
        for plan in self.plans:
            solution = Dispatcher(plan).solve(problem, start, first_scan)
            attempt = Attempt(
                problem, first_scan, solution, factor, plan.solver, bases.state.rank, bases.enriched
            )
            self.log.append(attempt)
            if solution.status is Status.SOLVED:
                return attempt
        return None


def _require_resolvable(tol: float, state: LowRank, first_scan: FirstScan) -> None:
    """Refuse a `tol` under the rounding error of F's entries, which are sums of products."""
    if tol >= 2 * EPS * norm(state.S):
        return
    longest_row_of_K = np.linalg.norm(first_scan.K, axis=1).max()
    largest_terms = float(longest_row_of_K / first_scan.scan.inverse_norms.min())
    if not tol >= 2 * EPS * largest_terms:
        raise InputError(
            f"tol={tol:g} is below the rounding error of these factors, about "
            f"{2 * EPS * largest_terms:.1e}, so no result could be verified; tol and floor have "
            f"the unit of F, so pass tol={100 * EPS * largest_terms:.0e} or more"
        )
