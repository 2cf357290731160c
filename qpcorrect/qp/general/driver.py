"""Drive a backend on a general QP."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from qpcorrect.arrays import dense
from qpcorrect.qp.backend import Answer, Settings
from qpcorrect.qp.calling import call_backend, succeeded
from qpcorrect.qp.general.scaling import UnitRows, unit_rows
from qpcorrect.qp.general.verify import verify
from qpcorrect.qp.plan import Plan
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.rounds import solve_in_rounds
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.runtime.memory import memory_shortage

_DENSE_COPIES = 5  # the matrices themselves, their scaled form, and a solver's factors


def solve_general(
    problem: QP, plan: Plan, previous: Solution | None, survey: object = None
) -> Solution:
    strategy = plan.strategy_for(problem)
    start = _start(problem.form, previous) if plan.backend.abilities.warm_start else None
    began = perf_counter()
    answer = _refusal(problem, plan)
    if answer is None:
        form = problem.form
        if problem.is_sparse and not plan.backend.abilities.sparse:
            form = StandardForm(
                dense(form.P), form.q, dense(form.G), form.h, dense(form.A), *form[5:]
            )
        answer = (_lazy if strategy == "lazy" else _direct)(form, plan, start)
    return verify(problem, answer, plan.tol, perf_counter() - began, strategy)


def _start(form: StandardForm, previous: Solution | None) -> Answer | None:
    if previous is None:
        return None
    parts = previous.x, previous.z, previous.y, previous.z_box
    sizes = form.q.size, form.h.size, form.b.size, form.q.size
    fits = all(p is not None and p.shape == (size,) for p, size in zip(parts, sizes, strict=True))
    return Answer(Status.SOLVED, *parts) if fits else None


def _refusal(problem: QP, plan: Plan) -> Answer | None:
    """The answer, where no backend needs to be asked."""
    n = problem.n_variables
    if problem.crossed_bounds.size:
        message = f"lb exceeds ub for variable {problem.crossed_bounds[0]}"
        return Answer(Status.INFEASIBLE, message=message)
    if not plan.backend.abilities.sparse:
        size = 8.0 * _DENSE_COPIES * n * (n + problem.n_constraints)
        if shortage := memory_shortage(size, "the dense form"):
            return Answer(Status.UNSUPPORTED, message=shortage)
    return None


def _direct(form: StandardForm, plan: Plan, start: Answer | None) -> Answer:
    if "general" in plan.backend.abilities.unscaled:
        return _call(form, plan, plan.tol, start)
    G, A = unit_rows(form.G, form.h), unit_rows(form.A, form.b)
    if contradiction := _violated_zero_row(form, G, A, plan.tol):
        return contradiction
    if start is not None:
        start = Answer(start.status, start.x, G.scale(start.z), A.scale(start.y), start.z_box)
    scaled = StandardForm(form.P, form.q, G.matrix, G.rhs, A.matrix, A.rhs, form.lb, form.ub)
    answer = _call(scaled, plan, plan.tol / max(1.0, G.longest, A.longest), start)
    answer.z, answer.y = G.unscale(answer.z, form.h.size), A.unscale(answer.y, form.b.size)
    return answer


def _call(form: StandardForm, plan: Plan, primal_tol: float, start: Answer | None) -> Answer:
    settings = Settings(primal_tol, plan.tol, plan.max_iter, plan.options)
    n = form.q.shape
    return call_backend(
        plan.backend.solve, form, settings, start, x=n, z=form.h.shape, y=form.b.shape, z_box=n
    )


def _violated_zero_row(form: StandardForm, G: UnitRows, A: UnitRows, tol: float) -> Answer | None:
    """A row of zeros that its right-hand rhs contradicts is its own certificate."""
    for name, rows, rhs in (("z", G, form.h), ("y", A, form.b)):
        if rows.kept.size < rhs.size:
            violation = -rhs if name == "z" else np.abs(rhs)
            violation[rows.kept] = 0.0
            if violation[row := int(violation.argmax())] > tol:
                certificate = np.zeros(rhs.size)
                certificate[row] = -np.sign(rhs[row])
                message = f"row {row} of {'G' if name == 'z' else 'A'} is zero, and is not met"
                answer = Answer(Status.INFEASIBLE, message=message)
                setattr(answer, name, certificate)
                return answer
    return None


def _lazy(form: StandardForm, plan: Plan, start: Answer | None) -> Answer:
    """Keep the equalities and the bounds, and add the rows of G that are violated, in rounds."""
    working = np.zeros(form.h.size, bool) if start is None or start.z is None else start.z > 0

    def solve_round(last: Answer | None, max_iter: int | None) -> Answer:
        rows, z = np.flatnonzero(working), np.zeros(form.h.size)
        warm = (
            replace(last, z=last.z[rows])
            if last and succeeded(last) and last.z is not None
            else None
        )
        answer = _direct(
            form._replace(G=form.G[rows], h=form.h[rows]), replace(plan, max_iter=max_iter), warm
        )
        z[rows] = 0.0 if answer.z is None else answer.z
        return replace(answer, z=z)

    def add_violated(answer: Answer) -> bool:
        missing = ~working & (answer.status is not Status.INFEASIBLE)  # they may keep x bounded
        if succeeded(answer):
            missing &= form.G @ answer.x - form.h > plan.tol / 2
        working[missing] = True
        return bool(missing.any())

    return solve_in_rounds(solve_round, add_violated, start, plan.max_iter)
