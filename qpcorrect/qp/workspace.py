"""`Workspace`: set a QP up once, and solve it again and again with other vectors."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.backend import Answer, Session, Settings
from qpcorrect.qp.calling import call_backend
from qpcorrect.qp.dispatch import dispatch, precompile
from qpcorrect.qp.formats.models import as_problem
from qpcorrect.qp.general.driver import Tries, as_the_user_says, plain_contradiction
from qpcorrect.qp.general.scaling import AS_GIVEN, choose_scaling
from qpcorrect.qp.general.single_try import refusal, tolerances
from qpcorrect.qp.options import Solving
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.registry import installed_backend
from qpcorrect.qp.solution import Solution
from qpcorrect.runtime.threads import serial_blas_for
from qpcorrect.settings import accepts


class Workspace:
    """A QP whose vectors change, as in a control loop. The solver keeps its factors and iterate.

    Every answer is verified. If one fails, the solver's usual tries follow from scratch, and
    `attempts` shows them. A solution's `seconds` include the updates since the last solve.

    >>> workspace = qc.Workspace(qc.QP([[1]], [0], ub=[1]), solver="osqp", tol=1e-6)
    >>> for q in -0.5, -2:
    ...     workspace.update(q=[q])
    ...     print(workspace.solve().x.round(4))
    [0.5]
    [1.]
    """

    @accepts()
    def __init__(
        self,
        problem: Any,
        solver: str = "auto",
        *,
        tol: float = QP.tol,
        max_iter: int | None = None,
        options: Mapping[str, Any] | None = None,
        refine: bool | None = None,
    ) -> None:
        if not isinstance(problem := as_problem(problem), QP):
            raise InputError("a Workspace takes a general QP; for corrections, use a Corrector")
        self._open(
            problem, make_plan(Solving(solver, max_iter=max_iter, options=options), tol, refine)
        )

    @classmethod
    def planned(cls, problem: QP, plan: Plan) -> "Workspace":
        """A workspace for a plan that has been checked already."""
        workspace = object.__new__(cls)
        workspace._open(problem, plan)
        return workspace

    def _open(self, problem: QP, plan: Plan) -> None:
        precompile(plan.backend, "general", False, plan.refine)
        self.problem, self._plan = problem, plan
        self._kept: _Kept | None = None
        self._updating = 0.0  # seconds

    @accepts()
    def update(
        self, *, q: Any = None, h: Any = None, b: Any = None, lb: Any = None, ub: Any = None
    ) -> None:
        """Replace some of the vectors. If one is refused, none is replaced."""
        began, before = perf_counter(), self.problem
        self.problem = now = before.with_vectors(q=q, h=h, b=b, lb=lb, ub=ub)
        if self._kept and not _same_pattern(before, now):
            self._kept = None
        self._updating += perf_counter() - began

    def solve(self) -> Solution:
        """Solve the QP as it now stands."""
        problem, plan = self.problem, self._plan
        if plan.backend.abilities.may_hang or plain_contradiction(problem, plan.tol):
            return dispatch(problem, plan)
        with serial_blas_for(problem.n_variables + problem.n_constraints):
            tries, self._updating = Tries(problem, plan, spent=self._updating), 0.0
            kept = self._kept = self._kept or _Kept(problem, plan)
            tries.add(
                kept.solve(problem),
                kept.solver,
                kept.settings.options,
                0.0,
                kept.scaling.description,
            )
            if tries.is_settled or plan.options or plan.defaults or plan.max_iter:
                self._kept = kept if tries.last and tries.last.x is not None else None
                return tries.solution()
            self._kept = None
            return tries.run(plan.backend.recipes(problem, plan.tol), None)


class _Kept:
    """A backend's session for its first recipe, with the scaling that it was set up in."""

    def __init__(self, problem: QP, plan: Plan) -> None:
        recipe = next(iter(plan.backend.recipes(problem, plan.tol)))
        recipe = as_the_user_says(recipe, plan) if plan.options or plan.defaults else recipe
        self.solver = recipe.solver or plan.solver
        self.backend = installed_backend(recipe.solver) if recipe.solver else plan.backend
        self.scaling = choose_scaling(problem, recipe, plan.tol)
        self.settings = Settings(
            *tolerances(problem, self.scaling, plan.tol),
            plan.max_iter,
            recipe.options,
            plan.defaults,
        )
        self.refused = refusal(problem, self.backend)
        as_dense = problem.is_sparse and not self.backend.abilities.sparse and not self.refused
        self.matrices = self.scaling.matrices(problem.form, as_dense)
        self.as_given = self.scaling is AS_GIVEN and not as_dense
        n, m, k = problem.form.q.shape, self.matrices.G.shape[:1], self.matrices.A.shape[:1]
        self.shapes = {"x": n, "z": m, "y": k, "z_box": n, "ray": n}
        self.session: Session | None = None

    def solve(self, problem: QP) -> Answer:
        if self.refused:
            return self.refused
        form = problem.form
        if problem.sizes.crossing or not self.as_given:
            form = self.scaling.vectors(problem, self.matrices)
        answer = call_backend(self._call, form, self.settings, None, **self.shapes)
        return answer if self.scaling is AS_GIVEN else self.scaling.back(answer)

    def _call(self, form: StandardForm, settings: Settings, start: object) -> Answer:
        self.session = self.session or self.backend.set_up(form, settings)
        return self.session(form)


def _same_pattern(before: QP, now: QP) -> bool:
    """Whether the same constraints are switched on."""
    old, new, n = before.sizes, now.sizes, now.n_variables
    if (old.idle_rows, old.lower_bounds, old.upper_bounds) != (
        new.idle_rows,
        new.lower_bounds,
        new.upper_bounds,
    ):
        return False
    if not new.idle_rows and new.lower_bounds in (0, n) and new.upper_bounds in (0, n):
        return True
    pairs = (
        (before.form.h, now.form.h),
        (before.form.lb, now.form.lb),
        (before.form.ub, now.form.ub),
    )
    return all(a is b or np.isinf(a).tobytes() == np.isinf(b).tobytes() for a, b in pairs)
