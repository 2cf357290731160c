"""ProxQP, a proximal augmented Lagrangian method, from the package proxsuite."""

from collections.abc import Iterable, Iterator
from importlib import import_module
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.libraries.calls import (
    Data,
    Entrance,
    Function,
    Reader,
    Solved,
    SolverClass,
    changed_options,
    lower_sides,
    plain_values,
    replaced,
)
from qpcorrect.qp.libraries.library import LEAST_TOL, SCALED, Library, Options
from qpcorrect.qp.libraries.statement import NO_ANSWER, Outcome, Statement
from qpcorrect.qp.options import Recipe

_DATA = "H", "g", "A", "b", "C", "l", "u", "l_box", "u_box"


def _statement(
    H: Any = None, g: Any = None, A: Any = None, b: Any = None, C: Any = None,
    l: Any = None, u: Any = None, l_box: Any = None, u_box: Any = None,
) -> Statement:  # fmt: skip
    """min ½xᵀHx + gᵀx subject to Ax = b, l ≤ Cx ≤ u and l_box ≤ x ≤ u_box."""
    A, b, C, l, u, l_box, u_box = map(_none_if_empty, (A, b, C, l, u, l_box, u_box))
    if g is None:
        g = np.zeros(H.shape[1])
    return Statement(H, g, C, lower_sides(l, C), u, A, b, l_box, u_box, triangle=_triangle(H))


def _statement_of_call(*arguments: Any, **keywords: Any) -> Statement:
    """The function `solve` takes a starting point after u, and options."""
    data = {name: keywords[name] for name in _DATA if name in keywords}
    return _statement(*arguments[: _DATA.index("l_box")], **data)


def _none_if_empty(part: Any) -> Any:
    return None if part is None or 0 in np.shape(part) else part


def _triangle(P: Any) -> str:
    return "upper" if hasattr(P, "tocsc") else "lower"


def _outcome(result: Any, statement: Statement, solver: Any) -> Outcome:
    found = result or solver.results  # the method `solve` returns nothing
    if found.info.status.name != "PROXQP_SOLVED":
        return NO_ANSWER
    return Outcome(True, found.x, found.z[: len(statement.lower)], found.y)


def _options(solver: Any, keywords: Any) -> Options:
    changed = changed_options(solver.settings, import_module("proxsuite").proxqp.Settings)
    return plain_values(keywords) | changed


def _pattern(matrix: Any) -> tuple[bytes, bytes]:
    columns = matrix.tocsc().sorted_indices()
    return columns.indptr.tobytes(), columns.indices.tobytes()


def _updated(known: Data, given: Data) -> Data:
    """Without a box, the places of l_box and u_box are taken by options.

    Given a sparse matrix with its entries in other places, an update keeps old matrices in silence.
    """
    arrays = {name: value for name, value in given.items() if hasattr(value, "shape")}
    for name in arrays.keys() & known.keys():
        if hasattr(arrays[name], "tocsc") and _pattern(arrays[name]) != _pattern(known[name]):
            raise InputError(f"an update gave {name} another pattern")
    return replaced(known, arrays, _DATA)


def _has_old_data(solver: Any) -> bool:
    """A second `init` keeps the parts that it is not given."""
    return bool(np.any(solver.model.g) or np.any(getattr(solver.model, "H", 0)))


def _result(solved: Solved, *arguments: Any, **keywords: Any) -> Any:
    proxqp = import_module("proxsuite").proxqp
    return _filled(proxqp.Results(solved.x.size, solved.y.size, solved.w.size), solved)


def _result_of_object(solved: Solved, solver: Any, **data: Any) -> None:
    _filled(solver.results, solved)


def _filled(results: Any, solved: Solved) -> Any:
    """The multipliers of a box follow those of the rows."""
    has_box = solved.statement.lb is not None or len(results.z) > solved.w.size
    results.x = solved.x
    results.y = solved.y
    results.z = np.r_[solved.w, solved.z_box] if has_box else solved.w
    info = results.info
    info.status = type(info.status).PROXQP_SOLVED
    info.iter = solved.iterations
    info.objValue = solved.objective
    info.pri_res = solved.primal_residual
    info.dua_res = solved.dual_residual
    return results


_READER = Reader("proxsuite", "H, g, A, b, C, l, u", _statement, _outcome, result=_result)


class _Proxqp(Library):
    name = "proxqp"
    module = "proxsuite"
    max_iter_options = ("max_iter",)
    readers = (_READER,)
    promise = {"dense": 6}
    accuracy_options = ("eps_abs",)
    tighter = 1e-7, 1e-9, 1e-11
    alternatives = {"cvxpy": {"backend": "sparse"}}

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        absolute = min(primal_tol, dual_tol) / 10
        return {
            "eps_abs": absolute,
            "eps_rel": dual_tol * 1e-4,
            "check_duality_gap": True,
            "eps_duality_gap_abs": absolute,
            "eps_duality_gap_rel": dual_tol * 1e-4,
        }

    def recipes(self, tol: float) -> Iterable[Recipe]:
        # It may not test the gap, which a smaller residual then has to close.
        tight = {"eps_abs": max(tol / 1000, LEAST_TOL), "eps_rel": max(tol * 1e-6, LEAST_TOL)}
        return Recipe(), Recipe(tight), *SCALED

    def triangle(self, P: Any) -> str:
        return _triangle(P)

    def entrances(self, module: Any) -> Iterator[Entrance]:
        of_object = _READER._replace(options=_options, result=_result_of_object)
        of_call = _READER._replace(statement=_statement_of_call)
        for form in module.proxqp.dense, module.proxqp.sparse:
            yield SolverClass(
                form.QP, of_object, "init", _DATA, _DATA, _updated, has_old_data=_has_old_data
            )
            yield Function(form.solve, of_call)


PROXQP = _Proxqp()
