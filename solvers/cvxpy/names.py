"""Which of a CVXPY model's own variables and constraints each part of its QP stands for.

Each variable and each row of the QP gets its own number, as its value or its multiplier. CVXPY
carries those back to the model, where they mark the elements that they belong to.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qpcorrect.arrays import Matrix
from qpcorrect.qp.names import AUXILIARY, Names, RowNames

from .model import carried_back

_LONGEST_TEXT = 60  # characters of a constraint
_REARRANGED = "symmetric", "diag", "sparsity", "complex", "imag"  # attributes of a variable


class _Row(NamedTuple):
    """One row of the QP, in the terms of `RowNames`."""

    name: str = ""
    is_negated: bool = False
    is_auxiliary: bool = False
    has_constant_left: bool = False
    owner: int = -1


def names_of_model(model: Any, compiled: tuple[Any, Any, Any], G: Matrix, A: Matrix) -> Names:
    """`compiled` is what `get_problem_data` gave for the model, or for some of its constraints.

    If G and A were not made of that, only the sense of the objective is known.
    """
    import cvxpy as cp

    maximises = isinstance(model.objective, cp.Maximize)
    program = compiled[0]["param_prob"]
    multipliers: dict[int, Any] = {}
    originals: list[int] = []  # of each row, since a constraint may be listed twice
    for constraint in sorted(program.constraints, key=lambda one: not isinstance(one, cp.Zero)):
        numbers = len(originals) + 1.0 + np.arange(constraint.size)
        originals += [
            round(number) - 1 for number in multipliers.setdefault(constraint.id, numbers)
        ]
    count = len(originals)
    if (count, program.x.size) != (A.shape[0] + G.shape[0], G.shape[1]):
        return Names(maximises=maximises)

    numbered = carried_back(compiled, 1.0 + np.arange(program.x.size), 0.0, multipliers)
    variables = _variable_names(model, program, numbered.primal_vars)
    rows = _users_rows(model, numbered.dual_vars, count)
    C = sparse.vstack([sparse.csr_matrix(A), sparse.csr_matrix(G)], "csr")
    C.eliminate_zeros()
    rows = list(_with_added_rows([rows[place] for place in originals], C, variables))
    equalities, inequalities = rows[: A.shape[0]], rows[A.shape[0] :]
    parts = _gathered(inequalities), _gathered(equalities)
    return Names(variables, *parts, has_sides=False, maximises=maximises)


def _gathered(rows: list[_Row]) -> RowNames:
    return RowNames(
        names=[row.name for row in rows],
        negated=[place for place, row in enumerate(rows) if row.is_negated],
        auxiliary=[place for place, row in enumerate(rows) if row.is_auxiliary],
        constant_left=[place for place, row in enumerate(rows) if row.has_constant_left],
        owners=[row.owner for row in rows],
    )


def _variable_names(model: Any, program: Any, numbers: dict[int, Any]) -> list[str]:
    """A variable with bounds goes by its name, since CVXPY would clip its numbers to those."""
    names = [AUXILIARY] * program.x.size
    plain_names = set()
    for variable in model.variables():
        if not any(variable.attributes[attribute] for attribute in _REARRANGED):
            plain_names.add(variable.name())
        elif variable.id in numbers:
            for mark in _marks(numbers[variable.id], variable.shape):
                name = variable.name() + mark.element
                names[mark.place] = f"{mark.part}({name})" if mark.part else name
    for variable in program.variables:
        if variable.name() in plain_names:
            first = program.var_id_to_col[variable.id]
            indices = _indices(variable.shape)
            names[first : first + variable.size] = [variable.name() + index for index in indices]
    return names


def _users_rows(model: Any, numbers: dict[int, Any], count: int) -> list[_Row]:
    """The rows of A and then of G. Those that CVXPY added have no name."""
    import cvxpy as cp

    rows = [_Row()] * count
    for owner, constraint in enumerate(model.constraints):
        if constraint.id not in numbers or np.size(numbers[constraint.id]) != constraint.size:
            continue
        title = _title(constraint, owner)
        has_constant_left = isinstance(constraint, cp.NonNeg) or constraint.args[0].is_constant()
        for mark in _marks(numbers[constraint.id], constraint.shape):
            name = f"{title} at {mark.element}" if mark.element else title
            name = f"{name}, {mark.part}" if mark.part else name
            rows[mark.place] = _Row(name, mark.is_negative, False, has_constant_left, owner)
    return rows


class _Mark(NamedTuple):
    """The variable or the row at this `place` of the QP is the model's with the index `element`.

    `part` is "real" or "imag" for a complex element, and otherwise "".
    """

    place: int
    element: str
    part: str
    is_negative: bool


def _marks(numbers: Any, shape: tuple[int, ...]) -> Iterator[_Mark]:
    """Those in an array that was carried back. A zero marks nothing."""
    numbers = np.ravel(numbers.toarray() if sparse.issparse(numbers) else numbers, order="F")
    parts = {"": numbers}
    if np.iscomplexobj(numbers):
        parts = {"real": numbers.real, "imag": numbers.imag}
    for part, values in parts.items():
        for number, index in zip(values.tolist(), _indices(shape), strict=True):
            if number:
                yield _Mark(round(abs(number)) - 1, index, part, number < 0)


def _with_added_rows(rows: list[_Row], C: Matrix, variables: list[str]) -> Iterator[_Row]:
    """The rows, with names for those that bound a variable, or that define one of CVXPY's own."""
    on_auxiliary = abs(C[:, np.flatnonzero([name == AUXILIARY for name in variables])])
    links = sparse.bmat([[None, on_auxiliary], [on_auxiliary.T, None]])
    _, groups = connected_components(links, directed=False)
    served = {groups[place]: row.name for place, row in reversed([*enumerate(rows)]) if row.name}
    for place, row in enumerate(rows):
        first, end = C.indptr[place : place + 2]
        if row.name:
            yield row
        elif end - first == 1 and variables[C.indices[first]] != AUXILIARY:
            is_lower = bool(C.data[first] < 0)
            name = f"the {'lower' if is_lower else 'upper'} bound of {variables[C.indices[first]]}"
            yield _Row(name, has_constant_left=is_lower)
        else:
            yield _Row(f"a part of {served.get(groups[place], 'the objective')}", is_auxiliary=True)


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
