"""`from_cvxpy`: the QP of a CVXPY model, and the way back from its x to the model's variables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.standard import standard_parts
from qpcorrect.qp.names import Names
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution

from .model import carried_back, compiled_as_qp, is_convex_qp, statement_of
from .names import names_of_model


class _Reductions(NamedTuple):
    """How CVXPY made a QP of a model, and so the way back from x to the model's variables."""

    model: Any
    compiled: tuple[Any, Any, Any]  # the data, the chain of reductions, and what inverts each

    def __deepcopy__(self, memo: object) -> "_Reductions":
        """A copy of the QP belongs to the same model."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled as None: a worker process needs no model, and so need not load CVXPY."""
        return type(None), ()


class CvxpyQP(QP):
    """The QP of a CVXPY problem. Its x holds the model's variables, and some of CVXPY's own."""

    _reductions: _Reductions | None = None

    @property
    def names(self) -> Names:
        """The model's own names, labels and text, while the rows are those that CVXPY made."""
        if self._reductions is None:
            return super().names
        model, compiled = self._reductions
        return names_of_model(model, compiled, self.form.G, self.form.A)

    def values(self, solution: Solution) -> dict[str, Array]:
        """The model's variables in a solution, by name. The model itself is not changed."""
        if self._reductions is None:
            raise InputError("this copy of the QP has lost its model; call from_cvxpy again")
        x = getattr(solution, "x", None)
        if x is None or np.shape(x) != (self.n_variables,):
            raise InputError("the solution has no x of this problem; see its status")
        model, compiled = self._reductions
        found = carried_back(compiled, x, solution.objective, {})
        return {v.name(): np.reshape(found.primal_vars[v.id], v.shape) for v in model.variables()}


def from_cvxpy(model: Any) -> CvxpyQP:
    """The sparse QP of a CVXPY problem, with its parameters' current values and its constant.

    A maximisation becomes the minimisation of the negative, so its objective changes sign.

    >>> import cvxpy as cp
    >>> w = cp.Variable(2, name="w")
    >>> problem = qc.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(w - 1)), [cp.sum(w) <= 1]))
    >>> problem.values(qc.solve(problem))["w"].round(6)
    array([0.5, 0.5])
    """
    import cvxpy as cp

    if not isinstance(model, cp.Problem):
        raise InputError(f"model must be a cvxpy.Problem, not {type(model).__name__}")
    data, chain, inverses = compiled_as_qp(model)
    statement = statement_of(data, inverses[-1]["offset"])
    return with_way_back(standard_parts(statement), model, (data, chain, inverses))


def linear_part(model: Any) -> CvxpyQP:
    """The QP of those constraints of a model that need no cone and no integer. It has no cost."""
    import cvxpy as cp

    def alone(*constraints: Any) -> Any:
        return cp.Problem(cp.Minimize(0), list(constraints))

    linear = [one for one in model.constraints if is_convex_qp(alone(one))]
    compiled = compiled_as_qp(alone(*linear))
    return with_way_back(standard_parts(statement_of(compiled[0])), model, compiled)


def with_way_back(parts: Mapping[str, Any], model: Any, compiled: tuple[Any, Any, Any]) -> CvxpyQP:
    """The QP with these parts, for a model whose `get_problem_data` gave `compiled`."""
    problem = CvxpyQP(**parts)
    problem._reductions = _Reductions(model, compiled)
    return problem
