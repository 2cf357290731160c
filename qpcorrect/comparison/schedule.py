"""The order in which a comparison with a budget runs its trials, and which of them it spares."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from math import inf

from qpcorrect.comparison.race import Deadline, Race, spread_order
from qpcorrect.comparison.results import Key, ResultRow
from qpcorrect.comparison.timing import Timer
from qpcorrect.comparison.trials import Task, failed_task, run_task
from qpcorrect.runtime.executors import Executor
from qpcorrect.storage.records import row_from

_SOLVE_SHARE = 0.2  # of the budget, for any one solve
_REPEATS_SHARE = 0.1  # of the budget; a problem's trials are not repeated beyond that


def within_budget(
    run: Executor, tasks: list[Task], budget: float, at_once: int
) -> Iterator[list[ResultRow]]:
    """The rows of as many tasks as fit, evenly spread over each family."""
    deadline = Deadline(budget)
    needs = {
        (trial.plan.solver, task.named.problem.structure): trial.plan
        for task in tasks
        for trial in task.trials
    }
    Timer(deadline, [(plan, structure) for (_, structure), plan in needs.items()]).get_ready()
    race = _SolverRace(_spread(tasks))
    has_rows = False
    for due in race.rounds(race.heats, deadline, at_once):
        batch = [_limited(race.task(*heat), budget, deadline) for heat in due.items()]
        for rows in run(run_task, batch, failed_task):
            # A problem that only some solvers have had would tilt the summary.
            if rows and (len(rows) == len(due[rows[0].family, rows[0].problem]) or not has_rows):
                race.add(rows)
                has_rows = True
                yield rows


_Heat = tuple[str, str]  # a problem's family and name


class _SolverRace(Race[Key, _Heat]):
    """A candidate is one setting in one family, as a key that names no problem."""

    margin = 5.0  # a comparison is also to show by how much a solver loses
    fewest_heats = 3

    def __init__(self, tasks: list[Task]) -> None:
        self._tasks = {(task.named.family, task.named.name): task for task in tasks}
        self._trials = {
            heat: {trial.key(task.named)._replace(problem=""): trial for trial in task.trials}
            for heat, task in self._tasks.items()
        }
        self._times: dict[Key, dict[_Heat, float]] = {}
        self.heats = list(self._tasks)

    def entrants(self, heat: _Heat) -> Iterable[Key]:
        return self._trials[heat]

    def rivals(self, candidate: Key) -> Iterable[Key]:
        own = candidate.family, candidate.start, candidate.tol
        return [rival for rival in self._times if (rival.family, rival.start, rival.tol) == own]

    def times(self, candidate: Key) -> Mapping[_Heat, float]:
        return self._times.get(candidate, {})

    def task(self, heat: _Heat, due: list[Key]) -> Task:
        return self._tasks[heat]._replace(trials=[self._trials[heat][key] for key in due])

    def add(self, rows: list[ResultRow]) -> None:
        for row in rows:
            times = self._times.setdefault(row_from(Key, row, problem=""), {})
            is_verified = row.status == "solved" or row.certified
            times[row.family, row.problem] = row.call_seconds if is_verified else inf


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
