"""Problems that are stated in CVXPY or qpsolvers."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.errors import InputError, first_line
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution
from qpcorrect.qp.structured.problems import Problem


class CvxpyQP(QP):
    """The QP of a CVXPY problem. Its x holds the model's variables, and some of CVXPY's own."""

    _way_back: Any = None

    def values(self, solution: Solution) -> dict[str, Array]:
        """The model's variables in a solution, by name. The model itself is not changed."""
        from cvxpy.reductions.solution import Solution as CvxpySolution

        if self._way_back is None:
            raise InputError("this copy of the QP has lost its model; call from_cvxpy again")
        if getattr(getattr(solution, "x", None), "shape", None) != (self.n_variables,):
            raise InputError("the solution has no x of this problem; see its status")
        variables, stacked, steps = self._way_back
        found = CvxpySolution("optimal", solution.objective, {stacked: solution.x}, {}, {})
        for reduction, inverse in reversed(steps):
            found = reduction.invert(found, inverse)
        return {v.name(): np.reshape(found.primal_vars[v.id], v.shape) for v in variables}

    def __getstate__(self) -> dict[str, Any]:
        """A worker process needs no model, and so need not load CVXPY."""
        return vars(self) | {"_way_back": None}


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
    if cause := next(_obstacles(model), None):
        raise InputError(f"the model is no convex QP: {cause}")
    fresh = cp.Problem(model.objective, model.constraints)  # so that the model's caches stay
    try:
        data, chain, inverses = fresh.get_problem_data(cp.OSQP, ignore_dpp=True)
    except Exception as error:
        raise InputError(f"CVXPY cannot reduce the model to a QP ({first_line(error)})") from error
    bounds = data.get("lower_bounds"), data.get("upper_bounds")
    offset = float(np.sum(inverses[-1]["offset"]))
    problem = CvxpyQP(
        data["P"], data["q"], data["F"], data["G"], data["A"], data["b"], *bounds, offset
    )
    steps = list(zip(chain.reductions[:-1], inverses, strict=False))
    problem._way_back = model.variables(), data["param_prob"].x.id, steps
    return problem


def _obstacles(model: Any) -> Iterator[str]:
    """What keeps a model from being a convex QP."""
    import cvxpy as cp

    if not model.variables():
        yield "it has no variable"
    for variable in model.variables():
        for kind in "integer", "boolean", "PSD", "NSD", "hermitian":
            if np.any(variable.attributes.get(kind)):
                yield f"its variable {variable.name()} is {kind}" + " (integer)" * (
                    kind == "boolean"
                )
    for parameter in model.parameters():
        if parameter.value is None:
            yield f"its parameter {parameter.name()} has no value; set one"
    if not model.is_dcp():
        yield "it is not convex by CVXPY's rules (DCP)"
    if not model.is_qp():
        for part in [*model.constraints, model.objective]:
            alone = (
                cp.Problem(part) if part is model.objective else cp.Problem(cp.Minimize(0), [part])
            )
            if not alone.is_qp():
                atoms = ", ".join(
                    atom.__name__ for atom in alone.atoms() if "affine" not in atom.__module__
                )
                yield f"{str(part)[:100]} needs a cone ({atoms or type(part).__name__})"


def as_problem(given: Any, name: str = "problem") -> Problem:
    """One of our problems, checked, from that or from a problem of CVXPY or qpsolvers."""
    if isinstance(given, Problem):
        problem: Problem = given.checked()
        return problem
    if _is_problem_of("cvxpy", given):
        return from_cvxpy(given)
    if _is_problem_of("qpsolvers", given):
        return QP(*given.unpack())
    raise InputError(
        f"{name} must be a qpcorrect.QP, or a Problem of CVXPY or qpsolvers, not "
        f"{type(given).__name__}; load_problem reads one from a file"
    )


def is_problem(given: Any) -> bool:
    return isinstance(given, Problem) or any(
        _is_problem_of(n, given) for n in ("cvxpy", "qpsolvers")
    )


def _is_problem_of(library: str, given: Any) -> bool:
    return library in sys.modules and isinstance(given, sys.modules[library].Problem)
