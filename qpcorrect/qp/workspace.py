"""`Workspace`: set a QP up once, and solve it again and again with other vectors."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.dispatch import dispatch
from qpcorrect.qp.formats.models import as_problem
from qpcorrect.qp.general.prepared import PreparedBackend
from qpcorrect.qp.general.tries import Tries
from qpcorrect.qp.options import Solving
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.precompile import precompile
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution
from qpcorrect.runtime.clock import NO_LIMIT, Clock
from qpcorrect.runtime.threads import serial_blas_for
from qpcorrect.settings import accepts


class Workspace:
    """A QP whose vectors change, as in a control loop. The solver keeps its factors and iterate.

    Every answer is verified. If one fails, the solver's usual tries follow from scratch, and
    `attempts` shows them. A solution's `seconds` include the updates since the last solve.
    quadprog, which runs in another process since it may hang, keeps nothing.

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
        problem = as_problem(problem)
        if not isinstance(problem, QP):
            raise InputError("a Workspace takes a general QP; for corrections, use a Corrector")
        settings = Solving(solver, max_iter=max_iter, options=options)
        self._open(problem, make_plan(settings, tol, refine))

    @classmethod
    def planned(cls, problem: QP, plan: Plan) -> "Workspace":
        """A workspace for a plan that has been checked already."""
        workspace = object.__new__(cls)
        workspace._open(problem, plan)
        return workspace

    def _open(self, problem: QP, plan: Plan) -> None:
        precompile(plan, "general")
        self.problem = problem
        self._plan = plan
        self._prepared: PreparedBackend | None = None
        # The form that `_prepared` fits. A QP gets a new one when it is changed other than here.
        self._prepared_form = problem.form
        self._update_seconds = 0.0

    @accepts()
    def update(
        self, *, q: Any = None, h: Any = None, b: Any = None, lb: Any = None, ub: Any = None
    ) -> None:
        """Replace some of the vectors. If one is refused, none is replaced."""
        began = perf_counter()
        before = self.problem
        self.problem = before.with_vectors(q=q, h=h, b=b, lb=lb, ub=ub)
        if before.form is self._prepared_form and _has_same_constraints(before, self.problem):
            self._prepared_form = self.problem.form
        self._update_seconds += perf_counter() - began

    def solve(self) -> Solution:
        """Solve the QP as it now stands."""
        return self._solve(NO_LIMIT)

    def _is_set_up(self) -> bool:
        """Whether the next solve can use the set-up of the last."""
        return self._prepared is not None and self.problem.form is self._prepared_form

    def _solve(self, clock: Clock) -> Solution:
        problem = self.problem.checked()
        plan = self._plan
        if plan.backend.abilities.may_hang:
            return dispatch(problem, plan)
        tries = Tries(problem, plan, clock, spent=self._update_seconds)
        self._update_seconds = 0.0
        prepared = self._prepared
        self._prepared = None  # a solve that fails or is interrupted may leave it in any state
        with serial_blas_for(problem.n_variables + problem.n_constraints):
            if prepared is None or problem.form is not self._prepared_form:
                first_recipe = next(iter(plan.backend.recipes(problem, plan.tol)))
                prepared = PreparedBackend(problem, plan, first_recipe, keeps_set_up=True)
                self._prepared_form = problem.form
            solution = tries.run(None, prepared)
        if len(tries.answers) == 1 and tries.answers[0].x is not None:
            self._prepared = prepared
        return solution


def _has_same_constraints(before: QP, after: QP) -> bool:
    """Whether the same entries of h, lb and ub are infinite, and so switched off."""
    old = before.sizes
    new = after.sizes
    if old.idle_rows != new.idle_rows:
        return False
    if old.lower_bounds != new.lower_bounds or old.upper_bounds != new.upper_bounds:
        return False
    none_or_all = 0, after.n_variables
    if new.idle_rows == 0 and new.lower_bounds in none_or_all and new.upper_bounds in none_or_all:
        return True
    for name in "h", "lb", "ub":
        was = getattr(before.form, name)
        now = getattr(after.form, name)
        if was is not now and np.isinf(was).tobytes() != np.isinf(now).tobytes():
            return False
    return True
