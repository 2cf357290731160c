"""Pyomo, a modelling language. Its QPs are seen where it calls a solver's Python library."""

import sys
from collections.abc import Hashable, Iterable, Iterator
from importlib import import_module
from typing import Any

from qpcorrect.programs.capturing.modelling import Modeller

# Pyomo has three generations of interfaces to solvers. These are the classes at their roots.
_ROOTS = (
    ("pyomo.opt.base.solvers", "OptSolver"),
    ("pyomo.contrib.appsi.base", "Solver"),
    ("pyomo.contrib.appsi.base", "LegacySolverInterface"),
    ("pyomo.contrib.solver.common.base", "SolverBase"),
    ("pyomo.contrib.solver.common.base", "LegacySolverWrapper"),
)

_KEEP_THE_MODEL = (
    "Keep one model, with a mutable parameter, Param(mutable=True), for each number that changes, "
    "and only set those between the solves. "
)
_KEEP_THE_SOLVER = (
    'Make one persistent solver, such as SolverFactory("appsi_highs"), outside the loop. It keeps '
    "the model, and passes on only what has changed."
)


class _Pyomo(Modeller):
    name = distribution = "pyomo"
    module = "pyomo.environ"
    title = "Pyomo"

    def solve_methods(self, module: Any) -> Iterable[type]:
        roots = [getattr(sys.modules.get(home), name, None) for home, name in _ROOTS]
        kinds = {kind for root in roots if root is not None for kind in _with_subclasses(root)}
        return [kind for kind in kinds if callable(vars(kind).get("solve"))]

    def model_in(self, owner: Any, /, *arguments: Any, **keywords: Any) -> Any:
        return arguments[0] if arguments else keywords["model"]

    def structure(self, model: Any) -> Hashable:
        pyomo = import_module(self.module)
        return tuple(map(len, model.component_objects((pyomo.Var, pyomo.Constraint))))

    def compiles_again(self, owner: Any, model: Any) -> bool:
        """A persistent solver holds the model that it has translated."""
        return all(getattr(owner, name, None) is not model for name in ("_model", "_pyomo_model"))

    def how_to_keep(self, model: Any, is_new: bool) -> str:
        return _KEEP_THE_MODEL * is_new + _KEEP_THE_SOLVER


def _with_subclasses(kind: type) -> Iterator[type]:
    yield kind
    subclasses: list[type] = kind.__subclasses__()
    for subclass in subclasses:
        yield from _with_subclasses(subclass)


PYOMO = _Pyomo()
