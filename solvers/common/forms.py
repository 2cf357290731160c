"""The forms in which libraries take a QP, and what has changed since they were last given one."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Matrix, equal
from qpcorrect.qp.backend import Answer
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

_DENSE_STACK_VARIABLES = 200  # with fewer, dense rows are stacked before they are made sparse


def csc(matrix: Matrix) -> Matrix:
    """The matrix in compressed sparse columns. It is not copied if it has that form."""
    if type(matrix) is sparse.csc_matrix:
        return matrix
    return sparse.csc_matrix(matrix)


def upper_triangle(P: Matrix) -> Matrix:
    """The upper triangle of P, in compressed sparse columns."""
    if isinstance(P, np.ndarray):
        return csc(np.triu(P))
    return sparse.triu(P, format="csc")


class Conic:
    """The constraints of a QP as rows·x + s = rhs, with a slack s in a cone.

    The rows are those of A, where s = 0, and then those of G, of the finite lower bounds and of the
    finite upper bounds, where s ≥ 0.
    """

    def __init__(self, problem: StandardForm) -> None:
        self.with_lb = np.flatnonzero(problem.lb > -np.inf)
        self.with_ub = np.flatnonzero(problem.ub < np.inf)
        n = problem.q.size
        n_bounds = self.with_lb.size + self.with_ub.size
        signs = np.repeat([-1.0, 1.0], [self.with_lb.size, self.with_ub.size])
        columns = np.concatenate([self.with_lb, self.with_ub])
        is_dense = isinstance(problem.A, np.ndarray) and isinstance(problem.G, np.ndarray)
        if is_dense and n < _DENSE_STACK_VARIABLES:
            box = np.zeros((n_bounds, n))
            box[np.arange(n_bounds), columns] = signs
            self.rows = csc(np.vstack([problem.A, problem.G, box]))
        else:
            box = sparse.csc_matrix((signs, (np.arange(n_bounds), columns)), (n_bounds, n))
            self.rows = sparse.vstack([csc(problem.A), csc(problem.G), box], "csc")

    def rhs(self, problem: StandardForm) -> Array:
        return np.concatenate(
            [problem.b, problem.h, -problem.lb[self.with_lb], problem.ub[self.with_ub]]
        )

    def answer(self, problem: StandardForm, status: Status, x: Array, multipliers: Array) -> Answer:
        """An answer from x and one multiplier a row. If the QP is unbounded, x is the ray."""
        ends = np.cumsum([problem.b.size, problem.h.size, self.with_lb.size, self.with_ub.size])
        y, z, z_lb, z_ub, _ = np.split(multipliers, ends)
        z_box = np.zeros(x.size)
        z_box[self.with_ub] = z_ub
        z_box[self.with_lb] -= z_lb
        answer = Answer(status, x, z, y, z_box)
        if status is Status.UNBOUNDED:
            answer.ray = x
        return answer


class Changed(NamedTuple):
    cost: bool  # q
    rhs: bool  # h or b
    bounds: bool  # lb or ub
    P: bool
    rows: bool  # G or A


class Changes:
    """Tells which parts of a QP were replaced since the last call."""

    def __init__(self, problem: StandardForm) -> None:
        self.last = problem

    def since_last(self, problem: StandardForm) -> Changed:
        last = self.last
        self.last = problem
        return Changed(
            problem.q is not last.q,
            problem.h is not last.h or problem.b is not last.b,
            problem.lb is not last.lb or problem.ub is not last.ub,
            not equal(problem.P, last.P),
            not (equal(problem.G, last.G) and equal(problem.A, last.A)),
        )


def has_same_pattern(a: Matrix, b: Matrix) -> bool:
    """Whether two matrices in CSC have their entries in the same places."""
    return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
