"""Solve in a worker process, so that a hang or a crash becomes a status."""

from collections.abc import Callable
from math import inf, nan

from qpcorrect.qp.plan import Plan
from qpcorrect.qp.precompile import precompile_for
from qpcorrect.qp.solution import Solution, Status, Try
from qpcorrect.qp.structured.problems import BatchQP, Problem
from qpcorrect.runtime.clock import Clock
from qpcorrect.runtime.workers import Overran, WorkerDied, run_in_worker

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
