"""How CVXPY states a QP, and which keywords of its `solve` are whose."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qpcorrect.errors import InputError, first_line
from qpcorrect.qp.libraries.statement import Statement

# CVXPY's own keywords, in the order in which `solve` takes them. Others are the solver's options.
CALL_KEYWORDS = (
    *("solver", "warm_start", "verbose", "bibtex", "gp", "qcp", "requires_grad", "enforce_dpp"),
    *("ignore_dpp", "canon_backend", "nlp", "method", "solver_verbose"),
)
_OTHER_KINDS_OF_SOLVE = "gp", "qcp", "requires_grad", "nlp", "method"

# The attributes of a CVXPY variable that no QP has, and their names in a message.
_NOT_IN_A_QP = {
    "integer": "integer",
    "boolean": "boolean (integer)",
    "PSD": "PSD",
    "NSD": "NSD",
    "hermitian": "hermitian",
}


def keywords_of(arguments: tuple[Any, ...], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """All the arguments of a call of `Problem.solve`, by name."""
    return {**dict(zip(CALL_KEYWORDS, arguments, strict=False)), **keywords}


def with_solver(
    keywords: Mapping[str, Any], solver: Any, options: Mapping[str, Any]
) -> dict[str, Any]:
    """The keywords of a call, with another solver and its options in place of the old."""
    kept = {name: value for name, value in keywords.items() if name in CALL_KEYWORDS}
    return {**kept, **options, "solver": solver}


def is_qp_solve(model: Any, keywords: Mapping[str, Any]) -> bool:
    """Whether this call asks for no more than the solution of a continuous QP."""
    if any(keywords.get(name) for name in _OTHER_KINDS_OF_SOLVE):
        return False
    return bool(model.is_qp() and model.variables() and not model.is_mixed_integer())


def is_convex_qp(model: Any) -> bool:
    return next(_obstacles(model, quotes=False), None) is None


def compiled_as_qp(model: Any, quotes: bool = True) -> tuple[Any, Any, Any]:
    """What `get_problem_data` gives for a QP solver. The model's own caches stay as they are.

    Unless it `quotes` the model, its message is the same for all models with the same fault.
    """
    import cvxpy as cp
    from scipy.sparse.linalg import ArpackError

    try:
        cause = next(_obstacles(model, quotes), None)
    except ArpackError as error:
        raise InputError(
            "CVXPY's own test of a quad_form's matrix does not converge. Write "
            "cp.quad_form(x, cp.psd_wrap(P)); qpcorrect then tests P itself"
        ) from error
    if cause is not None:
        raise InputError(f"the model is no convex QP: {cause}")
    fresh = cp.Problem(model.objective, model.constraints)
    try:
        data, chain, inverses = fresh.get_problem_data(cp.OSQP, ignore_dpp=True)
    except Exception as error:
        raise InputError(f"CVXPY cannot reduce the model to a QP ({first_line(error)})") from error
    return data, chain, inverses


def carried_back(
    compiled: tuple[Any, Any, Any], x: Any, objective: float, multipliers: dict[int, Any]
) -> Any:
    """CVXPY's solution of a model, from one of its compiled QP. `multipliers` go by their ids."""
    from cvxpy.reductions.solution import Solution

    data, chain, inverses = compiled
    x_id = data["param_prob"].x.id  # of the one variable that stacks them all
    solution = Solution("optimal", objective, {x_id: x}, multipliers, {})
    steps = list(zip(chain.reductions[:-1], inverses, strict=False))
    for reduction, inverse in reversed(steps):
        # CVXPY asks for the real part of a variable even if only the imaginary one is used.
        solution.primal_vars = defaultdict(float, solution.primal_vars)
        solution = reduction.invert(solution, inverse)
    return solution


def statement_of(data: Mapping[str, Any], offset: Any = 0.0) -> Statement:
    """The QP in the data that CVXPY hands to a QP solver."""
    return Statement(
        data["P"],
        data["q"],
        C=data["F"],
        upper=data["G"],
        A=data["A"],
        b=data["b"],
        lb=data.get("lower_bounds"),
        ub=data.get("upper_bounds"),
        offset=float(np.sum(offset)),
        triangle="mean",  # CVXPY lets a little asymmetry pass
    )


def conic_statement_of(data: Mapping[str, Any], offset: Any) -> Statement | None:
    """The QP in the data for a conic solver, where b − Ax lies in cones. None if it needs those."""
    equalities = data["dims"].zero
    rows = data["A"].tocsr()
    sides = np.ravel(data["b"])
    if equalities + data["dims"].nonneg != sides.size:
        return None
    return Statement(
        data.get("P"),
        data["c"],
        C=rows[equalities:],
        upper=sides[equalities:],
        A=rows[:equalities],
        b=sides[:equalities],
        lb=data.get("lower_bounds"),
        ub=data.get("upper_bounds"),
        offset=float(np.sum(offset)),
        triangle="mean",  # CVXPY lets a little asymmetry pass
    )


def conic_data(program: Any) -> tuple[dict[str, Any], Any]:
    """The arguments of `conic_statement_of`, from the program that CVXPY has compiled."""
    # CVXPY 1.9 has no `has_quad_obj`, and from 1.10 on not every program has a P.
    is_quadratic = program.P is not None if hasattr(program, "P") else program.has_quad_obj
    if is_quadratic:
        P, c, offset, rows, b = program.apply_parameters(quad_obj=True)
    else:
        P = None
        c, offset, rows, b = program.apply_parameters()
    bounds = {"lower_bounds": program.lower_bounds, "upper_bounds": program.upper_bounds}
    return {"P": P, "c": c, "A": -rows, "b": b, "dims": program.cone_dims, **bounds}, offset


def _obstacles(model: Any, quotes: bool) -> Iterator[str]:
    """What keeps a model from being a convex QP."""
    import cvxpy as cp

    if not model.variables():
        yield "it has no variable"
    for variable in model.variables():
        for attribute, words in _NOT_IN_A_QP.items():
            if np.any(variable.attributes.get(attribute)):
                subject = f"its variable {variable.name()}" if quotes else "a variable"
                yield f"{subject} is {words}"
    for parameter in model.parameters():
        if parameter.value is None:
            yield f"its parameter {parameter.name()} has no value; set one"
    if not model.is_dcp():
        yield "it is not convex by CVXPY's rules (DCP)"
    if model.is_qp():
        return
    parts = [("a constraint", one, cp.Problem(cp.Minimize(0), [one])) for one in model.constraints]
    parts.append(("its objective", model.objective, cp.Problem(model.objective)))
    for subject, part, alone in parts:
        if not alone.is_qp():
            atoms = [atom.__name__ for atom in alone.atoms() if "affine" not in atom.__module__]
            cone = ", ".join(sorted(atoms)) or type(part).__name__
            yield f"{str(part)[:100] if quotes else subject} needs a cone ({cone})"
