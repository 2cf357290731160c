"""Which of a CVXPY model's own variables and constraints each part of its QP stands for."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qpcorrect.arrays import Array, Matrix
from qpcorrect.qp.names import Names, RowNames

from .model import carried_back

_LONGEST_TEXT = 60  # characters of a constraint
_AUXILIARY = "a variable of CVXPY's own"


def names_of_model(model: Any, compiled: tuple[Any, Any, Any], G: Matrix, A: Matrix) -> Names:
    """`compiled` is what the model's `get_problem_data` gave, from which G and A were made."""
    program = compiled[0]["param_prob"]
    variables = _variable_names(model, program)
    rows, is_negated = _row_names(model, compiled)
    C = sparse.vstack([sparse.csr_matrix(A), sparse.csr_matrix(G)], "csr")
    C.eliminate_zeros()
    is_auxiliary = _name_added_rows(rows, C, variables)

    def part(start: int, stop: int) -> RowNames:
        negated, auxiliary = (
            np.flatnonzero(kind[start:stop]).tolist() for kind in (is_negated, is_auxiliary)
        )
        return RowNames(rows[start:stop], negated, auxiliary)

    return Names(variables, G=part(A.shape[0], len(rows)), A=part(0, A.shape[0]), has_sides=False)


def _variable_names(model: Any, program: Any) -> list[str]:
    """A variable with an attribute, such as nonneg, is replaced by one of the same name."""
    own_ids = {variable.id: variable.name() for variable in model.variables()}
    own_names = set(own_ids.values())
    names = [_AUXILIARY] * program.x.size
    for variable in program.variables:
        name = own_ids.get(variable.id, variable.name())
        if name in own_names:
            first = program.var_id_to_col[variable.id]
            names[first : first + variable.size] = [
                name + index for index in _indices(variable.shape)
            ]
    return names


def _row_names(model: Any, compiled: tuple[Any, Any, Any]) -> tuple[list[str], Array]:
    """For A and then G, each row's name or "", and whether it is the user's, negated.

    Each row gets its own number as a multiplier, and CVXPY carries those back to the model.
    """
    data, chain, inverses = compiled
    numbers = {}
    count = 0
    for constraint in inverses[-1][chain.solver.EQ_CONSTR] + inverses[-1][chain.solver.NEQ_CONSTR]:
        numbers[constraint.id] = count + 1.0 + np.arange(constraint.size)
        count += constraint.size
    solution = carried_back(compiled, np.zeros(data["param_prob"].x.size), 0.0, numbers)

    names = [""] * count
    is_negated = np.zeros(count, bool)
    for place, constraint in enumerate(model.constraints):
        carried = np.real(np.ravel(solution.dual_vars.get(constraint.id, []), order="F"))
        if carried.size != constraint.size:
            continue
        title = _title(constraint, place)
        for number, index in zip(carried.tolist(), _indices(constraint.shape), strict=True):
            row = round(abs(number)) - 1
            if 0 <= row < count:
                names[row] = title + (f" at {index}" if index else "")
                is_negated[row] = number < 0
    return names, is_negated


def _name_added_rows(rows: list[str], C: Matrix, variables: list[str]) -> Array:
    """Name the rows that CVXPY added, in place, and say which of them define its own variables."""
    on_auxiliary = abs(C[:, np.flatnonzero([name == _AUXILIARY for name in variables])])
    links = sparse.bmat([[None, on_auxiliary], [on_auxiliary.T, None]])
    _, groups = connected_components(links, directed=False)
    owners = {groups[row]: name for row, name in reversed(list(enumerate(rows))) if name}
    is_auxiliary = np.zeros(len(rows), bool)
    for row, name in enumerate(rows):
        if name:
            continue
        columns = C.indices[C.indptr[row] : C.indptr[row + 1]]
        if columns.size == 1 and variables[columns[0]] != _AUXILIARY:
            side = "upper" if C.data[C.indptr[row]] > 0 else "lower"
            rows[row] = f"the {side} bound of {variables[columns[0]]}"
        else:
            rows[row] = f"a part of {owners.get(groups[row], 'the objective')}"
            is_auxiliary[row] = True
    return is_auxiliary


def _title(constraint: Any, place: int) -> str:
    if getattr(constraint, "label", None):
        return str(constraint.label)
    text = " ".join(str(constraint).split())
    if len(text) > _LONGEST_TEXT:
        half = _LONGEST_TEXT // 2
        text = f"constraints[{place}], {text[:half]}…{text[-half:]}"
    return text


def _indices(shape: tuple[int, ...]) -> list[str]:
    """The index of each element, in CVXPY's order, which is by columns."""
    if np.prod(shape) == 1:
        return [""]
    return [str(list(index[::-1])) for index in np.ndindex(shape[::-1])]
