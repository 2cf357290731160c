"""The backend that calls SCS."""

import numpy as np
import scs
from scipy import sparse

from qpcorrect.qp.backend import Answer, Session
from qpcorrect.qp.options import Settings, Span
from qpcorrect.qp.problem import StandardForm

from ..common.adapter import CappingAdapter, abilities_of, read_status
from ..common.forms import Changes, Conic, upper_triangle
from ..common.quiet import silenced
from . import SCS


class Scs(CappingAdapter):
    _record = SCS
    package = SCS.distribution
    abilities = abilities_of(SCS, sparse=True)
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
        conic = Conic(problem)
        rows = conic.rows
        rhs = conic.rhs(problem)
        unconstrained = rhs.size == 0
        if unconstrained:  # SCS insists on a constraint, so it gets 0 ≤ 1
            rows = sparse.csc_matrix((1, problem.q.size))
            rhs = np.ones(1)
        data = {"P": upper_triangle(problem.P), "c": problem.q, "A": rows, "b": rhs}
        cones = {"z": problem.b.size, "l": rhs.size - problem.b.size}  # zero, and non-negative
        options = {"verbose": False} | SCS.options(settings)
        with silenced():
            solver = scs.SCS(data, cones, **options)
        changes = Changes(problem)
        is_first = True

        def solve(new: StandardForm) -> Answer:
            nonlocal is_first
            with silenced():
                if any(changes.since_last(new)):
                    new_rhs = rhs if unconstrained else conic.rhs(new)
                    solver.update(b=new_rhs, c=new.q)
                result = solver.solve()
            info = result["info"]
            answer = conic.answer(new, read_status(info["status"]), result["x"], result["y"])
            answer.iterations = info["iter"]
            answer.message = info["status"]
            set_up_time = info["setup_time"] if is_first else 0.0  # it is reported again each time
            is_first = False
            answer.seconds = (set_up_time + info["solve_time"]) / 1000  # from milliseconds
            return answer

        return solve
