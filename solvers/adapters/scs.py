"""SCS, a splitting method on a homogeneous embedding."""

import numpy as np
import scs
from scipy import sparse

from qpcorrect.qp.backend import Abilities, Answer, Session, Settings, Span
from qpcorrect.qp.problem import StandardForm

from .common.advice import keywords_of
from .common.distant_rows import CappingBackend
from .common.library import Changes, Conic, upper_triangle
from .common.quiet import silenced
from .common.statuses import read_status


class Scs(CappingBackend):
    package = library = "scs"
    abilities = Abilities(sparse=True, lazy=("batch", "kronecker"), probe_options=True)
    tunable = {
        "scale": Span(1e-3, 1e2),
        "rho_x": Span(1e-8, 1e-2),
        "alpha": [1.0, 1.5, 1.8],
        "acceleration_lookback": [0, 5, 10, 20],
        "normalize": [False, True],
    }

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        return self.set_up(problem, settings)(problem)

    def set_up(self, problem: StandardForm, settings: Settings) -> Session:
        conic, keywords = Conic(problem), {"verbose": False} | keywords_of("scs", settings)
        rows, rhs, changes = conic.rows, conic.rhs(problem), Changes(problem)
        if free := rhs.size == 0:  # it insists on a constraint
            rows, rhs = sparse.csc_matrix((1, problem.q.size)), np.ones(1)
        data = {"P": upper_triangle(problem.P), "c": problem.q, "A": rows, "b": rhs}
        with silenced():
            solver = scs.SCS(
                data, {"z": problem.b.size, "l": rhs.size - problem.b.size}, **keywords
            )

        def solve(new: StandardForm) -> Answer:
            with silenced():
                if any(changes.cost_rows_bounds(new)):
                    solver.update(b=rhs if free else conic.rhs(new), c=new.q)
                found = solver.solve()
            info = found["info"]
            answer = conic.answer(new, read_status(info["status"]), found["x"], found["y"])
            answer.iterations, answer.message = info["iter"], info["status"]
            answer.seconds = (info["setup_time"] + info["solve_time"]) / 1000
            return answer

        return solve
