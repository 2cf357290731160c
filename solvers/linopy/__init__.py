"""linopy, a modelling library on labelled arrays. Its QPs are seen where it calls a solver."""

from collections.abc import Hashable, Iterable
from typing import Any

from qpcorrect.programs.capturing.modelling import Modeller

_MANY_PIECES = 30  # calls of add_constraints; so many are usually made in a loop
_KEEP_THE_MODEL = (
    "Keep one linopy Model, change its data in place (a constraint's .rhs, a variable's .lower and "
    ".upper, add_objective(..., overwrite=True)), and solve it again. "
)
_SPARE_THE_FILE = 'With io_api="direct", solve need not write and read a file.'
_VECTORISE = (
    " In place of a loop, add each kind of constraint in one vector expression over its "
    "coordinates, with .shift() for a neighbour."
)


class _Linopy(Modeller):
    name = title = "linopy"

    def solve_methods(self, module: Any) -> Iterable[type]:
        return [module.Model]

    def structure(self, model: Any) -> Hashable:
        return tuple(model.shape)

    def how_to_keep(self, model: Any, is_new: bool) -> str:
        is_from_a_loop = len(model.constraints) >= _MANY_PIECES
        return _KEEP_THE_MODEL + _SPARE_THE_FILE + _VECTORISE * is_from_a_loop


LINOPY = _Linopy()
