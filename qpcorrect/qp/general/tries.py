"""Solve a general QP: try, verify, refine, and try again, until an answer passes."""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from qpcorrect.qp.backend import Answer
from qpcorrect.qp.calling import CLAIMS_OF_NO_OPTIMUM, Crash
from qpcorrect.qp.general.prepared import PreparedBackend
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Solution, Status, Try
from qpcorrect.qp.verify.evidence import Evidence, plain_contradiction
from qpcorrect.qp.verify.refine import refine
from qpcorrect.qp.verify.verdict import Judged, judge
from qpcorrect.runtime.clock import NO_LIMIT, Clock

_CLAIMS_OF_SUCCESS = Status.SOLVED, Status.INACCURATE
_HOPELESS = Status.UNSUPPORTED, Status.TIME_LIMIT  # other options would not help that solver


class Tries:
    """The tries of one solve, with their time and their best answer.

    Whenever more work follows, the best answer so far is offered to `clock`. `spent` is the time
    that the caller has already put into this solve.
    """

    def __init__(
        self, problem: QP, plan: Plan, clock: Clock = NO_LIMIT, spent: float = 0.0
    ) -> None:
        self._began = perf_counter() - spent
        self._problem = problem
        self._plan = plan
        self._clock = clock
        self._log: list[Try] = []
        self._best: Judged | None = None
        self._unproved: list[Judged] = []  # claims of no optimum, neither proved nor refuted
        self._evidence: Evidence | None = None
        self._answered_at = 0.0  # seconds into the solve
        self._solver_seconds = 0.0
        self._iterations = 0
        self.answers: list[Solution] = []  # of each try, unrefined

    def run(self, start: Answer | None, kept: PreparedBackend | None = None) -> Solution:
        """Make tries until one settles the problem. A backend that was `kept` goes first."""
        contradiction = plain_contradiction(self._problem, self._plan.tol)
        if contradiction is not None:
            return self._without_a_backend(contradiction)
        began = 0.0
        try:
            for prepared, next_start in self._next_tries(start, kept):
                answer = prepared.solve(next_start)
                best = self._take(
                    answer,
                    began,
                    prepared.solver,
                    prepared.settings.options,
                    prepared.scaling.description,
                )
                if best.excess <= 1 or best.solution.certified or not self._plan.allows_retries:
                    break
                self._offer_best()
                began = self._seconds()
        except Exception as error:  # as from a later solver that does not load, or a lack of memory
            if self._best is None:
                raise
            self._note_crash(Crash.from_error(error), began)
        return self._solution()

    def go_on_from(self, verified: Solution) -> Solution:
        """The rest of a compiled try whose residuals exceed tol: the remarks, and a refinement."""
        answer = Answer(
            verified.claimed,
            verified.x,
            verified.z,
            verified.y,
            verified.z_box,
            verified.iterations,
            verified.message,
        )
        self._take(answer, began=0.0, solver=verified.solver, options={}, scaling="")
        return self._solution()

    def _next_tries(
        self, start: Answer | None, kept: PreparedBackend | None
    ) -> Iterator[tuple[PreparedBackend, Answer | None]]:
        """Each recipe, prepared and with its start, unless the earlier tries make it pointless."""
        problem = self._problem
        plan = self._plan
        if kept is not None:
            yield kept, None
        hopeless: list[str] = []
        for recipe in plan.backend.recipes(problem, plan.tol):
            if recipe.solver in hopeless:
                continue
            if recipe.continues and self.answers:
                if self.answers[-1].claimed not in _CLAIMS_OF_SUCCESS:
                    continue
                start = as_start(problem.form, self.answers[-1])
            yield PreparedBackend(problem, plan, recipe), start
            if self.answers[-1].status in _HOPELESS:
                hopeless.append(recipe.solver)
            start = None

    def _take(
        self, answer: Answer, began: float, solver: str, options: Mapping[str, Any], scaling: str
    ) -> Judged:
        """Judge the answer of a try, and refine it if need be. Returns the best so far."""
        plan = self._plan
        self._began += answer.guard_seconds
        self._answered_at = self._seconds()
        self._iterations += answer.iterations
        self._solver_seconds += answer.seconds
        judged = judge(self._problem, answer, plan.tol, solver, before_refining=plan.refine)
        if answer.status in CLAIMS_OF_NO_OPTIMUM:
            judged = Judged(self._with_proof(judged.solution, answer))
        self.answers.append(judged.solution)
        seconds = self._answered_at - began
        made = Try(solver, options, judged.solution.status, seconds, scaling, type(answer) is Crash)
        earlier_best = self._best
        best = self._note(judged, made)
        has_x = judged.excess < inf
        if not (plan.refine and has_x and (judged.excess > 1 or judged.residual > plan.tol)):
            return best

        self._offer_best()
        began = self._seconds()
        refined = refine(self._problem, answer, plan.tol, solver)
        self._answered_at = self._seconds()
        self._best = earlier_best  # the refined answer takes the place of the given one
        made = Try("refine", {}, refined.solution.status, self._answered_at - began)
        return self._note(refined, made)

    def _with_proof(self, solution: Solution, answer: Answer) -> Solution:
        """Prove or refute a claim of infeasible or unbounded. The time for that does not count."""
        paused_at = perf_counter()
        with self._clock.paused(), np.errstate(all="ignore"):
            if self._evidence is None:
                self._evidence = Evidence(self._problem, self._plan.tol)
            solution = self._evidence.settle(solution, answer)
        self._began += perf_counter() - paused_at
        return solution

    def _note(self, judged: Judged, made: Try) -> Judged:
        """Log a try, and return the best answer so far."""
        self._log.append(made)
        if self._best is None or _badness(judged) < _badness(self._best):
            self._best = judged
        if _is_unproved_claim(judged):
            self._unproved.append(judged)
            if _is_unproved_claim(self._best):
                self._best = _most_common(self._unproved)
        return self._best

    def _note_crash(self, crash: Crash, began: float) -> None:
        """Log an exception from outside a backend's solve, and name it in the best answer."""
        assert self._best is not None
        self._answered_at = self._seconds()
        seconds = self._answered_at - began
        self._log.append(Try(self._plan.solver, {}, Status.ERROR, seconds, crashed=True))
        solution = self._best.solution
        message = f"{solution.message}; then {crash.message}".removeprefix("; ")
        self._best = self._best._replace(solution=solution._replace(message=message))

    def _offer_best(self) -> None:
        if self._clock.has_parent:
            self._clock.offer(self._solution())

    def _solution(self) -> Solution:
        """The best answer so far, with the work of all tries."""
        assert self._best is not None
        return self._best.solution._replace(
            iterations=self._iterations,
            seconds=self._answered_at,
            solver_seconds=self._solver_seconds,
            strategy=self._plan.strategy_for(self._problem),
            attempts=self._log.copy(),
        )

    def _without_a_backend(self, solution: Solution) -> Solution:
        plan = self._plan
        only_try = Try(plan.solver, dict(plan.options), solution.status, self._seconds())
        return solution._replace(
            seconds=only_try.seconds,
            strategy=plan.strategy_for(self._problem),
            solver=plan.solver,
            attempts=[only_try],
        )

    def _seconds(self) -> float:
        return perf_counter() - self._began


def _badness(judged: Judged) -> tuple[bool, bool, float, float]:
    """A key that sorts answers from best to worst. All that pass are equal in their excess.

    A claim of no optimum that is neither proved nor refuted says more than a limit does.
    """
    solution = judged.solution
    has_given_up = solution.status not in (*_CLAIMS_OF_SUCCESS, *CLAIMS_OF_NO_OPTIMUM)
    return not solution.certified, has_given_up, max(judged.excess, 1.0), judged.residual


def _is_unproved_claim(judged: Judged) -> bool:
    return judged.solution.status in CLAIMS_OF_NO_OPTIMUM and not judged.solution.certified


def _most_common(claims: list[Judged]) -> Judged:
    """The first claim with the status that most of them have."""
    votes = Counter(claim.solution.status for claim in claims)
    return max(claims, key=lambda claim: votes[claim.solution.status])


def as_start(form: StandardForm, earlier: Solution) -> Answer | None:
    """The solution as a starting point, or None if it has not the shapes of this problem."""
    parts = earlier.x, earlier.z, earlier.y, earlier.z_box
    sizes = form.q.size, form.h.size, form.b.size, form.q.size
    for part, size in zip(parts, sizes, strict=True):
        if part is None or part.shape != (size,):
            return None
    return Answer(Status.SOLVED, *parts)
