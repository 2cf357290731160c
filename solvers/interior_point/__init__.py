"""Our interior-point method, compiled, for sparse QPs."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.compiling.kernels import prompt_kernel
from qpcorrect.linalg.pattern import FactorTooLarge, Pattern, PatternFields, pattern_of
from qpcorrect.linalg.rows import Stored, stored
from qpcorrect.linalg.symmetric import bordered
from qpcorrect.qp.backend import Abilities, Answer, Backend, Session
from qpcorrect.qp.general.kkt import MEDIAN, kkt_scale
from qpcorrect.qp.options import Recipe, Settings
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Status

from ..stopping import within_budget
from . import method
from .method import Outcome

_ENDINGS: dict[int, tuple[Status, str]] = {
    Outcome.OPTIMAL: (Status.SOLVED, "optimal"),
    Outcome.INFEASIBLE: (Status.INFEASIBLE, "the multipliers diverge along a certificate"),
    Outcome.UNBOUNDED: (Status.UNBOUNDED, "the iterates diverge along a ray"),
    Outcome.OUT_OF_ITERATIONS: (Status.ITERATION_LIMIT, "max_iter reached"),
    Outcome.STALLED: (Status.INACCURATE, "the iterations stalled above the tolerance"),
}

_RECIPES = Recipe(lifts_tiny=False), Recipe(natural_units=True)
_MAX_ITER = 100


class _SetUp(NamedTuple):
    """The `Triangle` of the scaled KKT matrix, its scaling, and the pattern of its factor."""

    values: Array
    columns: Any
    starts: Any
    scale: Array
    pattern: PatternFields


class InteriorPoint(Backend):
    """The ``interior-point`` backend. Its set-up is the scaling and the order of elimination."""

    package = "qpcorrect"
    abilities = Abilities(sparse=True, unscaled=("general",), options=())

    def prepare(self, structure: str) -> None:
        self.solve(StandardForm.trivial(), Settings(1e-9, 1e-9, None, {}), None)

    def recipes(self, problem: QP, tol: float) -> Iterable[Recipe]:
        return _RECIPES

    def _recipes_before_refining(self, problem: QP, tol: float) -> Iterable[Recipe]:
        """Where its first try fails, a library is more likely to succeed than its second."""
        return _RECIPES[:1]

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        return self.set_up(problem, settings)(problem)

    def set_up(self, problem: StandardForm, settings: Settings) -> Session:
        try:
            return partial(_solve, _set_up(problem), settings)
        except FactorTooLarge as error:
            message = str(error)
        return lambda changed: Answer(Status.UNSUPPORTED, message=message)


def _set_up(problem: StandardForm) -> _SetUp:
    P, q, G, h, A, b, _, _ = problem
    values, columns, starts, scale = _scaled_kkt(stored(P), stored(G), stored(A), q, h.size, b.size)
    return _SetUp(values, columns, starts, scale, pattern_of(columns, starts))


@prompt_kernel
def _scaled_kkt(
    P: Stored, G: Stored, A: Stored, q: Array, m: int, p: int
) -> tuple[Array, Any, Any, Array]:
    values, columns, starts = bordered(P, G, A, q.size, m, p)
    scale = kkt_scale(values, columns, starts, q, np.zeros(q.size), np.float64(MEDIAN))
    for row in range(scale.size):
        for e in range(starts[row], starts[row + 1]):
            values[e] *= scale[row] * scale[columns[e]]
    return values, columns, starts, scale


def _solve(set_up: _SetUp, settings: Settings, problem: StandardForm) -> Answer:
    _, q, _, h, _, b, lb, ub = problem
    n = q.size
    joined = np.empty(2 * n + h.size + b.size)

    def run(budget: Any) -> tuple[int, int]:
        return method.solve(*set_up, q, h, b, lb, ub, settings.tol, budget, joined)

    entries = Pattern(*set_up.pattern).rows.size
    outcome, iterations = within_budget(run, settings.max_iter or _MAX_ITER, entries)
    status, message = _ENDINGS[outcome]
    x = joined[:n]
    z = joined[n : n + h.size]
    y = joined[n + h.size : -n]
    ray = x if status is Status.UNBOUNDED else None
    return Answer(status, x, z, y, joined[-n:], iterations, message, ray=ray)
