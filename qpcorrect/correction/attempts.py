"""Hand a correction's QPs to the backends, and log every attempt."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import nan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qpcorrect.arrays import EPS, Array, norm
from qpcorrect.correction.options import Positivity
from qpcorrect.correction.weights import Weights
from qpcorrect.errors import InputError
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.qp.dispatch import Dispatcher
from qpcorrect.qp.options import Solving
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.qp.structured.problems import EQUALITY_TOL, BatchQP, FirstScan, KroneckerQP, Problem
from qpcorrect.storage.records import row_from, to_table

if TYPE_CHECKING:
    import pandas as pd


_AS_GOOD_AS_EXACT = 0.02 * EQUALITY_TOL  # of ‖S‖; moments this near their targets need no QP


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
    species: str = "plasma"  # for the rows of runs that had only that


class Attempt(NamedTuple):
    """One QP of a correction on one solver, and how that ended."""

    problem: Problem
    survey: Any  # the first scan of F, or None where there are no bounds
    solution: Solution
    factor: str  # K, L or S: the one that the QP changes
    solver: str
    rank: int
    enriched: bool

    def row(self, step: int, t: float, method: str, species: str = "") -> SolveRow:
        """The attempt as a row. A column that is not named here is the solution's own field."""
        n_qps = 1
        if self.factor != "S":  # one for each row of F that has a violation
            n_qps = int(np.count_nonzero(self.survey.scan.column >= 0))
        return row_from(
            SolveRow,
            self.solution,
            step=step,
            t=t,
            method=method,
            species=species,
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
    """A state that has been brought within its bounds, and verified."""

    origin: LowRank  # the uncorrected state in the same bases
    state: LowRank
    size: float  # ‖δ‖
    violation: float  # how far the uncorrected F passed its bounds
    minimum: float  # the least entry of the corrected F
    carryover: Carryover
    attempt: Attempt | None = None  # None if F was fine as it was


@dataclass
class AttemptLog:
    """How the QPs of one correction are solved, and how each attempt has ended."""

    plans: Sequence[Plan]
    settings: Positivity
    log: list[Attempt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # failures that no row of the log shows


class Unverified(Exception):
    """A method has found no correction in these bases. Its text, if any, is not in the log."""


class Solve:
    """The function that a method is handed for its QPs, in one choice of bases.

    A method states its QP in the plain norm. This adds the weights, scans F, passes on the warm
    start, tries the solver and then the fallback, and keeps the log.

    Attributes:
        bounds: The floor, the tolerance and the ceiling, as the QPs take them.
        accepted: The last verified attempt, or None while no QP has been needed.
    """

    def __init__(
        self, attempts: AttemptLog, bases: BasisChoice, weights: Weights, carryover: Carryover
    ) -> None:
        settings = attempts.settings
        self.bounds = settings.floor, settings.tol, settings.ceiling
        self.carryover = carryover
        self.accepted: Attempt | None = None
        self._attempts = attempts
        self._bases = bases
        self._weights = weights
        self._size = 0.0  # of the last δ

    def __call__(self, problem: BatchQP | KroneckerQP, factor: str) -> Array:
        """The verified change of the factor K, L or S. It raises `Unverified` if there is none."""
        tol = problem.tol
        is_conserved = _is_conserved(problem)
        stated, row_scales = self._with_weights(problem, factor)
        if self.accepted is None:  # a later QP differs from that one only in its equalities
            self._first_scan = stated.survey(tol, exact=is_conserved)
            if is_conserved and stated.holds(self._first_scan.scan, tol):
                return np.zeros((problem.K if isinstance(problem, BatchQP) else problem.S).shape)

        side = self.carryover.side if factor == "S" else factor
        start = self.carryover.warm if side == self.carryover.side else None
        self.accepted = self._first_verified(stated, factor, start)
        self.carryover = Carryover(side, self.accepted.solution)
        change = self.accepted.solution.x
        assert change is not None
        if row_scales is not None:
            change = change * row_scales
        self._size = norm(change)
        return change

    def lifted(self, corrected: LowRank) -> Lifted:
        """The state that the method has made, with what the solves have shown of it."""
        state = self._bases.state
        scan = self._first_scan.scan
        attempt = self.accepted
        if attempt is None:
            return Lifted(state, state, 0.0, 0.0, scan.minimum, self.carryover)
        assert not isinstance(attempt.problem, QP)
        violation = attempt.problem.violation(scan)
        minimum = attempt.solution.minimum
        return Lifted(state, corrected, self._size, violation, minimum, self.carryover, attempt)

    def _with_weights(
        self, problem: BatchQP | KroneckerQP, factor: str
    ) -> tuple[BatchQP | KroneckerQP, Array | None]:
        """The QP for F itself in place of the scaled state, and the scales of its answer's rows."""
        wx = self._weights.wx
        wv = self._weights.wv
        if wx is None or wv is None:
            return problem, None
        if factor == "L":
            wx, wv = wv, wx
        row_scales = np.sqrt(wx)[:, None]
        V = problem.V / np.sqrt(wv)[:, None]
        if isinstance(problem, BatchQP):
            return replace(problem, K=problem.K / row_scales, V=V, wv=wv), row_scales
        return replace(problem, X=problem.X / row_scales, V=V, wx=wx, wv=wv), None

    def _first_verified(self, problem: Problem, factor: str, start: Solution | None) -> Attempt:
        """The attempt of the solver, or else that of the fallback."""
        log = self._attempts.log
        state, enriched, _ = self._bases
        if not log:
            _require_resolvable(problem.tol, state, self._first_scan)
        for plan in self._attempts.plans:
            solution = Dispatcher(plan).solve(problem, start, self._first_scan)
            log.append(
                Attempt(
                    problem, self._first_scan, solution, factor, plan.solver, state.rank, enriched
                )
            )
            if solution.status is Status.SOLVED:
                return log[-1]
        raise Unverified


def _is_conserved(problem: BatchQP | KroneckerQP) -> bool:
    """Whether the problem's equalities hold with no change."""
    return isinstance(problem, BatchQP) or norm(problem.b) <= _AS_GOOD_AS_EXACT * norm(problem.S)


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
