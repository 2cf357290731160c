"""quadprog, Goldfarb and Idnani's method as Turlach wrote it. The library is under the GPL-2."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qpcorrect.qp.libraries.calls import (
    Entrance,
    Function,
    Reader,
)
from qpcorrect.qp.libraries.library import Library
from qpcorrect.qp.libraries.statement import Outcome, Statement


def _statement(
    G: Any, a: Any, C: Any = None, b: Any = None, meq: int = 0, factorized: bool = False
) -> Statement:
    """min ½xᵀGx − aᵀx subject to Cᵀx ≥ b, whose first `meq` rows are equalities.

    If `factorized`, G is given as the inverse of its Cholesky factor.
    """
    if factorized:
        factor = np.linalg.inv(np.triu(G))
        G = factor.T @ factor
    q = -np.asarray(a)
    if C is None:
        return Statement(G, q, triangle="upper")
    rows = np.asarray(C).T
    b = np.asarray(b)
    return Statement(G, q, -rows[meq:], None, -b[meq:], rows[:meq], b[:meq], triangle="upper")


def _outcome(result: Any, statement: Statement, solver: Any) -> Outcome:
    x, _, _, _, multipliers, _ = result
    if statement.A is None:
        return Outcome(True, x)
    equalities = len(statement.A)
    return Outcome(True, x, multipliers[equalities:], -multipliers[:equalities])


_READER = Reader("quadprog", "G, a, C, b, meq", _statement, _outcome)


class _Quadprog(Library):
    name = "quadprog"
    semidefinite = False
    may_hang = True
    lazy = ("kronecker",)
    readers = (_READER,)
    promise = 4
    rereading_options = ("factorized",)

    def triangle(self, P: Any) -> str:
        return "upper"

    def entrances(self, module: Any) -> Iterator[Entrance]:
        yield Function(module.solve_qp, _READER)


QUADPROG = _Quadprog()
