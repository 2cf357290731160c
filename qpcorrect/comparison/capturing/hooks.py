"""Put hooks into the libraries, which report each solve call and change nothing else."""

import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from copy import copy
from functools import partial, wraps
from importlib import import_module
from types import ModuleType
from typing import Any

from scipy import sparse

from qpcorrect.comparison.capturing import forms
from qpcorrect.errors import InputError
from qpcorrect.qp.formats.models import as_problem, from_cvxpy

# Takes the library's name, and a function that makes the QP if it is wanted.
Report = Callable[[str, Callable[[], Any]], None]

_OSQP = ("P", "q", "A", "l", "u")
_PIQP = ("P", "c", "A", "b", "G", "h_l", "h_u", "x_l", "x_u")
_DAQP = ("H", "f", "A", "bupper", "blower", "sense", "break_points")


class Hooks(ExitStack):
    """A context in which every installed library is hooked."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report: Report | None = report
        self.inside = threading.local()  # whether this thread is within a library's solve call
        self.data: dict[int, dict[str, Any]] = {}  # of each solver object, by its id

    def __enter__(self) -> "Hooks":
        self.callback(setattr, self, "report", None)  # a hook that the program keeps falls silent
        for name in "cvxpy", "qpsolvers", "osqp", "piqp", "daqp", "quadprog":
            with suppress(ImportError):
                getattr(self, f"_hook_{name}")(import_module(name))
        return self

    def _hook_cvxpy(self, cvxpy: ModuleType) -> None:
        solve = self._reporting(
            "cvxpy", cvxpy.Problem.solve, lambda model, *_, **__: from_cvxpy(model)
        )
        self._replace(cvxpy.Problem, "solve", solve)

    def _hook_qpsolvers(self, qpsolvers: ModuleType) -> None:
        table = import_module("qpsolvers.solvers").solve_function  # all its entries go through this
        self.callback(table.update, dict(table))
        for name, solve in table.items():
            table[name] = self._reporting(
                "qpsolvers", solve, lambda problem, **_: as_problem(problem)
            )

    def _hook_osqp(self, osqp: ModuleType) -> None:
        self._follow("osqp", osqp.OSQP, _OSQP, forms.from_osqp)

    def _hook_piqp(self, piqp: ModuleType) -> None:
        for kind in piqp.DenseSolver, piqp.SparseSolver:
            self._follow("piqp", kind, _PIQP, forms.from_piqp)

    def _hook_daqp(self, daqp: ModuleType) -> None:
        model = type("Model", (daqp.Model,), {})  # a compiled class cannot be changed
        self._follow("daqp", model, _DAQP, forms.from_daqp)
        self._rebind(daqp.Model, model)
        self._rebind(daqp.solve, self._reporting("daqp", daqp.solve, forms.from_daqp))

    def _hook_quadprog(self, quadprog: ModuleType) -> None:
        self._rebind(
            quadprog.solve_qp, self._reporting("quadprog", quadprog.solve_qp, forms.from_quadprog)
        )

    def _reporting(self, library: str, solve: Any, convert: Any) -> Any:
        @wraps(solve)
        def hook(*arguments: Any, **keywords: Any) -> Any:
            if self.report is None or getattr(self.inside, "solving", False):
                return solve(*arguments, **keywords)
            self.inside.solving = True
            try:
                self.report(library, partial(convert, *arguments, **keywords))
                return solve(*arguments, **keywords)
            finally:
                self.inside.solving = False

        return hook

    def _follow(self, library: str, kind: Any, names: tuple[str, ...], convert: Any) -> None:
        """Hook a class that has `setup`, `update` and `solve`, whose data have these names."""

        def noting(method: Any, is_setup: bool) -> Any:
            @wraps(method)
            def hook(solver: Any, *arguments: Any, **keywords: Any) -> Any:
                known = {} if is_setup else self._data_of(solver)
                result = method(solver, *arguments, **keywords)
                given = dict(zip(names, arguments, strict=False)) | keywords
                if known is not None:
                    with suppress(Exception):  # then the solve call is counted as not captured
                        self.data.pop(id(solver), None)
                        self.data[id(solver)] = _updated(known, given, names)
                return result

            return hook

        def current(solver: Any, *_: Any, **__: Any) -> Any:
            if (known := self._data_of(solver)) is None:
                raise InputError("its solver was set up before the capture began")
            return convert(**known)

        self._replace(kind, "setup", noting(kind.setup, True))
        self._replace(kind, "update", noting(kind.update, False))
        self._replace(kind, "solve", self._reporting(library, kind.solve, current))

    def _data_of(self, solver: Any) -> dict[str, Any] | None:
        """OSQP remembers its data, so one set up before the capture can be followed too."""
        if id(solver) not in self.data and "P" in (own := getattr(solver, "_derivative_cache", {})):
            self.data[id(solver)] = _updated({}, own, _OSQP)
        return self.data.get(id(solver))

    def _replace(self, kind: Any, name: str, hook: Any) -> None:
        own = vars(kind).get(name)
        self.callback(
            partial(delattr, kind, name) if own is None else partial(setattr, kind, name, own)
        )
        setattr(kind, name, hook)

    def _rebind(self, original: Any, hook: Any) -> None:
        """Replace an object in every module, since a program may have imported it by name."""
        _swap(original, hook)
        self.callback(_swap, hook, original)


def _swap(old: Any, new: Any) -> None:
    for module in list(sys.modules.values()):
        names = vars(module) if type(module) is ModuleType else {}
        names.update({name: new for name, value in list(names.items()) if value is old})


def _updated(
    known: dict[str, Any], given: dict[str, Any], names: tuple[str, ...]
) -> dict[str, Any]:
    """The data with copies of what was given. OSQP's Px and Ax replace stored entries."""
    data = known | {
        n: v.copy() if hasattr(v, "copy") else copy(v)
        for n in names
        if (v := given.get(n)) is not None
    }
    for name in "PA":
        if (values := given.get(f"{name}x")) is not None:
            matrix = (
                sparse.triu(data[name], format="csc")
                if name == "P"
                else sparse.csc_matrix(data[name], copy=True)
            )
            matrix.sort_indices()
            places = given.get(f"{name}x_idx")
            matrix.data = matrix.data.astype(float)
            matrix.data[slice(None) if places is None or not len(places) else places] = values
            data[name] = matrix
    return data
