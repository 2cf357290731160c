"""`Workspace`: set a QP up once, and solve it again and again with other data."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np

from qpcorrect.arrays import FLOAT, Array
from qpcorrect.errors import InputError
from qpcorrect.qp.dispatch import Dispatcher
from qpcorrect.qp.formats.models import as_problem
from qpcorrect.qp.general.compiled import suits_compiled_try
from qpcorrect.qp.general.dense import Parts, is_finite
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.precompile import precompile_for
from qpcorrect.qp.problem import QP, VECTORS
from qpcorrect.qp.solution import Solution
from qpcorrect.runtime.clock import NO_LIMIT, Clock
from qpcorrect.settings import accepts


class Workspace:
    """A QP whose data change, as in a control loop. The solver keeps its factors and iterate.

    Every answer is verified. If one fails, the solver's usual tries follow from scratch, and
    `attempts` shows them. A solution's `seconds` include the updates since the last solve.
    quadprog, which runs in another process since it may hang, keeps nothing.

    Args:
        problem: A `QP`, or a Problem of CVXPY or qpsolvers.
        solver, tol, max_iter, options, refine: As for `solve`.

    >>> workspace = qc.Workspace(qc.QP([[1]], [0], ub=[1]), solver="osqp", tol=1e-6)
    >>> for q in -0.5, -2:
    ...     workspace.update(q=[q])
    ...     print(workspace.solve().x.round(4))
    [0.5]
    [1.]
    """

    _problem: QP
    _parts: Parts | None  # while they are ahead of `_problem`, since making a QP takes long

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
        self._open(
            problem, make_plan(solver, tol, max_iter=max_iter, options=options, refine=refine)
        )

    @classmethod
    def planned(cls, problem: QP, plan: Plan) -> "Workspace":
        """A workspace for a plan that has been checked already."""
        workspace = object.__new__(cls)
        workspace._open(problem, plan)
        return workspace

    def _open(self, problem: QP, plan: Plan) -> None:
        precompile_for(problem, plan)
        self._dispatcher = Dispatcher(plan, keeps_set_up=True)
        self._update_seconds = 0.0
        self._go_on_to(problem)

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
            self._go_on_to(self._problem.with_vectors(**vectors))
        return self._problem

    @problem.setter
    def problem(self, problem: QP) -> None:
        self._open(problem, self._dispatcher.plan)

    def _go_on_to(self, problem: QP) -> None:
        self._problem = problem
        self._parts = None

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

        Args:
            q, h, b, lb, ub, P, G, A: The new parts, as for `QP`. Those that are left out stay.
        """
        began = perf_counter()
        if P is not None or G is not None or A is not None:
            self._go_on_to(self.problem.with_parts(P=P, q=q, G=G, h=h, A=A, b=b, lb=lb, ub=ub))
        elif not self._take_plain_vectors(q, h, b, lb, ub):
            self._go_on_to(self.problem.with_vectors(q=q, h=h, b=b, lb=lb, ub=ub))
        self._update_seconds += perf_counter() - began

    def solve(self) -> Solution:
        """Solve the QP as it now stands."""
        return self._solve(None)

    def _solve(self, clock: Clock | None) -> Solution:
        """`solve`. Only a caller in a worker process has a `clock`."""
        spent = self._update_seconds
        self._update_seconds = 0.0
        dispatcher = self._dispatcher
        if self._parts is not None:
            # The compiled call checks the parts itself, and so notices a change in place.
            offset = self._problem.offset
            solution = dispatcher.solve_arrays(
                self._parts, offset, self._checked, spent, clock or NO_LIMIT
            )
            if solution is not None:
                return solution
        if clock is None:
            return dispatcher.solve(self._checked(), spent=spent)
        return dispatcher.solve_here(self._checked(), clock, spent=spent)

    def _checked(self) -> QP:
        return self.problem.checked()

    def _take_plain_vectors(self, q: Any, h: Any, b: Any, lb: Any, ub: Any) -> bool:
        """Put copies of the given parts into `_parts`, if the compiled call can take them so."""
        if self._parts is None:
            if self._dispatcher.plan.compiled_call is None or self._problem.is_sparse:
                return False
            problem = self._problem.checked()
            if not suits_compiled_try(problem, is_repeated=True):
                return False
            self._problem = problem._snapshot()  # its owner's assignments stay theirs
        P, old_q, G, old_h, A, old_b, old_lb, old_ub = self._parts or self._problem.form
        q = old_q if q is None else _finite_copy(q, old_q)
        h = old_h if h is None else _finite_copy(h, old_h)
        b = old_b if b is None else _finite_copy(b, old_b)
        lb = old_lb if lb is None else _finite_copy(lb, old_lb)
        ub = old_ub if ub is None else _finite_copy(ub, old_ub)
        if q is None or h is None or b is None or lb is None or ub is None:
            return False
        self._parts = P, q, G, h, A, b, lb, ub
        return True


def _finite_copy(vector: Any, like: Array) -> Array | None:
    """None unless it is an array of finite floats, with the shape of the other."""
    if type(vector) is not np.ndarray or vector.dtype is not FLOAT or vector.shape != like.shape:
        return None
    copy = vector.copy()
    return copy if is_finite(copy) else None
