"""Drive a backend on MMC-PP-S's QP, whose rows are Kronecker products of rows of X and V."""

from time import perf_counter

import numpy as np

from qpcorrect.arrays import Array, Index, norm
from qpcorrect.lowrank.entries import ZERO_ROW
from qpcorrect.lowrank.scan import Scan
from qpcorrect.qp.backend import Answer, Projection, Settings
from qpcorrect.qp.calling import call_backend, succeeded
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.rounds import solve_in_rounds
from qpcorrect.qp.solution import Solution, Status, verdict
from qpcorrect.qp.structured import kronecker_rows as rows
from qpcorrect.qp.structured.problems import (
    AIM,
    EQUALITY_TOL,
    OPTIMALITY_TOL,
    VIOLATION,
    KroneckerQP,
    Survey,
)
from qpcorrect.qp.structured.verify import active_entries, is_certificate, projection_optimality
from qpcorrect.runtime.memory import memory_shortage

_NO_KEYS = np.empty(0, np.int64)
_FIRST_ROW = np.zeros(1, np.int64)
_DENSE_COPIES = 4  # of G, between us and a library
_VECTOR_COPIES = 12  # of h, in a matrix-free backend


def solve_kronecker(
    problem: KroneckerQP, plan: Plan, previous: Solution | None, survey: Survey | None
) -> Solution:
    survey = survey or problem.survey(plan.tol)
    began = perf_counter() - survey.seconds
    strategy = plan.strategy_for(problem)
    work = _Work(problem, plan, previous, survey)
    if refusal := work.refusal(strategy):
        return refusal._replace(seconds=perf_counter() - began, strategy=strategy)
    answer = work.lazily() if strategy == "lazy" else work.directly()
    return work.verify(answer, perf_counter() - began, strategy)


class _Work:
    """The scaled problem that the backend saw last, and the δS that came of it."""

    projection: Projection

    def __init__(
        self, problem: KroneckerQP, plan: Plan, previous: Solution | None, survey: Survey
    ) -> None:
        self.problem, self.plan, self.survey = problem, plan, survey
        self.size = norm(problem.S)
        self.E, e, self.consistent = rows.independent_equalities(problem.A, problem.b, self.size)
        self.keys, self.warm = _NO_KEYS, None
        if previous is not None and previous.active is not None and previous.z is not None:
            inverse_norms = survey.scan.inverse_norms
            self.keys, self.warm = rows.usable_keys(
                problem.X, inverse_norms, previous.active, previous.z
            )
        self.deepest = self._add_deepest(survey.scan)
        self.scale = max(self.deepest, norm(e)) or plan.tol
        self.e = e / self.scale
        self.delta: Array | None = None
        self.last: Scan | None = None  # of the corrected F

    def refusal(self, strategy: str) -> Solution | None:
        """The solution, where no backend needs to be asked."""
        if not self.consistent or self.deepest == np.inf:
            cause = (
                "an entry outside its bounds lies where a basis is zero"
                if self.consistent
                else "the equalities cannot all be met in these bases"
            )
            return Solution(Status.INFEASIBLE, Status.INFEASIBLE, certified=True, message=cause)
        if strategy == "direct":
            free = self.plan.backend.abilities.matrix_free
            per_row = _VECTOR_COPIES if free else _DENSE_COPIES * self.problem.n_variables
            if shortage := memory_shortage(8.0 * per_row * self.problem.n_constraints, "`direct`"):
                return Solution(Status.UNSUPPORTED, Status.UNSUPPORTED, message=shortage)
        return None

    def lazily(self) -> Answer:
        start = None if self.warm is None else Answer(Status.SOLVED, z=self.warm)
        return solve_in_rounds(self._solve_round, self._add_violated, start, self.plan.max_iter)

    def _solve_round(self, start: Answer | None, max_iter: int | None) -> Answer:
        survey = self.survey
        left, right, h, longest = rows.unit_factors(
            self.problem.X, survey.K, survey.sides, survey.levels, self.scale, self.keys
        )
        if start is not None and start.z is not None:
            z = np.zeros(h.size)
            z[: start.z.size] = start.z
            start = Answer(start.status, None, z, start.y, memory=start.memory)
        return self._solve(
            Projection(left, right, h, self.E, self.e, False), longest, start, max_iter
        )

    def _add_violated(self, answer: Answer) -> bool:
        if succeeded(answer) and self.delta is not None:
            self.last = self._scan(self.delta)
            if not self.problem.holds(self.last, VIOLATION * self.plan.tol):
                self._add_deepest(self.last)
        return self.keys.size > self.projection.h.size

    def directly(self) -> Answer:
        problem, levels = self.problem, self.survey.levels
        X, V = problem.X, self.survey.sides
        X_norms, V_norms = np.linalg.norm(X, axis=1), np.linalg.norm(V, axis=1)
        i, j = np.flatnonzero(X_norms > ZERO_ROW), np.flatnonzero(V_norms > ZERO_ROW)
        longest = float(X_norms.max() * V_norms.max())
        if "kronecker" in self.plan.backend.abilities.unscaled:
            copies = len(V) // len(problem.V)  # these scales make GᵀG = I
            X_norms = np.ones(len(X)) if problem.wx is None else problem.wx**-0.5
            V_norms = np.resize(copies / (1.0 if problem.wv is None else problem.wv), len(V)) ** 0.5
            longest = float(X_norms.max() * V_norms.max())
        h = (self.survey.K[i] @ V[j].T - levels[j]) / np.outer(X_norms[i], V_norms[j])
        left, right = X[i] / -X_norms[i, None], V[j] / V_norms[j, None]
        keys = (i[:, None] * len(V) + j).ravel()
        start = None
        if self.warm is not None:
            start = Answer(Status.SOLVED, z=(z := np.zeros(keys.size)))
            z[np.searchsorted(keys, self.keys[: self.warm.size])] = self.warm
        self.keys = keys
        projection = Projection(left, right, h.ravel() / self.scale, self.E, self.e, True)
        return self._solve(projection, longest, start, self.plan.max_iter)

    def _add_deepest(self, found: Scan) -> float:
        count = self.plan.backend.abilities.round_size
        self.keys, deepest = rows.add_deepest(
            self.problem.X, found.inverse_norms, found.column, found.depth, self.keys, count
        )
        return deepest

    def _solve(
        self, projection: Projection, longest: float, start: Answer | None, max_iter: int | None
    ) -> Answer:
        plan, problem = self.plan, self.problem
        primal_tol = AIM * (plan.tol / (self.scale * longest) if longest else OPTIMALITY_TOL)
        settings = Settings(primal_tol, AIM * OPTIMALITY_TOL, max_iter, plan.options)
        self.projection, self.delta, self.last = projection, None, None
        if projection.h.size + projection.b.size == 0:
            answer = Answer(Status.SOLVED, np.zeros(problem.S.size), np.empty(0), np.empty(0))
        else:
            answer = call_backend(
                plan.backend.solve_projection,
                projection,
                settings,
                start if plan.backend.abilities.warm_start else None,
                x=(problem.S.size,),
                z=projection.h.shape,
                y=projection.b.shape,
            )
        if answer.x is not None:
            delta = rows.restore_units(answer.x, self.E, self.e, self.scale)
            self.delta = delta.reshape(problem.S.shape)
        return answer

    def _scan(self, delta: Array) -> Scan:
        problem = self.problem
        return problem.scan(problem.X.dot(problem.S + delta), self.plan.tol)

    def verify(self, answer: Answer, seconds: float, strategy: str) -> Solution:
        """The scan that ended the lazy rounds was of the original problem, and so serves here."""
        problem, delta = self.problem, self.delta
        minimum = primal = dual = gap = relative = objective = np.nan
        feasible = False
        active: Index | None = None
        z: Array | None = None
        if not (delta is None or answer.x is None or answer.z is None or answer.y is None):
            after = self.last or self._scan(delta)
            drift = rows.equality_residual(problem.A, problem.b, delta.ravel())
            objective = norm(delta) ** 2 / 2
            allowed = EQUALITY_TOL * max(self.size, (2 * objective) ** 0.5)
            feasible = problem.holds(after, self.plan.tol) and drift <= allowed
            minimum, primal = after.minimum, max(problem.violation(after), drift)
            dual, gap, relative = projection_optimality(
                *self.projection, answer.x, answer.z, answer.y
            )
            active, z = active_entries(answer.z[None], _FIRST_ROW, self.keys, 0)
        return Solution(
            status=verdict(answer.status, feasible and relative <= OPTIMALITY_TOL),
            claimed=answer.status,
            x=delta,
            z=z,
            objective=objective,
            iterations=answer.iterations,
            seconds=seconds,
            primal_residual=primal,
            dual_residual=dual,
            duality_gap=gap,
            feasible=feasible,
            certified=answer.status is Status.INFEASIBLE and self._certified(answer),
            message=answer.message,
            solver_seconds=answer.seconds,
            strategy=strategy,
            n_active=0 if active is None else active.size,
            active=active,
            minimum=minimum,
        )

    def _certified(self, answer: Answer) -> bool:
        left, right, h, E, e, crossed = self.projection
        z, y = answer.z, answer.y
        if z is None or y is None:
            return False
        used = np.flatnonzero(z > 0)
        i, j = np.divmod(used, len(right)) if crossed else (used, used)
        G = Projection(left[i], right[j], h[used], E, e, False).matrix()
        return is_certificate(np.vstack([G, E]), np.r_[h[used], e], np.r_[z[used], y])
