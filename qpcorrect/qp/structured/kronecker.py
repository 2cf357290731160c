"""Solve MMC-PP-S's QP with a backend. Its rows are Kronecker products of rows of X and V.

The constraint on entry (i, j) of F has the *key* i·width + j. The width is the number of
constraints on one row of F: Nv, or twice that with a ceiling.
"""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from qpcorrect.arrays import Array, Index, norm
from qpcorrect.lowrank.entries import ZERO_ROW
from qpcorrect.lowrank.scan import Scan
from qpcorrect.qp.backend import Answer, Projection
from qpcorrect.qp.calling import call_backend, solve_in_rounds, succeeded
from qpcorrect.qp.options import Settings
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.solution import Solution, Status, verdict
from qpcorrect.qp.structured import kronecker_rows
from qpcorrect.qp.structured.problems import (
    EQUALITY_TOL,
    OPTIMALITY_TOL,
    VIOLATION,
    FirstScan,
    KroneckerQP,
)
from qpcorrect.qp.structured.verify import active_entries, is_certificate, projection_optimality
from qpcorrect.qp.verify.optimality import NEGLIGIBLE_MULTIPLIER
from qpcorrect.runtime.memory import memory_shortage

_NO_KEYS = np.empty(0, np.int64)
_NO_Z = np.empty(0)
_FIRST_ROW = np.zeros(1, np.int64)
_MANY_NEW = 100  # constraints; a round that gets more is solved only roughly
_ROUGH = 0.1  # of the deepest violation
_DENSE_COPIES = 4  # of G, between us and a library
_VECTOR_COPIES = 12  # of h, in a matrix-free backend


def solve_kronecker(
    problem: KroneckerQP, plan: Plan, previous: Solution | None, first_scan: FirstScan | None
) -> Solution:
    """Solve and verify. `previous` is a warm start. Without a `first_scan`, one is made."""
    if first_scan is None:
        first_scan = problem.survey(plan.tol)
    began = perf_counter() - first_scan.seconds
    strategy = plan.strategy_for(problem)
    solve = _KroneckerSolve(problem, plan, previous, first_scan)
    refusal = solve.refusal(strategy)
    if refusal is not None:
        return refusal._replace(seconds=perf_counter() - began, strategy=strategy)
    answer = solve.lazily() if strategy == "lazy" else solve.directly()
    return solve.verify(answer, perf_counter() - began, strategy)


class _KroneckerSolve:
    """One solve: the scaled problem that the backend saw last, and the δS that came of it.

    The backend's x is δS / `scale`. Its equalities are E x = e, where E has orthonormal rows, and
    its inequalities are those that `keys` names.
    """

    projection: Projection

    def __init__(
        self, problem: KroneckerQP, plan: Plan, previous: Solution | None, first_scan: FirstScan
    ) -> None:
        self.problem = problem
        self.plan = plan
        self.first_scan = first_scan
        self.S_norm = norm(problem.S)
        self.E, e, self.consistent = kronecker_rows.independent_equalities(
            problem.A, problem.b, self.S_norm
        )
        self.keys = _NO_KEYS
        self.warm_z: Array | None = None  # the multipliers of the first keys
        if previous is not None and previous.active is not None and previous.z is not None:
            self.keys, self.warm_z = kronecker_rows.usable_keys(
                problem.X, first_scan.scan.inverse_norms, previous.active, previous.z
            )
        self.deepest = self._add_deepest(first_scan.scan)
        self.scale = max(self.deepest, norm(e))
        if self.scale == 0:
            self.scale = plan.tol
        self.e = e / self.scale
        self.rough_tol = 0.0  # it suffices for a round that more will surely follow
        self.delta: Array | None = None
        self.corrected_scan: Scan | None = None  # of F with this δS, if one has been made

    def refusal(self, strategy: str) -> Solution | None:
        """The solution of a problem that is plainly infeasible or too large, and otherwise None."""
        if not self.consistent:
            return _infeasible("the equalities cannot all be met in these bases")
        if self.deepest == np.inf:
            return _infeasible("an entry outside its bounds lies where a basis is zero")
        if strategy == "direct":
            if self.plan.backend.abilities.matrix_free:
                per_row = _VECTOR_COPIES
            else:
                per_row = _DENSE_COPIES * self.problem.n_variables
            shortage = memory_shortage(8.0 * per_row * self.problem.n_constraints, "`direct`")
            if shortage:
                return Solution(Status.UNSUPPORTED, Status.UNSUPPORTED, message=shortage)
        return None

    def lazily(self) -> Answer:
        """Solve in rounds, each with the constraints of the last and some that it violated."""
        plan = self.plan
        spent = 0
        compiled = None if plan.registered else plan.backend._compiled_rounds
        is_plain = plan.max_iter is None and self.problem.ceiling is None
        if compiled is not None and is_plain and not self.problem.is_large:
            answer = self._in_one_call(compiled)
            if answer.x is not None:
                return answer
            spent = answer.iterations
        start = None
        if self.warm_z is not None:
            start = Answer(Status.SOLVED, z=self.warm_z)
        answer = solve_in_rounds(self._solve_round, self._add_violated, start, plan.max_iter)
        answer.iterations += spent
        return answer

    def _in_one_call(self, solve_rounds: Callable[..., kronecker_rows.Rounds]) -> Answer:
        """The rounds in compiled code. If they stop early, there is no x, but the keys stay."""
        problem = self.problem
        first_scan = self.first_scan
        tol = self.plan.tol
        level = problem.floor - VIOLATION * tol
        warm_z = _NO_Z if self.warm_z is None else self.warm_z
        has_ended, iterations, minimum, self.keys, left, right, h, x, z, y, delta = solve_rounds(
            problem.X, problem.S, problem.V, first_scan.K, first_scan.bounds, level, tol,
            self.E, self.e, self.scale, self.keys, warm_z, self.plan.backend.abilities.round_size,
        )  # fmt: skip
        if not has_ended:
            return Answer(Status.INACCURATE, iterations=iterations)
        self.projection = Projection(left, right, h, self.E, self.e, False)
        self.delta = delta.reshape(problem.S.shape)
        self.corrected_scan = Scan(minimum, _NO_KEYS, _NO_Z, _NO_Z, _NO_Z)  # only that is verified
        return Answer(Status.SOLVED, x, z, y, None, iterations, "optimal")

    def _solve_round(self, start: Answer | None, max_iter: int | None) -> Answer:
        first_scan = self.first_scan
        left, right, h, longest = kronecker_rows.unit_factors(
            self.problem.X,
            first_scan.K,
            first_scan.normals,
            first_scan.bounds,
            self.scale,
            self.keys,
        )
        if start is not None and start.z is not None:
            z = np.zeros(h.size)
            z[: start.z.size] = start.z
            start = Answer(start.status, None, z, start.y, memory=start.memory)
        projection = Projection(left, right, h, self.E, self.e, False)
        return self._solve(projection, longest, start, max_iter)

    def _add_violated(self, answer: Answer) -> bool:
        """Scan the corrected F, add keys for its violations, and say whether a round is due."""
        was_rough = self.rough_tol > 0
        self.rough_tol = 0.0
        if not succeeded(answer) or self.delta is None:
            return False
        self.corrected_scan = self._scan_corrected(self.delta)
        known = self.keys.size
        if not self.problem.holds(self.corrected_scan, VIOLATION * self.plan.tol):
            deepest = self._add_deepest(self.corrected_scan, answer.z)
            if self.keys.size - known > _MANY_NEW and deepest < np.inf:
                self.rough_tol = _ROUGH * deepest / self.scale
        return self.keys.size > known or was_rough

    def _add_deepest(self, found: Scan, z: Array | None = None) -> float:
        """Add keys for some of a scan's violations, and return the largest scaled violation.

        A round grows with the active constraints of the last, whose multipliers are z.
        """
        count = self.plan.backend.abilities.round_size
        if z is not None and z.size > count:
            count = max(count, int(np.count_nonzero(z > NEGLIGIBLE_MULTIPLIER * z.max())))
        self.keys, deepest = kronecker_rows.add_deepest(
            self.problem.X, found.inverse_norms, found.column, found.depth, self.keys, count
        )
        return deepest

    def directly(self) -> Answer:
        """Solve once, with every constraint whose row is not zero."""
        first_scan = self.first_scan
        X = self.problem.X
        V = first_scan.normals
        X_scales = np.linalg.norm(X, axis=1)
        V_scales = np.linalg.norm(V, axis=1)
        i = np.flatnonzero(X_scales > ZERO_ROW)
        j = np.flatnonzero(V_scales > ZERO_ROW)
        if "kronecker" in self.plan.backend.abilities.unscaled:
            X_scales, V_scales = self._orthonormal_scales()
        longest = float(X_scales.max() * V_scales.max())
        left = X[i] / -X_scales[i, None]
        right = V[j] / V_scales[j, None]
        h = (first_scan.K[i] @ V[j].T - first_scan.bounds[j]) / np.outer(X_scales[i], V_scales[j])
        keys = (i[:, None] * len(V) + j).ravel()
        start = None
        if self.warm_z is not None:
            z = np.zeros(keys.size)
            z[np.searchsorted(keys, self.keys[: self.warm_z.size])] = self.warm_z
            start = Answer(Status.SOLVED, z=z)
        self.keys = keys
        projection = Projection(left, right, h.ravel() / self.scale, self.E, self.e, True)
        return self._solve(projection, longest, start, self.plan.max_iter)

    def _orthonormal_scales(self) -> tuple[Array, Array]:
        """Divisors for the rows of X and of the normals, with which GᵀG = I."""
        problem = self.problem
        width = len(self.first_scan.normals)
        copies = width // len(problem.V)  # a ceiling repeats each row of V
        X_scales = np.ones(len(problem.X)) if problem.wx is None else problem.wx**-0.5
        wv = 1.0 if problem.wv is None else problem.wv
        return X_scales, np.resize(copies / wv, width) ** 0.5

    def _solve(
        self, projection: Projection, longest: float, start: Answer | None, max_iter: int | None
    ) -> Answer:
        """Call the backend, and keep δS. `longest` is the most by which a row was divided."""
        plan = self.plan
        S = self.problem.S
        primal_tol, dual_tol = kronecker_rows.backend_tolerances(plan.tol, self.scale * longest)
        settings = Settings(max(primal_tol, self.rough_tol), dual_tol, max_iter, plan.options)
        if not plan.backend.abilities.warm_start:
            start = None
        self.projection = projection
        self.delta = None
        self.corrected_scan = None
        if projection.h.size + projection.b.size == 0:
            answer = Answer(Status.SOLVED, np.zeros(S.size), np.empty(0), np.empty(0))
        else:
            answer = call_backend(
                plan.backend.solve_projection,
                projection,
                settings,
                start,
                x=(S.size,),
                z=projection.h.shape,
                y=projection.b.shape,
            )
        if answer.x is not None:
            delta = kronecker_rows.restore_units(answer.x, self.E, self.e, self.scale)
            self.delta = delta.reshape(S.shape)
        return answer

    def _scan_corrected(self, delta: Array) -> Scan:
        problem = self.problem
        return problem.scan(problem.X.dot(problem.S + delta), self.plan.tol)

    def verify(self, answer: Answer, seconds: float, strategy: str) -> Solution:
        """Judge the answer: its feasibility on the original problem, its optimality as scaled."""
        problem = self.problem
        delta = self.delta
        minimum = primal = dual = gap = relative = objective = np.nan
        feasible = False
        active: Index | None = None
        z: Array | None = None
        if not (delta is None or answer.x is None or answer.z is None or answer.y is None):
            after = self.corrected_scan  # the one that ended the lazy rounds covered all of F
            if after is None:
                after = self._scan_corrected(delta)
            objective = norm(delta) ** 2 / 2
            drift = kronecker_rows.equality_residual(problem.A, problem.b, delta.ravel())
            allowed_drift = EQUALITY_TOL * max(self.S_norm, (2 * objective) ** 0.5)
            feasible = problem.holds(after, self.plan.tol) and drift <= allowed_drift
            minimum = after.minimum
            primal = max(problem.violation(after), drift)
            dual, gap, relative = projection_optimality(
                *self.projection, answer.x, answer.z, answer.y
            )
            # As a single row, whose columns are the keys.
            active, z = active_entries(answer.z[None], _FIRST_ROW, self.keys, 0)
        return Solution(
            status=verdict(answer.status, feasible and relative <= OPTIMALITY_TOL),
            claimed=answer.status,
            x=delta,
            z=z,
            objective=objective,
            iterations=answer.iterations,
            seconds=seconds - answer.guard_seconds,
            primal_residual=primal,
            dual_residual=dual,
            duality_gap=gap,
            feasible=feasible,
            certified=answer.status is Status.INFEASIBLE and self._is_certificate(answer),
            message=answer.message,
            solver_seconds=answer.seconds,
            strategy=strategy,
            n_active=0 if active is None else active.size,
            active=active,
            minimum=minimum,
        )

    def _is_certificate(self, answer: Answer) -> bool:
        """Whether the answer's multipliers prove that the scaled problem is infeasible."""
        left, right, h, E, e, crossed = self.projection
        z, y = answer.z, answer.y
        if z is None or y is None:
            return False
        used = np.flatnonzero(z > 0)
        if crossed:
            i, j = np.divmod(used, len(right))
        else:
            i = j = used
        G = Projection(left[i], right[j], h[used], E, e, False).matrix()
        return is_certificate(np.vstack([G, E]), np.r_[h[used], e], np.r_[z[used], y])


def _infeasible(cause: str) -> Solution:
    return Solution(Status.INFEASIBLE, Status.INFEASIBLE, certified=True, message=cause)
