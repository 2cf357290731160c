"""quadprog, Goldfarb and Idnani's method as Turlach wrote it. The library is under the GPL-2."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qpcorrect.qp.libraries.calls import (
    Entrance,
    Function,
    Reader,
    Solved,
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


def _result(solved: Solved, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
    """With the minimum under no constraint, and the active constraints counted from 1."""
    from scipy.linalg import cho_factor, cho_solve

    statement = solved.statement
    free = cho_solve(cho_factor(statement.P), -statement.q)  # like quadprog, it needs a definite P
    multipliers = np.r_[-solved.y, solved.w]
    active = np.flatnonzero(np.r_[np.ones(solved.y.size), solved.w]).astype(np.int32) + 1
    iterations = np.array([solved.iterations, 0], np.int32)
    if statement.C is None:
        multipliers = np.zeros(1)
    return solved.x, solved.objective, free, iterations, multipliers, active


_READER = Reader(
    "quadprog",
    "G, a, C, b, meq",
    _statement,
    _outcome,
    result=_result,
    in_our_terms=(
        "P is quadprog's G, and q is -a. G and h are -C.T[meq:] and -b[meq:], and A and b are "
        "C.T[:meq] and b[:meq]"
    ),
)


class _Quadprog(Library):
    name = "quadprog"
    semidefinite = False
    may_hang = True
    lazy = ("kronecker",)
    readers = (_READER,)
    promise = {"dense": 4}
    rereading_options = ("factorized",)

    def triangle(self, P: Any) -> str:
        return "upper"

    def entrances(self, module: Any) -> Iterator[Entrance]:
        yield Function(module.solve_qp, _READER)


QUADPROG = _Quadprog()
