"""The base class of the adapters, and the forms in which libraries take a QP."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from qpcorrect.arrays import Array, Matrix
from qpcorrect.qp.backend import Answer, Backend, Recipe, Settings
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Status

from .advice import keywords_of, recipes_of


class Library(Backend):
    """A backend that follows the advice for its library."""

    library = ""

    def recipes(self, problem: QP, tol: float) -> Iterable[Recipe]:
        return recipes_of(self.library, tol)

    def keywords(self, settings: Settings) -> Mapping[str, Any]:
        return keywords_of(self.library, settings)

    def prepare(self, structure: str) -> None:
        self.solve(StandardForm.trivial(), Settings(1e-6, 1e-6, None, {}), None)


def csc(matrix: Matrix) -> Matrix:
    return matrix if type(matrix) is sparse.csc_matrix else sparse.csc_matrix(matrix)


def upper_triangle(P: Matrix) -> Matrix:
    return csc(np.triu(P)) if isinstance(P, np.ndarray) else sparse.triu(P, format="csc")


class Conic:
    """The constraints as rows·x + s = rhs, where s is zero for A, and not negative for the rest."""

    def __init__(self, problem: StandardForm) -> None:
        self.low, self.high = (
            np.flatnonzero(problem.lb > -np.inf),
            np.flatnonzero(problem.ub < np.inf),
        )
        n, count = problem.q.size, self.low.size + self.high.size
        signs = np.repeat([-1.0, 1.0], [self.low.size, self.high.size])
        columns = np.concatenate([self.low, self.high])
        if isinstance(problem.A, np.ndarray) and isinstance(problem.G, np.ndarray) and n < 200:
            box = np.zeros((count, n))
            box[np.arange(count), columns] = signs
            self.rows = csc(np.vstack([problem.A, problem.G, box]))
        else:
            box = sparse.csc_matrix((signs, (np.arange(count), columns)), (count, n))
            self.rows = sparse.vstack([csc(problem.A), csc(problem.G), box], "csc")

    def rhs(self, problem: StandardForm) -> Array:
        return np.concatenate([problem.b, problem.h, -problem.lb[self.low], problem.ub[self.high]])

    def answer(self, problem: StandardForm, status: Status, x: Array, multipliers: Array) -> Answer:
        ends = np.cumsum([problem.b.size, problem.h.size, self.low.size, self.high.size])
        y, z, low, high, _ = np.split(multipliers, ends)
        z_box = np.zeros(x.size)
        z_box[self.high] = high
        z_box[self.low] -= low
        return Answer(status, x, z, y, z_box, ray=x if status is Status.UNBOUNDED else None)


class Changes:
    """Tells which vectors of a QP are other objects than at the last call."""

    def __init__(self, problem: StandardForm) -> None:
        self.last = problem

    def cost_rows_bounds(self, problem: StandardForm) -> tuple[bool, bool, bool]:
        """Whether q has changed, whether h or b has, and whether lb or ub has."""
        last, self.last = self.last, problem
        rows = problem.h is not last.h or problem.b is not last.b
        return problem.q is not last.q, rows, problem.lb is not last.lb or problem.ub is not last.ub
