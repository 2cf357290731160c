"""Problems that are stated in CVXPY or qpsolvers."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.errors import InputError, first_line
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution
from qpcorrect.qp.structured.problems import Problem

# The attributes of a CVXPY variable that no QP has, and their names in a message.
_NOT_IN_A_QP = {
    "integer": "integer",
    "boolean": "boolean (integer)",
    "PSD": "PSD",
    "NSD": "NSD",
    "hermitian": "hermitian",
}


class _Reductions(NamedTuple):
    """How CVXPY made a QP of a model, and so the way back from x to the model's variables."""

    variables: list[Any]
    x_id: int  # CVXPY's id of the one variable that stacks them all
    steps: list[tuple[Any, Any]]  # each reduction, with the data that invert it

    def __deepcopy__(self, memo: object) -> "_Reductions":
        """A copy of the QP belongs to the same model."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled as None: a worker process needs no model, and so need not load CVXPY."""
        return type(None), ()


class CvxpyQP(QP):
    """The QP of a CVXPY problem. Its x holds the model's variables, and some of CVXPY's own."""

    _reductions: _Reductions | None = None

    def values(self, solution: Solution) -> dict[str, Array]:
        """The model's variables in a solution, by name. The model itself is not changed."""
        from cvxpy.reductions.solution import Solution as CvxpySolution

        if self._reductions is None:
            raise InputError("this copy of the QP has lost its model; call from_cvxpy again")
        x = getattr(solution, "x", None)
        if x is None or np.shape(x) != (self.n_variables,):
            raise InputError("the solution has no x of this problem; see its status")
        variables, x_id, steps = self._reductions
        found = CvxpySolution("optimal", solution.objective, {x_id: x}, {}, {})
        for reduction, inverse in reversed(steps):
            found = reduction.invert(found, inverse)
        return {v.name(): np.reshape(found.primal_vars[v.id], v.shape) for v in variables}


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
    cause = next(_obstacles(model), None)
    if cause is not None:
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
    problem._reductions = _Reductions(model.variables(), data["param_prob"].x.id, steps)
    return problem


def _obstacles(model: Any) -> Iterator[str]:
    """What keeps a model from being a convex QP."""
    import cvxpy as cp

    if not model.variables():
        yield "it has no variable"
    for variable in model.variables():
        for attribute, words in _NOT_IN_A_QP.items():
            if np.any(variable.attributes.get(attribute)):
                yield f"its variable {variable.name()} is {words}"
    for parameter in model.parameters():
        if parameter.value is None:
            yield f"its parameter {parameter.name()} has no value; set one"
    if not model.is_dcp():
        yield "it is not convex by CVXPY's rules (DCP)"
    if model.is_qp():
        return
    for constraint in model.constraints:
        yield from _cones(constraint, cp.Problem(cp.Minimize(0), [constraint]))
    yield from _cones(model.objective, cp.Problem(model.objective))


def _cones(part: Any, alone: Any) -> Iterator[str]:
    """Why a constraint or an objective is not that of a QP. `alone` is a model of that part."""
    if not alone.is_qp():
        atoms = [atom.__name__ for atom in alone.atoms() if "affine" not in atom.__module__]
        yield f"{str(part)[:100]} needs a cone ({', '.join(atoms) or type(part).__name__})"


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
    """Whether `as_problem` knows this kind of object."""
    is_foreign = _is_problem_of("cvxpy", given) or _is_problem_of("qpsolvers", given)
    return is_foreign or isinstance(given, Problem)


def _is_problem_of(library: str, given: Any) -> bool:
    return library in sys.modules and isinstance(given, sys.modules[library].Problem)
