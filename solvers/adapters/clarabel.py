"""Clarabel, an interior-point method on a homogeneous embedding."""

import clarabel
import numpy as np

from qpcorrect.qp.backend import Abilities, Answer, Session, Settings, Span
from qpcorrect.qp.problem import StandardForm

from .common.advice import keywords_of
from .common.distant_rows import CappingBackend
from .common.library import Changes, Conic, upper_triangle
from .common.statuses import read_status

_DEFAULTS = clarabel.DefaultSettings()


class Clarabel(CappingBackend):
    package = library = "clarabel"
    abilities = Abilities(
        sparse=True,
        lazy=("batch", "kronecker"),
        options=tuple(
            n for n in dir(_DEFAULTS) if n[0] != "_" and not callable(getattr(_DEFAULTS, n))
        ),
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
        conic, own = Conic(problem), clarabel.DefaultSettings()
        for name, value in ({"verbose": False} | keywords_of("clarabel", settings)).items():
            setattr(own, name, value)
        rhs, equalities = conic.rhs(problem), problem.b.size
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(rhs.size - equalities)]
        solver = clarabel.DefaultSolver(
            upper_triangle(problem.P), problem.q, conic.rows, rhs, cones, own
        )
        changes = Changes(problem)

        def solve(new: StandardForm) -> Answer:
            if any(changes.cost_rows_bounds(new)):
                solver.update(q=new.q, b=conic.rhs(new))
            found = solver.solve()
            answer = conic.answer(
                new, read_status(found.status), np.array(found.x), np.array(found.z)
            )
            answer.iterations, answer.seconds = found.iterations, found.solve_time
            answer.message = str(found.status)
            return answer

        return solve
