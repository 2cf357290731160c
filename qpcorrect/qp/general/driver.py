"""Drive a backend on a general QP: try, verify, refine, and try again, until an answer passes."""

from collections.abc import Iterable, Mapping
from time import perf_counter
from typing import Any

import numpy as np

from qpcorrect.arrays import EPS
from qpcorrect.qp.backend import Answer, Recipe, Settings
from qpcorrect.qp.general.evidence import Evidence
from qpcorrect.qp.general.refine import refine
from qpcorrect.qp.general.scaling import choose_scaling
from qpcorrect.qp.general.single_try import tolerances, try_once
from qpcorrect.qp.general.verify import Judged, judge
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.registry import installed_backend
from qpcorrect.qp.solution import Solution, Status, Try
from qpcorrect.runtime.serving import off_the_clock, offer

_CLAIMS = Status.INFEASIBLE, Status.UNBOUNDED
_HOPELESS = (
    Status.UNSUPPORTED,
    Status.TIME_LIMIT,
)  # other settings of the same solver would not help


def solve_general(
    problem: QP, plan: Plan, previous: Solution | None, survey: object = None
) -> Solution:
    tries = Tries(problem, plan)
    if contradiction := plain_contradiction(problem, plan.tol):
        return contradiction._replace(
            seconds=tries.seconds(), strategy=tries.strategy, solver=plan.solver
        )
    return tries.run(
        plan.backend.recipes(problem, plan.tol), previous and _as_start(problem.form, previous)
    )


class Tries:
    """The tries of one solve, with their clock and their best answer."""

    def __init__(self, problem: QP, plan: Plan, spent: float = 0.0) -> None:
        self._began = perf_counter() - spent
        self.problem, self.plan, self.strategy = problem, plan, plan.strategy_for(problem)
        self.log: list[Try] = []
        self.best: Judged | None = None
        self.last: Solution | None = None
        self._answered_at, self._solver_seconds, self._iterations = 0.0, 0.0, 0
        self._evidence: Evidence | None = None

    def seconds(self) -> float:
        return perf_counter() - self._began

    def run(self, recipes: Iterable[Recipe], start: Answer | None) -> Solution:
        plan = self.plan
        hopeless: list[str] = []
        users_way = bool(plan.options or plan.defaults)
        for recipe in recipes:
            if recipe.solver in hopeless:
                continue
            if recipe.continues and self.last is not None:
                if self.last.claimed not in (Status.SOLVED, Status.INACCURATE):
                    continue
                start = _as_start(self.problem.form, self.last)
            if self.best is not None:
                offer(self.solution)
            status = self._try(as_the_user_says(recipe, plan) if users_way else recipe, start)
            if self.is_settled or users_way or plan.max_iter is not None:
                break
            hopeless += [recipe.solver] * (status in _HOPELESS)
            start = None
        return self.solution()

    @property
    def is_settled(self) -> bool:
        return self.best is not None and (self.best.excess <= 1 or self.best.solution.certified)

    def solution(self) -> Solution:
        """The best answer so far, with the work of all tries."""
        assert self.best is not None
        return self.best.solution._replace(
            iterations=self._iterations,
            seconds=self._answered_at,
            solver_seconds=self._solver_seconds,
            strategy=self.strategy,
            attempts=self.log[:],
        )

    def _try(self, recipe: Recipe, start: Answer | None) -> Status:
        problem, plan, began = self.problem, self.plan, self.seconds()
        backend = installed_backend(recipe.solver) if recipe.solver else plan.backend
        scaling = choose_scaling(problem, recipe, plan.tol)
        settings = Settings(
            *tolerances(problem, scaling, plan.tol), plan.max_iter, recipe.options, plan.defaults
        )
        answer = try_once(problem, backend, scaling, settings, self.strategy == "lazy", start)
        return self.add(
            answer, recipe.solver or plan.solver, recipe.options, began, scaling.description
        )

    def add(
        self, answer: Answer, solver: str, options: Mapping[str, Any], began: float, scaling: str
    ) -> Status:
        """Judge a try that started at `began` on this clock, and refine it if the plan says so."""
        problem, tol = self.problem, self.plan.tol
        self._answered_at = self.seconds()
        self._iterations += answer.iterations
        self._solver_seconds += answer.seconds
        judged = judge(problem, answer, tol, solver)
        if answer.status in _CLAIMS:
            judged = Judged(self._settled(judged.solution, answer))
        self._note(
            judged, Try(solver, options, judged.solution.status, self._answered_at - began, scaling)
        )
        self.last = judged.solution
        if (
            self.plan.refine
            and judged.excess < np.inf
            and (judged.excess > 1 or judged.residual > tol)
        ):
            offer(self.solution)
            began, refined = self.seconds(), refine(problem, judged, tol)
            self._answered_at = self.seconds()
            self._note(
                refined, Try("refine", {}, refined.solution.status, self._answered_at - began)
            )
        return judged.solution.status

    def _note(self, judged: Judged, made: Try) -> None:
        self.log.append(made)
        if self.best is None or _rank(judged) < _rank(self.best):
            self.best = judged

    def _settled(self, solution: Solution, answer: Answer) -> Solution:
        paused_at = perf_counter()
        with off_the_clock(), np.errstate(all="ignore"):
            self._evidence = self._evidence or Evidence(self.problem, self.plan.tol)
            solution = self._evidence.settle(solution, answer)
        self._began += perf_counter() - paused_at
        return solution


def as_the_user_says(recipe: Recipe, plan: Plan) -> Recipe:
    """A first try with the user's options, whose meaning a change of scale would alter."""
    return recipe._replace(
        options=plan.options if plan.defaults else {**recipe.options, **plan.options},
        lifts_tiny=False,
        unit_rows=recipe.unit_rows and not plan.defaults,
    )


def _rank(judged: Judged) -> tuple[bool, float, float]:
    """Answers sort from best to worst by this."""
    return not judged.solution.certified, max(judged.excess, 1.0), judged.residual


def _as_start(form: StandardForm, previous: Solution) -> Answer | None:
    parts = previous.x, previous.z, previous.y, previous.z_box
    sizes = form.q.size, form.h.size, form.b.size, form.q.size
    fits = all(p is not None and p.shape == (size,) for p, size in zip(parts, sizes, strict=True))
    return Answer(Status.SOLVED, *parts) if fits else None


def plain_contradiction(problem: QP, tol: float) -> Solution | None:
    """``infeasible``, if bounds cross, or a row of zeros is not met, by more than `tol` allows."""
    sizes, form = problem.sizes, problem.form
    if max(sizes.crossing, sizes.zero_row_violation) <= tol:
        return None
    z, y = np.where(problem.G_sizes[0] == 0, -form.h, 0.0), form.b * (problem.A_sizes[0] == 0)
    z, y = np.where(z > tol, 1.0, 0.0), -np.sign(y) * (np.abs(y) > tol)
    crossed = problem.crossed_bounds
    crossed = crossed[(form.lb - form.ub)[crossed] > 2 * tol + 8 * EPS * np.abs(form.lb[crossed])]
    if z.any() or y.any():
        name, rows = ("G", z) if z.any() else ("A", y)
        message = f"row {np.flatnonzero(rows)[0]} of {name} is zero, and is not met"
    elif crossed.size:
        message = f"lb exceeds ub for variable {crossed[0]}"
    else:
        return None
    claim, z_box = Status.INFEASIBLE, np.zeros(form.q.size)
    return Solution(claim, claim, None, z, y, z_box, certified=True, message=message)
