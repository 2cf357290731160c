"""Clarabel, an interior-point method on a homogeneous embedding."""

import clarabel
import numpy as np

from qpcorrect.qp.backend import Abilities, Answer, Session, Settings, Span
from qpcorrect.qp.problem import StandardForm

from .common.advice import library_options
from .common.distant_rows import CappingBackend
from .common.library import Changes, Conic, upper_triangle
from .common.statuses import read_status


def _option_names() -> tuple[str, ...]:
    defaults = clarabel.DefaultSettings()
    public = [name for name in dir(defaults) if not name.startswith("_")]
    return tuple(name for name in public if not callable(getattr(defaults, name)))


class Clarabel(CappingBackend):
    package = library = "clarabel"
    abilities = Abilities(
        sparse=True,
        lazy=("batch", "kronecker"),
        options=_option_names(),
        probe_options=True,
    )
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
        options = {"verbose": False} | library_options("clarabel", settings)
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

        def solve(new: StandardForm) -> Answer:
            if any(changes.since_last(new)):
                solver.update(q=new.q, b=conic.rhs(new))
            result = solver.solve()
            status = read_status(result.status)
            answer = conic.answer(new, status, np.array(result.x), np.array(result.z))
            answer.iterations = result.iterations
            answer.seconds = result.solve_time
            answer.message = str(result.status)
            return answer

        return solve
