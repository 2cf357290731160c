"""Sentences on what makes a QP hard to compute with."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array
from qpcorrect.qp.explaining.naming import Naming
from qpcorrect.qp.general.convexity import has_curvature
from qpcorrect.qp.problem import QP

_EXTREME = 1e6  # a size over this, or under its reciprocal
_WIDE = 1e8  # the ratio of the largest size to the least
_ALMOST_INFINITE = 1e9
_LEAST_CURVATURE = 1e-10  # an eigenvalue of P, scaled to a unit diagonal


def scaling_remarks(problem: QP, naming: Naming) -> list[str]:
    return list(_remarks(problem, naming))


def _remarks(problem: QP, naming: Naming) -> Iterator[str]:
    _, q, G, h, A, _, lb, ub = problem.form
    row_sizes = np.concatenate([problem.G_sizes.largest, problem.A_sizes.largest])

    def row(index: int) -> str:
        return (
            naming.constraint("G", index)
            if index < h.size
            else naming.constraint("A", index - h.size)
        )

    yield from _of_sizes("The rows' largest entries", row_sizes, row, "Scale those rows.")
    if row_sizes.size:
        C = abs(sparse.vstack([sparse.csr_matrix(G), sparse.csr_matrix(A)], "csr"))
        shares = sparse.diags(1 / np.where(row_sizes > 0, row_sizes, 1.0)) @ C
        column_sizes = shares.max(axis=0).toarray().ravel()
        what = "Beside their rows, the columns' largest entries"
        yield from _of_sizes(
            what, column_sizes, naming.variable, "Give those variables other units."
        )
    costs = np.maximum(np.abs(q), problem.diagonal)
    yield from _of_sizes(
        "The costs", costs, naming.variable, "Scale the objective, or lower a penalty."
    )
    unit_rows = np.where(problem.G_sizes.largest > 0, problem.G_sizes.largest, 1.0)
    for part, sides in ("G", h / unit_rows), ("lb", -lb), ("ub", ub):
        yield from _of_infinities(sides, partial(naming.statement, part))
    if _is_nearly_singular(problem):
        yield (
            "P is singular, or nearly so, on the variables that it holds. Unless the constraints "
            "fix x, the data do not determine it."
        )


def _of_sizes(what: str, sizes: Array, name_of: Callable[[int], str], remedy: str) -> Iterator[str]:
    nonzero = np.flatnonzero(sizes > 0)
    if nonzero.size == 0:
        return
    least = int(nonzero[sizes[nonzero].argmin()])
    largest = int(sizes.argmax())
    is_extreme = sizes[largest] > _EXTREME or sizes[least] < 1 / _EXTREME
    if is_extreme or sizes[largest] > _WIDE * sizes[least]:
        yield (
            f"{what} range from {sizes[least]:.0e} ({name_of(least)}) to {sizes[largest]:.0e} "
            f"({name_of(largest)}). {remedy}"
        )


def _of_infinities(sides: Array, statement_of: Callable[[int], str]) -> Iterator[str]:
    huge = np.flatnonzero((sides >= _ALMOST_INFINITE) & (sides < np.inf))
    if huge.size:
        others = f", and {huge.size - 1} more like it" if huge.size > 1 else ""
        first = statement_of(int(huge[0]))
        yield f"There is a limit {first}{others}. If that stands for no limit, write infinity."


def _is_nearly_singular(problem: QP) -> bool:
    held = np.flatnonzero(problem.diagonal > 0)
    if held.size == 0:
        return False
    P = problem.form.P[held][:, held]
    P = P.tocsc() if sparse.issparse(P) else np.ascontiguousarray(P)
    return not has_curvature(P, problem.diagonal[held], _LEAST_CURVATURE)
