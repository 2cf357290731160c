"""`in_place_of`: our solvers, called with the arguments of another library."""

from collections.abc import Callable, Mapping
from typing import Any

from qpcorrect.checks import choose
from qpcorrect.qp.libraries.direct import FORMS
from qpcorrect.qp.plugins.plugin import find_plugin
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution
from qpcorrect.settings import accepts


@accepts()
def in_place_of(
    library: str,
    solver: str = "auto",
    *,
    tol: float = QP.tol,
    max_iter: int | None = None,
    options: Mapping[str, Any] | None = None,
    refine: bool | None = None,
) -> Callable[..., Solution]:
    """A function that takes a QP as `library` does, and returns our verified `Solution`.

    The library is osqp, piqp, proxsuite, daqp, quadprog, clarabel, scs, highspy, cvxopt, nnls or
    lsq_linear. Pass all the data at each call: while the matrices stay the same, the solver keeps
    its set-up and starts from its last answer.

    >>> solve = qc.in_place_of("quadprog", "daqp")
    >>> solve(np.eye(2), np.array([2.0, -1]), np.eye(2), np.zeros(2)).x.round(9) + 0
    array([2., 0.])
    """
    state, _ = FORMS[choose("library", library, FORMS)]
    plugin = find_plugin(solver, tol, max_iter, options, refine)

    def solve(*arguments: Any, **keywords: Any) -> Solution:
        return plugin.solve(state(*arguments, **keywords))

    return solve
