"""The backend that calls Clarabel."""

from time import perf_counter

import clarabel
import numpy as np

from qpcorrect.qp.backend import Answer, Session
from qpcorrect.qp.options import Settings, Span
from qpcorrect.qp.problem import StandardForm

from ..common.adapter import CappingAdapter, abilities_of, read_status
from ..common.forms import Changes, Conic, upper_triangle
from . import CLARABEL


class Clarabel(CappingAdapter):
    _record = CLARABEL
    package = CLARABEL.distribution
    abilities = abilities_of(CLARABEL, sparse=True)
    tunable = {
        "equilibrate_enable": [False, True],
        "iterative_refinement_enable": [False, True],
        "max_step_fraction": [0.95, 0.99, 0.999],
        "static_regularization_constant": Span(1e-12, 1e-7),
    }

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        return self.set_up(problem, settings)(problem)

    def set_up(self, problem: StandardForm, settings: Settings) -> Session:
        conic = Conic(problem)
        options = {"verbose": False} | CLARABEL.options(settings)
        clarabel_settings = clarabel.DefaultSettings()
        for name, value in options.items():
            setattr(clarabel_settings, name, value)
        rhs = conic.rhs(problem)
        equalities = problem.b.size
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(rhs.size - equalities)]
        solver = clarabel.DefaultSolver(
            upper_triangle(problem.P), problem.q, conic.rows, rhs, cones, clarabel_settings
        )
        changes = Changes(problem)
        is_first = True

        def solve(new: StandardForm) -> Answer:
            nonlocal is_first
            began = perf_counter()
            if any(changes.since_last(new)):
                solver.update(q=new.q, b=conic.rhs(new))
            result = solver.solve()
            # Its own clock counts the set-up again in every solve.
            seconds = result.solve_time if is_first else perf_counter() - began
            is_first = False
            status = read_status(result.status)
            answer = conic.answer(new, status, np.array(result.x), np.array(result.z))
            answer.iterations = result.iterations
            answer.seconds = seconds
            answer.message = str(result.status)
            return answer

        return solve
