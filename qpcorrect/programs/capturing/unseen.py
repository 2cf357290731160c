"""Which libraries a program uses whose solve calls a capture cannot see."""

import re
import sys
from contextlib import suppress
from functools import cache
from types import ModuleType

from qpcorrect.programs.frames import origin_in
from qpcorrect.qp.libraries.library import known_modules

_WRAPPERS = "cvxpy", "qpsolvers"

# Libraries that have no record. A wrapper may load the solvers, but never loads the tools.
_OTHER_SOLVERS = "mosek", "cplex", "xpress", "coptpy", "qpoases", "jaxopt"
_MODELLING_TOOLS = "casadi", "pulp", "docplex", "pydrake", "acados_template"


def unseen_libraries(unwatched: list[str], passed_through: set[str]) -> list[str]:
    """The `unwatched` libraries, and the well-known ones that are loaded and have no record.

    One that a recorded call has `passed_through` is seen after all. Wrappers and modelling
    libraries load every solver that is installed. Beside them, a library therefore counts only if
    the program's own code imports it, or if none of them knows it.
    """
    others = {*_OTHER_SOLVERS, *_MODELLING_TOOLS}.difference(known_modules(), passed_through)
    loaded = [*unwatched, *(others & sys.modules.keys())]
    if not loaded or (sys.modules.keys().isdisjoint(_WRAPPERS) and not passed_through):
        return loaded
    imported = set(_MODELLING_TOOLS)
    for name, module in list(sys.modules.items()):
        if type(module) is not ModuleType:
            continue
        file = vars(module).get("__file__") or ""
        if name == "__main__" or (file.endswith(".py") and origin_in(name, file).is_own):
            imported |= _imports_in(file)
            imported |= {m.__name__ for m in list(vars(module).values()) if type(m) is ModuleType}
    return [name for name in loaded if name in imported]


@cache
def _imports_in(file: str) -> set[str]:
    with suppress(OSError), open(file, encoding="utf-8", errors="replace") as source:
        return set(re.findall(r"^\s*(?:import|from)\s+(\w+)", source.read(), re.MULTILINE))
    return set()
