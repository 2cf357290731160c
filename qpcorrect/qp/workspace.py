"""`Workspace`: set a QP up once, and solve it again and again with other data."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

from qpcorrect.arrays import FLOAT, Array
from qpcorrect.errors import InputError
from qpcorrect.qp.dispatch import dispatch
from qpcorrect.qp.formats.models import as_problem
from qpcorrect.qp.general.dense import is_finite
from qpcorrect.qp.general.one_call import OneCall, suits_one_call
from qpcorrect.qp.general.prepared import PreparedBackend
from qpcorrect.qp.general.tries import Tries
from qpcorrect.qp.options import Solving
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.precompile import precompile_for
from qpcorrect.qp.problem import QP, VECTORS, StandardForm
from qpcorrect.qp.solution import Solution
from qpcorrect.runtime.clock import NO_LIMIT, Clock
from qpcorrect.runtime.threads import serial_blas_for
from qpcorrect.settings import accepts


class Workspace:
    """A QP whose data change, as in a control loop. The solver keeps its factors and iterate.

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

    _problem: QP
    _parts: list[Array] | None  # while they are ahead of `_problem`, since making a QP takes long
    _prepared: PreparedBackend | None
    _one_call: OneCall | None
    # The forms that those two fit. A QP gets a new one when it is changed other than here.
    _prepared_form: StandardForm | None
    _one_call_form: StandardForm | None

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
        precompile_for(problem, plan)
        self._plan = plan
        self._prepared = None
        self._update_seconds = 0.0
        self.problem = problem

    @property
    def problem(self) -> QP:
        """The QP as it now stands."""
        if self._parts is not None:
            old = self._problem.form
            vectors = {
                name: part
                for name, part, before in zip(old._fields, self._parts, old, strict=True)
                if name in VECTORS and part is not before
            }
            self._follow(self._problem.with_vectors(**vectors))
            self._parts = None
        return self._problem

    @problem.setter
    def problem(self, problem: QP) -> None:
        self._problem = problem
        self._parts = self._prepared_form = self._one_call = self._one_call_form = None

    @accepts()
    def update(
        self,
        *,
        q: Any = None,
        h: Any = None,
        b: Any = None,
        lb: Any = None,
        ub: Any = None,
        P: Any = None,
        G: Any = None,
        A: Any = None,
    ) -> None:
        """Replace some of the parts. If one is refused, none is replaced.

        New matrices go through the library's own update, if it has one and they have their entries
        in the same places. Otherwise the solver is set up again.
        """
        began = perf_counter()
        if P is not None or G is not None or A is not None:
            changed = self.problem.with_parts(P=P, q=q, G=G, h=h, A=A, b=b, lb=lb, ub=ub)
            self._follow(changed, has_new_matrices=True)
        elif self._one_call is None or not self._take_plain_vectors(
            (None, q, None, h, None, b, lb, ub)
        ):
            self._follow(self.problem.with_vectors(q=q, h=h, b=b, lb=lb, ub=ub))
        self._update_seconds += perf_counter() - began

    def solve(self) -> Solution:
        """Solve the QP as it now stands."""
        return self._solve(NO_LIMIT)

    def _take_plain_vectors(self, given: tuple[Any, ...]) -> bool:
        """Put copies of the given parts into `_parts`, if all are finite arrays of floats."""
        if self._parts is None:
            self._problem = self._problem.checked()._copy()  # its owner's assignments stay theirs
        parts = [*(self._parts or self._problem.form)]
        for place, vector in enumerate(given):
            if vector is None:
                continue
            if type(vector) is not np.ndarray or vector.shape != parts[place].shape:
                return False
            parts[place] = vector.copy()
            if vector.dtype is not FLOAT or not is_finite(parts[place]):
                return False
        self._parts = parts
        return True

    def _follow(self, changed: QP, has_new_matrices: bool = False) -> None:
        """Go on to a changed problem, with as much of the set-up as still fits."""
        before = self._problem
        prepared = self._prepared
        has_same_shape = not has_new_matrices or changed.shares_shape(before)
        fits = (
            prepared is not None
            and before.form is self._prepared_form
            and has_same_shape
            and _has_same_constraints(before, changed)
            and (not has_new_matrices or prepared.take_matrices(changed))
        )
        self._problem = changed
        self._prepared_form = changed.form if fits else None
        if has_same_shape and before.form is self._one_call_form and not changed.is_sparse:
            self._one_call_form = changed.form

    def _is_set_up(self) -> bool:
        """Whether the next solve can use the set-up of the last."""
        form = self._problem.form
        return form is self._one_call_form or (
            self._prepared is not None and form is self._prepared_form
        )

    def _solve(self, clock: Clock) -> Solution:
        began = perf_counter() - self._update_seconds
        self._update_seconds = 0.0
        # The compiled call checks the parts itself, so one that was changed in place is noticed.
        problem = self._problem if self._parts else self._problem.checked()
        if problem.form is not self._one_call_form:
            self._one_call = self._one_call_form = None
            if suits_one_call(problem, self._plan):
                self._one_call = OneCall(self._plan, problem.form, keeps_set_up=True)
                self._one_call_form = problem.form
        if self._one_call is not None:
            solution = self._one_call.solve(self._parts or problem.form, problem.offset, began)
            if solution is not None:
                return solution
        return self._solve_in_tries(clock, perf_counter() - began)

    def _solve_in_tries(self, clock: Clock, spent: float) -> Solution:
        problem = self.problem.checked()
        plan = self._plan
        if plan.backend.abilities.may_hang:
            return dispatch(problem, plan)
        tries = Tries(problem, plan, clock, spent)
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
