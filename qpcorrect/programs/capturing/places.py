"""Tell a program's own code from that of the libraries which it uses."""

import os
import re
import sys
from contextlib import suppress
from functools import cache
from types import FrameType, ModuleType

from qpcorrect.qp.libraries.library import known_modules

_WRAPPERS = "cvxpy", "qpsolvers"
_OURS_AND_WRAPPERS = "qpcorrect", "qpcorrect_solvers", *_WRAPPERS
_STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep

# Libraries that have no record. A wrapper may load the solvers, but never loads the tools.
_OTHER_SOLVERS = "mosek", "cplex", "xpress", "coptpy", "qpoases", "jaxopt"
_MODELLING_TOOLS = "casadi", "pyomo", "pulp", "docplex", "pydrake", "acados_template"

_is_own_file: dict[str, bool] = {}


def calling_frames(frame: FrameType) -> tuple[FrameType, FrameType]:
    """The innermost frame of the program's own code, from `frame` outward, and the one it called.

    If no code is the program's own, it is the innermost that is not ours or a wrapper's.
    """
    called = frame
    outer: FrameType | None = frame
    while outer is not None:
        file = outer.f_code.co_filename
        if file not in _is_own_file:
            _is_own_file[file] = _is_own(outer.f_globals.get("__name__", ""), file)
        if _is_own_file[file]:
            return outer, called
        called = outer
        outer = outer.f_back
    while frame.f_back is not None and package_of(frame) in _OURS_AND_WRAPPERS:
        frame = frame.f_back
    return frame, frame


def package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]


def unseen_libraries(unwatched: list[str]) -> list[str]:
    """The `unwatched` libraries, and the well-known ones that are loaded and have no record.

    A wrapper loads every solver that is installed. Beside a wrapper, a library therefore counts
    only if the program's own code imports it, or if no wrapper knows it.
    """
    others = {*_OTHER_SOLVERS, *_MODELLING_TOOLS}.difference(known_modules())
    loaded = [*unwatched, *(others & sys.modules.keys())]
    if not loaded or sys.modules.keys().isdisjoint(_WRAPPERS):
        return loaded
    imported = set(_MODELLING_TOOLS)
    for name, module in list(sys.modules.items()):
        if type(module) is not ModuleType:
            continue
        file = vars(module).get("__file__") or ""
        if name == "__main__" or (file.endswith(".py") and _is_own(name, file)):
            imported |= _imports_in(file)
            imported |= {m.__name__ for m in list(vars(module).values()) if type(m) is ModuleType}
    return [name for name in loaded if name in imported]


def _is_own(module: str, file: str) -> bool:
    if module.partition(".")[0] in _OURS_AND_WRAPPERS or file.startswith("<frozen"):
        return False
    if module == "__main__":
        return True
    return "-packages" not in file and not file.startswith(_STANDARD_LIBRARY)


@cache
def _imports_in(file: str) -> set[str]:
    with suppress(OSError), open(file, encoding="utf-8", errors="replace") as source:
        return set(re.findall(r"^\s*(?:import|from)\s+(\w+)", source.read(), re.MULTILINE))
    return set()
