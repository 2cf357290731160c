"""The order in which a comparison with a budget runs its trials, and which of them it spares."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from qpcorrect.comparison.budget import Deadline, spread_order
from qpcorrect.comparison.ratios import log_ratios, paired_ratio
from qpcorrect.comparison.results import Key, ResultRow
from qpcorrect.comparison.trials import Task, Trial, failed_task, run_task
from qpcorrect.compiling.background import wait_for_compiler
from qpcorrect.compiling.kernels import compiling_time
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.precompile import precompile
from qpcorrect.runtime.clock import Clock
from qpcorrect.runtime.executors import Executor
from qpcorrect.runtime.workers import run_in_worker
from qpcorrect.storage.records import row_from

_SOLVE_SHARE = 0.2  # of the budget, for any one solve
_REPEATS_SHARE = 0.1  # of the budget; a problem's trials are not repeated beyond that
_FEWEST_PROBLEMS = 3  # on which a solver is timed before it can be dropped
_HOPELESS = 5.0  # times the leader's time


def within_budget(
    run: Executor, tasks: list[Task], budget: float, at_once: int
) -> Iterator[list[ResultRow]]:
    """The rows of as many tasks as fit, evenly spread over each family."""
    wait_for_compiler()
    deadline = Deadline(budget)
    needs = {
        (t.plan.solver, task.named.problem.structure): t.plan for task in tasks for t in task.trials
    }
    deadline.postpone(run_in_worker(partial(_load, needs)))
    standings = _Standings()
    pending = _spread(tasks)
    has_rows = False
    while deadline.left() > 0 or not has_rows:
        batch = standings.next_tasks(pending, at_once)
        if not batch:
            return
        batch = [_limited(task, budget, deadline) for task in batch]
        wanted = {task.named[:2]: len(task.trials) for task in batch}
        for rows in run(run_task, batch, failed_task):
            # A problem that only some solvers have had would tilt the summary.
            if rows and (len(rows) == wanted[rows[0][:2]] or not has_rows):
                standings.add(rows)
                has_rows = True
                yield rows


def _load(needs: dict[tuple[str, str], Plan], clock: Clock) -> float:
    """Load the solvers, and return the seconds that went to compiling."""
    with compiling_time() as seconds:
        for (_, structure), plan in needs.items():
            precompile(plan, structure)
    return sum(seconds)


def _spread(tasks: list[Task]) -> list[Task]:
    """The tasks, such that every beginning holds an even sample of each family."""
    families = defaultdict(list)
    for task in tasks:
        families[task.named.family].append(task)
    ranked = [
        (rank, members[place])
        for members in families.values()
        for rank, place in enumerate(spread_order(len(members)))
    ]
    return [task for _, task in sorted(ranked, key=lambda pair: pair[0])]


def _limited(task: Task, budget: float, deadline: Deadline) -> Task:
    longest = _SOLVE_SHARE * budget
    trials = [
        trial._replace(
            plan=replace(trial.plan, time_limit=min(trial.plan.time_limit or longest, longest))
        )
        for trial in task.trials
    ]
    left = deadline.left()
    return task._replace(
        trials=trials, seconds=left, repeating_seconds=min(_REPEATS_SHARE * budget, left)
    )


class _Standings:
    """The results so far. A key with no problem stands for one setting in one family."""

    def __init__(self) -> None:
        self._rows: dict[Key, dict[str, ResultRow]] = defaultdict(dict)

    def add(self, rows: list[ResultRow]) -> None:
        for row in rows:
            self._rows[row_from(Key, row, problem="")][row.problem] = row

    def next_tasks(self, pending: list[Task], count: int) -> list[Task]:
        """Take the first trials that are not hopeless out of `pending`.

        The others stay, since they are run after all if the leader fails on a later problem.
        """
        hopeless = set(filter(self._is_hopeless, self._rows))
        taken = []
        for place, task in enumerate(pending):
            spared: list[Trial] = []
            due: list[Trial] = []
            for trial in task.trials:
                is_spared = trial.key(task.named)._replace(problem="") in hopeless
                (spared if is_spared else due).append(trial)
            if due:
                taken.append(task._replace(trials=due))
                pending[place] = task._replace(trials=spared)
            if len(taken) == count:
                break
        return taken

    def _is_hopeless(self, setting: Key) -> bool:
        """Whether a rival has verified every problem, and this is far slower or always fails."""
        own = self._rows[setting]
        if len(own) < _FEWEST_PROBLEMS:
            return False
        for rival, rows in self._rows.items():
            is_rival = (rival.family, rival.start, rival.tol) == (
                setting.family,
                setting.start,
                setting.tol,
            )
            if not (
                is_rival and own.keys() <= rows.keys() and all(map(_is_verified, rows.values()))
            ):
                continue
            passed = [row for row in own.values() if _is_verified(row)]
            logs = [log_ratios(row.call_seconds, rows[row.problem].call_seconds) for row in passed]
            if not passed or paired_ratio(logs).low > _HOPELESS:
                return True
        return False


def _is_verified(row: ResultRow) -> bool:
    return row.status == "solved" or row.certified
