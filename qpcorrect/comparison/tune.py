"""`tune`: search a solver's settings on some problems, and test the best on the others."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from qpcorrect.comparison.cases.options import CASE_SETTINGS
from qpcorrect.comparison.named import Named, follows_previous
from qpcorrect.comparison.options import Tuning
from qpcorrect.comparison.race import Deadline, Race
from qpcorrect.comparison.ratios import paired_ratio
from qpcorrect.comparison.sources import Sources
from qpcorrect.comparison.timing import Timer
from qpcorrect.comparison.trials import TimedTrial, Trial, whole_seconds
from qpcorrect.errors import InputError
from qpcorrect.qp.options import Recipe, Settings, Span
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.problem import QP
from qpcorrect.qp.registry import available_solvers, get_backend
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.runtime.terminal import progress_bar
from qpcorrect.settings import accepts, take

Options = dict[str, Any]

_MOST_PROBLEMS = 16  # to search on, and as many to test on
_SEARCHING = 0.7  # the search's share of the budget
_EXPLORING = 0.35  # the share of the search in which every other candidate is drawn afresh
_MOST_REPEATS = 200  # of candidates that were tried before; then the space counts as exhausted
_MOST_ROUNDS = 5  # on the test problems
_FINALISTS = 4
_REAL_GAIN = 1.1  # the least speed-up that is worth other settings
_FAILURE = 20.0  # a failure counts as this many times the time of the usual settings


@dataclass(frozen=True)
class Tuned:
    """What `tune` found.

    Attributes:
        options: For ``options=``. They are empty if nothing was really faster than the usual ones.
        speedup: Over the usual settings, on problems that the search never saw. It is 1 if
            `options` is empty.
        keywords: All the settings, tolerances included, as the library's own call takes them.
        trials: One row for each candidate that was timed.
        searched, tested: The names of the problems in the two groups.
    """

    solver: str
    options: Options
    speedup: float
    keywords: Mapping[str, Any] = field(repr=False)
    trials: pd.DataFrame = field(repr=False)
    searched: list[str] = field(repr=False)
    tested: list[str] = field(repr=False)

    def __str__(self) -> str:
        count = (self.trials.stage == "search").sum()
        if not self.options:
            return f"None of {count} candidates was really faster. Keep the usual settings."
        shown = ", ".join(f"{name}={_as_code(value)}" for name, value in self.keywords.items())
        return (
            f"The best of {count} candidates makes {self.solver} {self.speedup:.2f} times as fast, "
            f"on {len(self.tested)} problems that the search never saw.\n"
            f"For qpcorrect: options={self.options}\nFor {self.solver} itself: {shown}"
        )


@accepts(Tuning, forwarded=CASE_SETTINGS)
def tune(source: Any, solver: str = Tuning.solver, **keywords: Any) -> Tuned:
    """Search a solver's settings for the least time to a verified answer.

    `source` is as for `compare`. Half of its problems are kept from the search, to test on.
    Printing the result shows the options, ready to paste.

    >>> problems = [qc.QP(np.eye(2), [k, 1], lb=0) for k in range(4)]
    >>> tuned = qc.tune(problems, "osqp", tol=1e-6, budget=1)
    >>> tuned.searched, tuned.tested
    (['problem-3', 'problem-2'], ['problem-1', 'problem-4'])
    >>> qc.solve(problems[3], "osqp", tol=1e-6, options=tuned.options).status.value
    'solved'
    """
    keywords["solver"] = solver
    how = take(keywords, Tuning)
    plan = make_plan(how.solver, 1.0, time_limit=max(how.budget / 4, 1.0))
    if not plan.backend.tunable:
        tunable = [name for name in available_solvers() if get_backend(name).tunable]
        raise InputError(f"{plan.solver} declares no settings to search; {', '.join(tunable)} do")
    rng = np.random.default_rng(how.seed)
    problems = _chosen_problems(Sources(source, keywords), how, rng)
    searched = problems[::2]
    tested = problems[1::2]

    space = _Space(plan.backend.tunable, rng)
    Timer(Deadline(inf), [(plan, named.problem.structure) for named in problems]).get_ready()
    deadline = Deadline(how.budget)
    with progress_bar(f"tuning {plan.solver}", how.budget, how.progress) as show:
        gains = _Gains(Trial(plan, how.start), how.tol, lambda: show(how.budget - deadline.left()))
        finalists = _SettingsRace(gains, searched).search(space, deadline.share(_SEARCHING))
        finalists = _timed_again(gains, finalists, searched, deadline.share(0.5))
        best, speedup = _test(gains, finalists, tested, deadline)
    return Tuned(
        solver=plan.solver,
        options=best,
        speedup=speedup,
        keywords=_library_keywords(plan, problems[0], how.tol, best),
        trials=pd.DataFrame(gains.rows),
        searched=[named.name for named in searched],
        tested=[named.name for named in tested],
    )


def _chosen_problems(sources: Sources, how: Tuning, rng: np.random.Generator) -> list[Named]:
    """The problems to search and to test on, shuffled."""
    problems = sources.all_problems(None, how.progress)
    kind = ""
    if how.start == "update":
        problems = [named for named in problems if follows_previous(named)]
        kind = " of the same shape as the one before"
    if len(problems) < 2:
        raise InputError(
            f"tune needs at least two problems{kind}: some to search on, and some to test on"
        )
    return [problems[k] for k in rng.permutation(len(problems))[: 2 * _MOST_PROBLEMS]]


def _library_keywords(plan: Plan, named: Named, tol: float | None, options: Options) -> Options:
    """All that the library is passed for this problem, when it is solved with these options."""
    problem = named.problem
    tol = tol or problem.tol
    recipe = next(iter(plan.backend.recipes(problem, tol))) if isinstance(problem, QP) else Recipe()
    return dict(plan.backend.keywords(Settings(tol, tol, None, {**recipe.options, **options})))


class _Gains:
    """Times options against the usual settings, and keeps the log."""

    def __init__(self, trial: Trial, tol: float | None, on_solve: Callable[[], None]) -> None:
        self.rows: list[dict[str, Any]] = []
        self._trial = trial
        self._tol = tol
        self._on_solve = on_solve
        self._usual: dict[tuple[str, str], Solution] = {}  # by family and name

    def log_gain(self, named: Named, options: Options, afresh: bool = False) -> float:
        """The logarithm of the speed-up on one problem. It is −∞ if a verified answer is lost."""
        key = named.family, named.name
        if afresh or key not in self._usual:
            self._usual[key] = self._solve(named, {})
        usual = self._usual[key]
        if not _passed(usual):
            return float(np.log(_FAILURE)) if _passed(self._solve(named, options)) else 0.0
        # A hopeless candidate is cut short by its iterations, which spares killing the worker.
        found = self._solve(named, options, max_iter=10 * usual.iterations + 500)
        if not _passed(found):
            return -inf
        return float(np.log(whole_seconds(usual) / whole_seconds(found)))

    def note(self, stage: str, options: Options, log_gains: list[float]) -> float:
        """Add a row to the log, and return the mean of the logarithms."""
        mean = float(np.mean(log_gains))
        self.rows.append(
            {
                "stage": stage,
                "solves": len(log_gains),
                "verified": mean > -inf,
                "speedup": np.exp(mean),
                "options": options,
            }
        )
        return mean

    def _solve(self, named: Named, options: Options, max_iter: int | None = None) -> Solution:
        tol = self._tol or named.problem.tol
        plan = replace(self._trial.plan, tol=tol, options=options, max_iter=max_iter)
        solution = TimedTrial(named, self._trial._replace(plan=plan))()
        self._on_solve()
        return solution


class _Space:
    """Candidates: first an even spread of all the settings, and then changes to the best so far."""

    def __init__(self, tunable: Mapping[str, Any], rng: np.random.Generator) -> None:
        from scipy.stats import qmc

        self.tunable = tunable
        self.rng = rng
        self._spread = qmc.Halton(len(tunable), seed=rng)

    def anywhere(self) -> Options:
        return {
            name: self._value(name, u)
            for name, u in zip(self.tunable, self._spread.random()[0], strict=True)
        }

    def near(self, options: Options) -> Options:
        changed = dict(options)
        for name in map(str, self.rng.choice(list(self.tunable), self.rng.integers(1, 3))):
            changed[name] = self._value(name, self.rng.random())
            values = self.tunable[name]
            if isinstance(values, Span) and name in options:
                nearby = np.clip(options[name] * np.exp(self.rng.normal()), *values)
                changed[name] = float(f"{nearby:.2g}")
        return changed

    def _value(self, name: str, place: float) -> Any:
        values = self.tunable[name]
        if isinstance(values, Span):
            return float(f"{values.low * (values.high / values.low) ** place:.2g}")
        return values[int(place * len(values))]


class _SettingsRace(Race[int, int]):
    """Options enter one by one, and run on the problems until they fail or fall behind the leader.

    A candidate and a heat are places in `_tried` and `_problems`. The first candidate is the usual
    settings, whose time is the unit.
    """

    def __init__(self, gains: _Gains, problems: list[Named]) -> None:
        self._gains = gains
        self._problems = problems
        self._tried = [Options()]
        self._log_gains = [[0.0] * len(problems)]
        self._finishers = [0]  # those that beat the usual settings over all heats, the best first

    def entrants(self, heat: int) -> Iterable[int]:
        return [] if -inf in self._log_gains[-1] else [len(self._tried) - 1]

    def rivals(self, candidate: int) -> Iterable[int]:
        return self._finishers[:1]

    def times(self, candidate: int) -> Mapping[int, float]:
        return dict(enumerate(np.exp(np.negative(self._log_gains[candidate])).tolist()))

    def search(self, space: _Space, deadline: Deadline) -> list[Options]:
        """The best options that beat the usual settings."""
        heats = range(len(self._problems))
        for options in self._candidates(space, deadline):
            log_gains: list[float] = []
            self._tried.append(options)
            self._log_gains.append(log_gains)
            for (heat,) in self.rounds(heats, deadline):
                log_gains.append(self._gains.log_gain(self._problems[heat], options))
            mean = self._gains.note("search", options, log_gains)
            if len(log_gains) == len(heats) and mean > 0:
                self._finishers.append(len(self._tried) - 1)
                self._finishers.sort(key=lambda finisher: -np.mean(self._log_gains[finisher]))
        return [self._tried[finisher] for finisher in self._finishers[:_FINALISTS] if finisher]

    def _candidates(self, space: _Space, deadline: Deadline) -> Iterator[Options]:
        """New options, until the time is up or none is left. There is at least one."""
        exploring = deadline.share(_EXPLORING)
        repeats = 0
        while len(self._tried) == 1 or (deadline.left() > 0 and repeats < _MOST_REPEATS):
            if exploring.left() > 0 and len(self._tried) % 2 == 1:
                options = space.anywhere()
            else:
                options = space.near(self._tried[self._finishers[0]])
            if options in self._tried:
                repeats += 1
            else:
                repeats = 0
                yield options


def _timed_again(
    gains: _Gains, finalists: list[Options], problems: list[Named], deadline: Deadline
) -> list[Options]:
    """The finalists, the best first by new times, since luck has helped to choose them."""
    again: list[list[float]] = [[] for _ in finalists]
    for named in problems:
        for log_gains, options in zip(again, finalists, strict=True):
            log_gains.append(gains.log_gain(named, options))
        if deadline.left() == 0:
            break
    means = [gains.note("final", *pair) for pair in zip(finalists, again, strict=True)]
    return [finalists[place] for place in np.argsort(means)[::-1]]


def _test(
    gains: _Gains, finalists: list[Options], unseen: list[Named], deadline: Deadline
) -> tuple[Options, float]:
    """The first finalist that loses no answer on unseen problems, if its gain there is real."""
    for options in finalists:
        rounds = [[gains.log_gain(named, options, afresh=True) for named in unseen]]
        while len(rounds) < _MOST_ROUNDS and deadline.left() > 0 and -inf not in rounds[0]:
            rounds.append([gains.log_gain(named, options, afresh=True) for named in unseen])
        log_gains = np.median(rounds, axis=0).tolist()
        if gains.note("test", options, log_gains) > -inf:
            speedup = paired_ratio(log_gains, noise=2 * float(np.std(rounds, axis=0).mean()))
            return (options, speedup.value) if speedup.exceeds(_REAL_GAIN) else ({}, 1.0)
        if deadline.left() == 0:
            break
    return {}, 1.0


def _passed(solution: Solution) -> bool:
    return solution.status is Status.SOLVED or solution.certified


def _as_code(value: Any) -> str:
    """A value as Python code. A library's own enum is written with its module."""
    if hasattr(value, "name"):
        return f"{type(value).__module__.partition('.')[0]}.{value}"
    return repr(value)
