"""Time all the solvers on one problem."""

from statistics import median
from typing import NamedTuple

from qpcorrect.comparison.recording import Named
from qpcorrect.comparison.results import Key, ResultRow
from qpcorrect.qp.dispatch import dispatch_isolated
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.runtime.executors import whereabouts
from qpcorrect.storage.records import row_from

_NOT_REPEATED = (Status.TIME_LIMIT, Status.ERROR, Status.UNSUPPORTED)


class Trial(NamedTuple):
    plan: Plan
    start: str  # cold or warm

    def key(self, named: Named) -> Key:
        plan = self.plan
        return Key(named.name, named.family, plan.solver, str(plan.strategy), self.start, plan.tol)


class Task(NamedTuple):
    """One problem's trials stay together, so that they are timed on the same worker."""

    named: Named
    fingerprint: str
    trials: list[Trial]
    repeats: int


def run_task(task: Task) -> list[ResultRow]:
    """An untimed round, then the timed ones. In each, every trial has one turn, in a rotating
    order, so that a change in the machine's speed falls on all alike."""
    starts = [_warm_start(task.named, trial) for trial in task.trials]
    timed: list[list[Solution]] = [[] for _ in task.trials]
    for turn in range(task.repeats + 1):
        for k in range(len(task.trials)):
            k = (k + turn) % len(task.trials)
            if timed[k] and timed[k][-1].status in _NOT_REPEATED:
                continue
            plan = task.trials[k].plan
            solution = dispatch_isolated(task.named.problem, plan, starts[k], warm_caches=True)
            if turn > 0 or solution.status in _NOT_REPEATED:
                timed[k].append(solution)
    trials = zip(task.trials, timed, starts, strict=True)
    return [_row(task, trial, solutions, start is not None) for trial, solutions, start in trials]


def failed_task(task: Task, message: str) -> list[ResultRow]:
    """The rows of a task that a cluster could not run."""
    failure = Solution(Status.ERROR, Status.ERROR, message=message)
    return [_row(task, trial, [failure], False) for trial in task.trials]


def _warm_start(named: Named, trial: Trial) -> Solution | None:
    if (
        trial.start == "cold"
        or named.previous is None
        or not trial.plan.backend.abilities.warm_start
    ):
        return None
    earlier = dispatch_isolated(named.previous, trial.plan, None)
    return earlier if earlier.status is Status.SOLVED else None


def _row(task: Task, trial: Trial, solutions: list[Solution], warm: bool) -> ResultRow:
    """If the repeats disagree, the row shows one that failed."""
    shown = next((s for s in reversed(solutions) if s.status is not Status.SOLVED), solutions[-1])
    seconds = [solution.seconds for solution in solutions if solution.status is shown.status]
    named, plan = task.named, trial.plan
    return row_from(
        ResultRow,
        shown,
        **trial.key(named)._asdict(),
        seconds=median(seconds),
        seconds_min=min(seconds),
        seconds_max=max(seconds),
        repeats=len(seconds),
        time_limit=plan.time_limit or float("nan"),
        warm_started=warm,
        n_variables=named.problem.n_variables,
        n_constraints=named.problem.n_constraints,
        problem_hash=task.fingerprint,
        worker=whereabouts(),
    )
