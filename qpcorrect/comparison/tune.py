"""`tune`: search a solver's settings on some problems, and test the best on the others."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qpcorrect.comparison.cases.options import CASE_SETTINGS
from qpcorrect.comparison.named import Named, follows_previous
from qpcorrect.comparison.options import Tuning
from qpcorrect.comparison.ratios import paired_ratio
from qpcorrect.comparison.sources import Sources
from qpcorrect.comparison.trials import Timer, Trial, whole_seconds
from qpcorrect.compiling.background import wait_for_compiler
from qpcorrect.errors import InputError
from qpcorrect.qp.options import Recipe, Settings, Solving, Span
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.runtime.progress import progress_bar
from qpcorrect.settings import accepts, take

Options = dict[str, Any]

_MOST_PROBLEMS = 16  # to search on, and as many to test on
_EXPLORING = 0.25  # the part of the budget in which every other candidate is drawn afresh
_SEARCHING = 0.7  # the part of the budget by which the search ends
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
    plan = make_plan(Solving(how.solver, time_limit=max(how.budget / 4, 1.0)), 1.0)
    if not plan.backend.tunable:
        raise InputError(
            f"{plan.solver} declares no settings to search; osqp, piqp and clarabel do"
        )
    rng = np.random.default_rng(how.seed)
    problems = _chosen_problems(Sources(source, keywords), how, rng)
    searched = problems[::2]
    tested = problems[1::2]

    race = _Race(Trial(plan, how.start), how.tol, searched[0])
    with progress_bar(f"tuning {plan.solver}", how.budget, how.progress) as show:
        race.on_time = show
        finalists = _search(race, searched, _Space(plan.backend.tunable, rng), how.budget)
        best, speedup = _test(race, finalists, searched, tested, how.budget)
    return Tuned(
        solver=plan.solver,
        options=best,
        speedup=speedup,
        keywords=_library_keywords(plan, problems[0], how.tol, best),
        trials=pd.DataFrame(race.rows),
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


class _Finisher(NamedTuple):
    """A candidate that was timed on all the problems of the search."""

    options: Options
    log_gains: list[float]  # one a problem


class _Race:
    """Times candidates against the usual settings, and keeps the clock and the log."""

    def __init__(self, trial: Trial, tol: float | None, first: Named) -> None:
        self.trial = trial
        self.tol = tol
        self.on_time: Callable[[float], None] = lambda seconds: None
        self.rows: list[dict[str, Any]] = []
        self.usual: dict[tuple[str, str], Solution] = {}  # by family and name
        wait_for_compiler()
        self.solve(first, {})  # starts the worker, which the budget does not pay for
        self._began = monotonic()

    def seconds(self) -> float:
        spent = monotonic() - self._began
        self.on_time(spent)
        return spent

    def solve(self, named: Named, options: Options, max_iter: int | None = None) -> Solution:
        plan = replace(
            self.trial.plan, tol=self.tol or named.problem.tol, options=options, max_iter=max_iter
        )
        return Timer(named, self.trial._replace(plan=plan))()

    def log_gain(self, named: Named, options: Options, afresh: bool = False) -> float:
        """The logarithm of the speed-up on one problem. It is −∞ if a verified answer is lost."""
        key = named.family, named.name
        if afresh or key not in self.usual:
            self.usual[key] = self.solve(named, {})
        usual = self.usual[key]
        if not _passed(usual):
            return float(np.log(_FAILURE)) if _passed(self.solve(named, options)) else 0.0
        # A hopeless candidate is cut short by its iterations, which spares killing the worker.
        found = self.solve(named, options, max_iter=10 * usual.iterations + 500)
        if not _passed(found):
            return -np.inf
        return float(np.log(whole_seconds(usual) / whole_seconds(found)))

    def note(self, stage: str, options: Options, gains: list[float]) -> float:
        gain = float(np.mean(gains))
        row = {
            "stage": stage,
            "solves": len(gains),
            "verified": gain > -np.inf,
            "speedup": np.exp(gain),
        }
        self.rows.append(row | {"options": options})
        return gain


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


def _search(race: _Race, problems: list[Named], space: _Space, budget: float) -> list[Options]:
    """The best candidates. One is dropped once it fails, or falls clearly behind the leader."""
    finishers = [_Finisher({}, [0.0] * len(problems))]  # the best first
    for options in _candidates(race, space, finishers, budget):
        leader = finishers[0]
        gains = []
        for named in problems:
            gains.append(race.log_gain(named, options))
            behind = np.mean(leader.log_gains[: len(gains)]) - np.mean(gains)
            if behind > 0.4 / len(gains) ** 0.5 or race.seconds() > _SEARCHING * budget:
                break
        gain = race.note("search", options, gains)
        if len(gains) == len(problems) and gain > 0:
            finishers.append(_Finisher(options, gains))
            finishers.sort(key=lambda finisher: -np.mean(finisher.log_gains))
    return [finisher.options for finisher in finishers[:_FINALISTS] if finisher.options]


def _candidates(
    race: _Race, space: _Space, finishers: list[_Finisher], budget: float
) -> Iterator[Options]:
    """New options, until the time for the search is up or none is left. There is at least one."""
    tried = [Options()]
    repeats = 0
    while len(tried) == 1 or (race.seconds() < _SEARCHING * budget and repeats < 200):
        exploring = race.seconds() < _EXPLORING * budget and len(tried) % 2 == 1
        options = space.anywhere() if exploring else space.near(finishers[0].options)
        if options in tried:
            repeats += 1
        else:
            repeats = 0
            tried.append(options)
            yield options


def _test(
    race: _Race, finalists: list[Options], searched: list[Named], tested: list[Named], budget: float
) -> tuple[Options, float]:
    """Time the finalists again, since luck chose them too, and then the best on unseen problems.

    A finalist that loses an answer there gives way to the next.
    """
    again: list[list[float]] = [[] for _ in finalists]
    for named in searched:
        for gains, options in zip(again, finalists, strict=True):
            gains.append(race.log_gain(named, options))
        if race.seconds() > (1 + _SEARCHING) / 2 * budget:
            break
    scores = [
        race.note("final", options, gains) for options, gains in zip(finalists, again, strict=True)
    ]
    for k in np.argsort(scores)[::-1]:
        rounds = [[race.log_gain(named, finalists[k], afresh=True) for named in tested]]
        while len(rounds) < 5 and race.seconds() < budget and min(rounds[0]) > -np.inf:
            rounds.append([race.log_gain(named, finalists[k], afresh=True) for named in tested])
        gains = np.median(rounds, axis=0).tolist()
        gain = race.note("test", finalists[k], gains)
        if gain > -np.inf:
            speedup = paired_ratio(gains, noise=2 * float(np.std(rounds, axis=0).mean()))
            return (finalists[k], speedup.value) if speedup.exceeds(_REAL_GAIN) else ({}, 1.0)
        if race.seconds() > budget:
            break
    return {}, 1.0


def _passed(solution: Solution) -> bool:
    return solution.status is Status.SOLVED or solution.certified


def _as_code(value: Any) -> str:
    """A value as Python code. A library's own enum is written with its module."""
    if hasattr(value, "name"):
        return f"{type(value).__module__.partition('.')[0]}.{value}"
    return repr(value)
