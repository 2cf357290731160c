"""``auto``: choose a solver, refine its answer, and go on to another if that fails."""

from collections.abc import Iterator

from qpcorrect.qp.backend import Abilities, Recipe
from qpcorrect.qp.problem import QP
from qpcorrect.qp.registry import installed_backend

from .active_set import ActiveSet

_LIBRARIES = ("piqp", "clarabel", "osqp")  # in the order of their success on public problems
_DENSE_VARIABLES = 1000  # up to here, `active-set` is still worth a try after PIQP has failed
_OURS = Recipe(lifts_tiny=False, solver="active-set")


class Auto(ActiveSet):
    """It is `active-set` itself on corrections."""

    abilities = Abilities(
        sparse=True, warm_start=True, matrix_free=True, round_size=64, options=(), refines=True
    )
    answers_corrections_as = "active-set"

    def prepare(self, structure: str) -> None:
        super().prepare(structure)
        for name in _LIBRARIES[:1] if structure == "general" else ():
            installed_backend(name).prepare(structure)

    def recipes(self, problem: QP, tol: float) -> Iterator[Recipe]:
        n = problem.n_variables
        if is_first := n <= _largest_for_active_set(problem):
            yield _OURS
        for name in _LIBRARIES:
            for recipe in installed_backend(name).recipes(problem, tol):
                yield recipe._replace(solver=name)
            if name == _LIBRARIES[0] and not is_first and n <= _DENSE_VARIABLES:
                yield _OURS


def _largest_for_active_set(problem: QP) -> int:
    """Up to how many variables it beats PIQP, by experiments/sparse.py."""
    if not problem.is_definite:
        return 40
    return 100 if problem.is_sparse else 400
