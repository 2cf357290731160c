"""``auto``: a policy that says which solvers to try on a problem, and in which order."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qpcorrect.arrays import is_well_filled
from qpcorrect.qp.backend import Abilities, Answer, Backend, Batch, CompiledCall, Projection
from qpcorrect.qp.options import Recipe, Settings
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.registry import installed_backend

_DENSE_VARIABLES = 1000  # up to here, `active-set` is still worth a try after PIQP has failed
_FOR_CORRECTIONS = "active-set"


def solvers_for(problem: QP) -> tuple[str, ...]:
    """The solvers to try, in order. The libraries stand by their success on public problems."""
    if not np.count_nonzero(problem.diagonal):  # a semidefinite P with no diagonal is zero
        return "highs", *_solvers_for_a_quadratic(problem)
    return _solvers_for_a_quadratic(problem)


def _solvers_for_a_quadratic(problem: QP) -> tuple[str, ...]:
    """The sizes are near those at which the times cross in experiments/sparse.py."""
    P, _, G, _, A, *_ = problem.form
    n = problem.n_variables
    is_dense = is_well_filled(P, G, A)
    largest_if_definite, largest_if_singular = (300, 40) if is_dense else (100, 20)
    if n <= (largest_if_definite if problem.is_definite else largest_if_singular):
        return "active-set", "piqp", "clarabel", "osqp"
    has_dense_rows = is_dense and is_well_filled(G, A)  # which PIQP multiplies as one matrix
    first = () if has_dense_rows else ("interior-point",)
    if n <= _DENSE_VARIABLES:
        return *first, "piqp", "active-set", "clarabel", "osqp"
    return *first, "piqp", "clarabel", "osqp"


class Auto(Backend):
    """It solves nothing itself. Each recipe names another solver, and corrections go to ours."""

    package = "qpcorrect"
    abilities = Abilities(
        sparse=True, warm_start=True, matrix_free=True, round_size=64, options=(), refines=True
    )
    answers_corrections_as = _FOR_CORRECTIONS

    @property
    def _compiled_call(self) -> CompiledCall | None:  # type: ignore[override]
        """It takes only small dense QPs with a definite P, which go to `active-set` first."""
        return installed_backend("active-set")._compiled_call

    @property
    def _compiled_rounds(self) -> Callable[..., Any] | None:  # type: ignore[override]
        return installed_backend(_FOR_CORRECTIONS)._compiled_rounds

    def recipes(self, problem: QP, tol: float) -> Iterator[Recipe]:
        for name in solvers_for(problem):
            for recipe in installed_backend(name)._recipes_before_refining(problem, tol):
                yield recipe._replace(solver=name)

    def prepare(self, structure: str) -> None:
        installed_backend("active-set").prepare(structure)
        if structure == "general":
            installed_backend("interior-point").prepare(structure)
            installed_backend("piqp").prepare(structure)
            installed_backend("highs")

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        """For a caller that bypasses the recipes, as a backend that wraps this one does."""
        return installed_backend("active-set").solve(problem, settings, start)

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        return installed_backend(_FOR_CORRECTIONS).solve_batch(batch, settings, start)

    def solve_projection(
        self, projection: Projection, settings: Settings, start: Answer | None
    ) -> Answer:
        return installed_backend(_FOR_CORRECTIONS).solve_projection(projection, settings, start)
