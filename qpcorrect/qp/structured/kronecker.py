"""Drive a backend on a Kronecker problem."""

from time import perf_counter

import numpy as np

from qpcorrect.arrays import Array, Index, norm
from qpcorrect.linalg.tall import product
from qpcorrect.lowrank.entries import VOID
from qpcorrect.lowrank.scan import Scan, is_large, scan
from qpcorrect.qp.backend import Answer, Projection, Settings
from qpcorrect.qp.calling import ask, succeeded
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.solution import Solution, Status, verdict
from qpcorrect.qp.structured import kronecker_rows as rows
from qpcorrect.qp.structured.problems import (
    AIM,
    EQUALITY_TOL,
    OPTIMALITY_TOL,
    KroneckerQP,
    Survey,
    violation_level,
)
from qpcorrect.qp.structured.verify import active_entries, is_certificate, projection_optimality
from qpcorrect.runtime.memory import memory_shortage

_NO_KEYS = np.empty(0, np.int64)
_FIRST_ROW = np.zeros(1, np.int64)
_DENSE_COPIES = 4  # of G, between us and a library
_VECTOR_COPIES = 12  # of h, in a matrix-free backend


def solve_kronecker(
    problem: KroneckerQP, plan: Plan, previous: Solution | None, survey: Survey
) -> Solution:
    began = perf_counter() - survey.seconds
    strategy = plan.strategy_for("kronecker", large=is_large(problem.X, problem.V))
    work = _Work(problem, plan, previous, survey)
    if refusal := work.refusal(strategy):
        return refusal._replace(seconds=perf_counter() - began, strategy=strategy)
    if strategy == "lazy":
        work.lazily()
    else:
        work.directly()
    return work.verify(perf_counter() - began, strategy)


class _Work:
    """The scaled problem that the backend saw last, and its answer."""

    projection: Projection
    answer: Answer

    def __init__(
        self, problem: KroneckerQP, plan: Plan, previous: Solution | None, survey: Survey
    ) -> None:
        self.problem, self.plan, self.survey = problem, plan, survey
        self.level = violation_level(problem.floor, plan.tol)
        self.E, e, self.size, shift = rows.independent_equalities(problem.A, problem.b, problem.S)
        self.consistent = shift < np.inf
        self.keys, self.warm = _NO_KEYS, None
        if previous is not None and previous.active is not None and previous.z is not None:
            weights = survey.scan.weights
            self.keys, self.warm = rows.usable_keys(problem.X, weights, previous.active, previous.z)
        self.deepest = self._add_deepest(survey.scan)
        self.scale = max(self.deepest, shift) or plan.tol
        self.e = e / self.scale
        self.iterations, self.solver_seconds = 0, 0.0
        self.delta: Array | None = None
        self.last: Scan | None = None  # of the corrected F

    def refusal(self, strategy: str) -> Solution | None:
        """The solution, where no backend needs to be asked."""
        if not self.consistent or self.deepest == np.inf:
            cause = (
                "an entry under the floor lies where a basis is zero"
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

    def lazily(self) -> None:
        problem = self.problem
        start = None if self.warm is None else Answer(Status.SOLVED, z=self.warm)
        while True:
            left, right, h, longest = rows.unit_factors(
                problem.X, self.survey.K, problem.V, problem.floor, self.scale, self.keys
            )
            if start is not None and start.z is not None:
                z = np.zeros(h.size)
                z[: start.z.size] = start.z
                start = Answer(start.status, None, z, start.y, memory=start.memory)
            self._solve(Projection(left, right, h, self.E, self.e, False), longest, start)
            if not succeeded(self.answer) or self.delta is None:
                return
            self.last = self._scan(self.delta)
            if self.last.minimum < self.level:
                self._add_deepest(self.last)
            if self.keys.size == h.size:
                return
            if self.plan.max_iter is not None and self.iterations >= self.plan.max_iter:
                self.keys = self.keys[: h.size]
                self.answer.status, self.answer.message = Status.ITERATION_LIMIT, "max_iter reached"
                return
            start = self.answer

    def directly(self) -> None:
        X, V = self.problem.X, self.problem.V
        X_norms, V_norms = np.linalg.norm(X, axis=1), np.linalg.norm(V, axis=1)
        i, j = np.flatnonzero(X_norms > VOID), np.flatnonzero(V_norms > VOID)
        longest = float(X_norms.max() * V_norms.max())
        if "kronecker" in self.plan.backend.abilities.unscaled:
            X_norms, V_norms, longest = np.ones(len(X)), np.ones(len(V)), 1.0
        h = (self.survey.K[i] @ V[j].T - self.problem.floor) / np.outer(X_norms[i], V_norms[j])
        left, right = X[i] / -X_norms[i, None], V[j] / V_norms[j, None]
        keys = (i[:, None] * len(V) + j).ravel()
        start = None
        if self.warm is not None:
            start = Answer(Status.SOLVED, z=(z := np.zeros(keys.size)))
            z[np.searchsorted(keys, self.keys[: self.warm.size])] = self.warm
        self.keys = keys
        projection = Projection(left, right, h.ravel() / self.scale, self.E, self.e, True)
        self._solve(projection, longest, start)

    def _add_deepest(self, found: Scan) -> float:
        count = self.plan.backend.abilities.round_size
        self.keys, deepest = rows.add_deepest(
            self.problem.X, found.weights, found.column, found.depth, self.keys, count
        )
        return deepest

    def _solve(self, projection: Projection, longest: float, start: Answer | None) -> None:
        plan, problem = self.plan, self.problem
        primal_tol = AIM * (plan.tol / (self.scale * longest) if longest else OPTIMALITY_TOL)
        budget = None if plan.max_iter is None else plan.max_iter - self.iterations
        settings = Settings(primal_tol, AIM * OPTIMALITY_TOL, budget, plan.options)
        self.projection, self.delta, self.last = projection, None, None
        if projection.h.size + projection.b.size == 0:
            self.answer = Answer(Status.SOLVED, np.zeros(problem.S.size), np.empty(0), np.empty(0))
        else:
            self.answer = ask(
                plan.backend.solve_projection,
                projection,
                settings,
                start if plan.backend.abilities.warm_start else None,
                x=(problem.S.size,),
                z=projection.h.shape,
                y=projection.b.shape,
            )
        self.iterations += self.answer.iterations
        self.solver_seconds += self.answer.seconds
        if self.answer.x is not None:
            delta = rows.restore_units(self.answer.x, self.E, self.e, self.scale)
            self.delta = delta.reshape(problem.S.shape)

    def _scan(self, delta: Array) -> Scan:
        problem = self.problem
        return scan(product(problem.X, problem.S + delta), problem.V, problem.floor, self.level)

    def verify(self, seconds: float, strategy: str) -> Solution:
        """The scan that ended the lazy rounds was of the original problem, and so serves here."""
        problem, answer, delta = self.problem, self.answer, self.delta
        minimum = primal = dual = gap = relative = objective = np.nan
        feasible = False
        active: Index | None = None
        z: Array | None = None
        if not (delta is None or answer.x is None or answer.z is None or answer.y is None):
            minimum = (self.last or self._scan(delta)).minimum
            drift = rows.equality_residual(problem.A, problem.b, delta.ravel())
            objective = norm(delta) ** 2 / 2
            allowed = EQUALITY_TOL * max(self.size, (2 * objective) ** 0.5)
            feasible = minimum >= problem.floor - self.plan.tol and drift <= allowed
            primal = max(problem.floor - minimum, drift)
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
            iterations=self.iterations,
            seconds=seconds,
            primal_residual=primal,
            dual_residual=dual,
            duality_gap=gap,
            feasible=feasible,
            certified=answer.status is Status.INFEASIBLE and self._certified(),
            message=answer.message,
            solver_seconds=self.solver_seconds,
            strategy=strategy,
            n_active=0 if active is None else active.size,
            active=active,
            minimum=minimum,
        )

    def _certified(self) -> bool:
        left, right, h, E, e, crossed = self.projection
        z, y = self.answer.z, self.answer.y
        if z is None or y is None:
            return False
        used = np.flatnonzero(z > 0)
        i, j = np.divmod(used, len(right)) if crossed else (used, used)
        G = Projection(left[i], right[j], h[used], E, e, False).matrix()
        return is_certificate(np.vstack([G, E]), np.r_[h[used], e], np.r_[z[used], y])
