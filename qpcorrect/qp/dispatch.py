"""The one way from a problem to a verified solution."""

from collections.abc import Callable, Sequence
from math import inf, nan
from time import perf_counter

from qpcorrect.arrays import Array
from qpcorrect.errors import warn
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.general.compiled import CompiledTry, suits_compiled_try
from qpcorrect.qp.general.prepared import PreparedBackend
from qpcorrect.qp.general.tries import Tries, as_start
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.precompile import precompile_for
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status, Try
from qpcorrect.qp.structured.batch import solve_batch
from qpcorrect.qp.structured.kronecker import solve_kronecker
from qpcorrect.qp.structured.problems import BatchQP, FirstScan, KroneckerQP, Problem
from qpcorrect.runtime.clock import NO_LIMIT, Clock
from qpcorrect.runtime.threads import serial_blas_for
from qpcorrect.runtime.workers import Overran, WorkerDied, run_in_worker

_DENSE_VARIABLES = 1000  # beyond this, a dense solver takes seconds to minutes


class Dispatcher:
    """Solves problems by one plan: first in one compiled call if it can, and then in `Tries`.

    With `keeps_set_up`, it keeps the backend's factors and last answer for the next problem.

    Attributes:
        used_set_up: Whether the last solve could use what was kept from the one before.
    """

    used_set_up = False
    _compiled: CompiledTry | None = None
    _prepared: PreparedBackend | None = None

    def __init__(self, plan: Plan, keeps_set_up: bool = False) -> None:
        self.plan = plan
        self._keeps_set_up = keeps_set_up

    def solve(
        self,
        problem: Problem,
        start: Solution | None = None,
        first_scan: FirstScan | None = None,
        spent: float = 0.0,
    ) -> Solution:
        """Solve a checked problem: in this process, or in a worker if it may have to be stopped.

        `start` is the solution of a similar problem, and `first_scan` a correction's scan of F, if
        the caller has made it already. `spent` is the time that the caller has put into this solve.
        """
        plan = self.plan
        if isinstance(problem, QP) and problem.is_sparse:
            _warn_if_too_large(problem, plan)
        if plan.time_limit is not None or plan.backend.abilities.may_hang:
            return solve_in_worker(solve_afresh, problem, plan, start)
        precompile_for(problem, plan)
        return self.solve_here(problem, NO_LIMIT, start, first_scan, spent)

    def solve_here(
        self,
        problem: Problem,
        clock: Clock,
        start: Solution | None = None,
        first_scan: FirstScan | None = None,
        spent: float = 0.0,
    ) -> Solution:
        """`solve`, in a process that is ready for it, and that `clock` limits if anything does."""
        if not isinstance(problem, QP):
            return self._solve_correction(problem, start, first_scan)
        began = perf_counter() - spent
        form = problem.form
        guess = None if start is None else as_start(form, start)
        if self.plan.compiled_call is None or not suits_compiled_try(problem, self._keeps_set_up):
            return self._solve_in_tries(problem, clock, guess, began)
        compiled = self._compiled_try(form)
        if problem.is_sparse:
            form = compiled.dense_form(problem)
        solution = compiled.solve(form, problem.offset, began, guess)
        if solution is not None and self._is_final(solution):
            return solution
        return self._solve_in_tries(problem, clock, guess, began, solution)

    def solve_arrays(
        self,
        parts: Sequence[Array],
        offset: float,
        state_problem: Callable[[], QP],
        spent: float = 0.0,
        clock: Clock = NO_LIMIT,
    ) -> Solution | None:
        """`solve_here` for unchecked `plain_parts`, or None unless the compiled try verifies an x.

        That try checks the parts itself. So their QP, which takes longer to make than to solve, is
        stated only if the answer is to be refined.
        """
        began = perf_counter() - spent
        solution = self._compiled_try(parts).solve(parts, offset, began)
        if solution is None or self._is_final(solution):
            return solution
        problem = state_problem()
        spent = perf_counter() - began
        precompile_for(problem, self.plan)
        return self._solve_in_tries(problem, clock, None, perf_counter() - spent, solution)

    def _compiled_try(self, parts: Sequence[Array]) -> CompiledTry:
        sizes = parts[1].size, parts[3].size, parts[5].size
        compiled = self._compiled
        self.used_set_up = True
        if compiled is None or compiled.sizes != sizes:
            plan = self.plan
            assert plan.compiled_call is not None
            compiled = CompiledTry(plan.compiled_call, plan.tol, sizes, self._keeps_set_up)
            self._compiled = compiled
            self.used_set_up = False
        return compiled

    def _is_final(self, verified: Solution) -> bool:
        """Whether the answer needs no refinement, and no remark on the rounding of the data."""
        tol = self.plan.tol
        if self.plan.refine and (verified.dual_residual > tol or verified.duality_gap > tol):
            return False
        return verified.primal_residual <= tol

    def _solve_in_tries(
        self,
        problem: QP,
        clock: Clock,
        start: Answer | None,
        began: float,
        verified: Solution | None = None,
    ) -> Solution:
        """All that is left to do after the compiled try, which may have `verified` an answer."""
        plan = self.plan
        tries = Tries(problem, plan, clock, spent=perf_counter() - began)
        with serial_blas_for(problem.n_variables + problem.n_constraints):
            if verified is not None:
                return tries.go_on_from(verified)
            if not self._keeps_set_up:
                return tries.run(start)
            prepared = self._prepared
            self._prepared = None  # a solve that fails or is interrupted may leave it in any state
            self.used_set_up = prepared is not None and prepared.follow(problem)
            if prepared is None or not self.used_set_up:
                prepared = PreparedBackend(
                    problem, plan, plan.first_recipe(problem), keeps_set_up=True
                )
            solution = tries.run(start, prepared)
        if len(tries.answers) == 1 and tries.answers[0].x is not None:
            self._prepared = prepared
        return solution

    def _solve_correction(
        self, problem: BatchQP | KroneckerQP, start: Solution | None, first_scan: FirstScan | None
    ) -> Solution:
        plan = self.plan
        with serial_blas_for(problem.n_variables + problem.n_constraints):
            if isinstance(problem, BatchQP):
                solution = solve_batch(problem, plan, start, first_scan)
            else:
                solution = solve_kronecker(problem, plan, start, first_scan)
        solver = plan.backend.answers_corrections_as or plan.solver
        only_try = Try(solver, plan.options, solution.status, solution.seconds)
        return solution._replace(solver=solver, attempts=[only_try])


def solve_afresh(problem: Problem, plan: Plan, start: Solution | None, clock: Clock) -> Solution:
    """What a worker process does with a problem."""
    return Dispatcher(plan).solve_here(problem, clock, start)


def _warn_if_too_large(problem: QP, plan: Plan) -> None:
    if problem.n_variables > _DENSE_VARIABLES and not plan.backend.abilities.sparse:
        warn(
            f"{plan.solver} is a dense solver, and may take very long on this sparse problem with "
            f"{problem.n_variables:,} variables; solver='auto' chooses a sparse one"
        )


Solve = Callable[[Problem, Plan, Solution | None, Clock], Solution]


def solve_in_worker(
    solve: Solve, problem: Problem, plan: Plan, start: Solution | None, is_timed: bool = False
) -> Solution:
    """``solve(problem, plan, start, clock)``, in a process that is killed at the time limit.

    If it overruns or crashes, the result is the best answer that it had offered in time. Unless
    that is solved, its status is ``time-limit`` or ``error``. A solve that `is_timed` always runs
    compiled code.
    """

    def task(clock: Clock) -> Solution:
        precompile_for(problem, plan, is_timed)
        with clock.running():
            return solve(problem, plan, start, clock)

    limit = plan.time_limit
    if limit is None and plan.backend.abilities.may_hang:
        limit = default_timeout(problem)
    allowed = inf if limit is None else limit
    best = Solution(Status.ERROR, Status.ERROR, strategy=plan.strategy_for(problem))

    def keep(offered: Solution) -> None:
        nonlocal best
        if offered.seconds <= allowed:
            best = offered

    try:
        solution: Solution = run_in_worker(task, limit, keep)
    except WorkerDied as error:
        return _cut_short(best, plan, Status.ERROR, str(error), nan)
    except Overran:
        pass
    else:
        if not solution.seconds > allowed:
            return solution
    message = f"no verified answer within {allowed:g} s"
    return _cut_short(best, plan, Status.TIME_LIMIT, message, allowed)


def default_timeout(problem: Problem) -> float:
    """The time limit of a backend that may hang: far more than a dense active-set method needs."""
    n = problem.n_variables
    qps = len(problem.K) if isinstance(problem, BatchQP) else 1
    return round(10 + 1e-8 * qps * n**2 * (n + problem.n_constraints))


def _cut_short(
    best: Solution, plan: Plan, ending: Status, message: str, seconds: float
) -> Solution:
    """The best answer of a solve whose last try did not finish. It may hold no try at all."""
    if not best.attempts:
        best = best._replace(claimed=ending, seconds=0.0, solver=plan.solver)
    is_solved = best.status is Status.SOLVED  # then only its refinement was left to do
    unfinished = Try(
        solver="refine" if is_solved else plan.solver,
        options={},
        status=ending,
        seconds=seconds - best.seconds,
        crashed=ending is Status.ERROR,
    )
    best = best._replace(attempts=[*best.attempts, unfinished])
    if not is_solved:
        return best._replace(status=ending, message=message, seconds=seconds)
    if ending is Status.TIME_LIMIT:
        return best._replace(seconds=seconds)
    return best
