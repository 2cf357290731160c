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

# The names of the problem's data, in the order in which each library's `setup` takes them.
_OSQP = ("P", "q", "A", "l", "u")
_PIQP = ("P", "c", "A", "b", "G", "h_l", "h_u", "x_l", "x_u")
_DAQP = ("H", "f", "A", "bupper", "blower", "sense", "break_points")


class Hooks(ExitStack):
    """A context in which each solve call to an installed library is first passed to `report`."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report: Report | None = report
        self.inside = threading.local()  # whether this thread is within a library's solve call
        self.data: dict[int, dict[str, Any]] = {}  # of each solver object, by its id

    def __enter__(self) -> "Hooks":
        self.callback(setattr, self, "report", None)  # a hook that the program keeps falls silent
        installers = {
            "cvxpy": self._hook_cvxpy,
            "qpsolvers": self._hook_qpsolvers,
            "osqp": self._hook_osqp,
            "piqp": self._hook_piqp,
            "daqp": self._hook_daqp,
            "quadprog": self._hook_quadprog,
        }
        for library, install in installers.items():
            with suppress(ImportError):
                install(import_module(library))
        return self

    def _hook_cvxpy(self, cvxpy: ModuleType) -> None:
        solve = self._reporting(
            "cvxpy", cvxpy.Problem.solve, lambda model, *_, **__: from_cvxpy(model)
        )
        self._replace_method(cvxpy.Problem, "solve", solve)

    def _hook_qpsolvers(self, qpsolvers: ModuleType) -> None:
        # Every public function of qpsolvers looks its solver up in this table.
        table = import_module("qpsolvers.solvers").solve_function
        self.callback(table.update, dict(table))
        for name, solve in table.items():
            table[name] = self._reporting(
                "qpsolvers", solve, lambda problem, **_: as_problem(problem)
            )

    def _hook_osqp(self, osqp: ModuleType) -> None:
        self._hook_class("osqp", osqp.OSQP, _OSQP, forms.from_osqp)

    def _hook_piqp(self, piqp: ModuleType) -> None:
        for solver_class in piqp.DenseSolver, piqp.SparseSolver:
            self._hook_class("piqp", solver_class, _PIQP, forms.from_piqp)

    def _hook_daqp(self, daqp: ModuleType) -> None:
        model = type("Model", (daqp.Model,), {})  # a compiled class cannot be changed
        self._hook_class("daqp", model, _DAQP, forms.from_daqp)
        self._rebind(daqp.Model, model)
        self._rebind(daqp.solve, self._reporting("daqp", daqp.solve, forms.from_daqp))

    def _hook_quadprog(self, quadprog: ModuleType) -> None:
        self._rebind(
            quadprog.solve_qp, self._reporting("quadprog", quadprog.solve_qp, forms.from_quadprog)
        )

    def _reporting(self, library: str, solve: Any, convert: Any) -> Any:
        """`solve`, made to report each call, unless another library's solve call made that one.

        `convert` takes the same arguments as `solve`, and returns the QP.
        """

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

    def _hook_class(
        self, library: str, solver_class: Any, names: tuple[str, ...], convert: Any
    ) -> None:
        """Hook a class that has `setup`, `update` and `solve`.

        The first two keep copies of the arguments with these `names`, from which `convert` makes
        the QP of a solve call.
        """

        def keeping_data(method: Any, is_setup: bool) -> Any:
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

        def current_problem(solver: Any, *_: Any, **__: Any) -> Any:
            known = self._data_of(solver)
            if known is None:
                raise InputError("its solver was set up before the capture began")
            return convert(**known)

        setup = keeping_data(solver_class.setup, is_setup=True)
        update = keeping_data(solver_class.update, is_setup=False)
        solve = self._reporting(library, solver_class.solve, current_problem)
        self._replace_method(solver_class, "setup", setup)
        self._replace_method(solver_class, "update", update)
        self._replace_method(solver_class, "solve", solve)

    def _data_of(self, solver: Any) -> dict[str, Any] | None:
        """The problem's data in a solver object, by name, or None if they are not known.

        OSQP keeps its data, so they are known even if it was set up before the capture.
        """
        if id(solver) not in self.data:
            kept_by_osqp = getattr(solver, "_derivative_cache", {})
            if "P" in kept_by_osqp:
                self.data[id(solver)] = _updated({}, kept_by_osqp, _OSQP)
        return self.data.get(id(solver))

    def _replace_method(self, owner: Any, name: str, hook: Any) -> None:
        """Replace a method of a class until the context ends."""
        original = vars(owner).get(name)
        if original is None:  # it is inherited
            self.callback(delattr, owner, name)
        else:
            self.callback(setattr, owner, name, original)
        setattr(owner, name, hook)

    def _rebind(self, original: Any, hook: Any) -> None:
        """Replace an object in every module until the context ends: any may have imported it."""
        _replace_in_modules(original, hook)
        self.callback(_replace_in_modules, hook, original)


def _replace_in_modules(old: Any, new: Any) -> None:
    """Bind to `new` every global name, in every loaded module, that is bound to `old`."""
    for module in list(sys.modules.values()):
        if type(module) is not ModuleType:
            continue
        namespace = vars(module)
        for name, value in list(namespace.items()):
            if value is old:
                namespace[name] = new


def _updated(
    known: dict[str, Any], given: dict[str, Any], names: tuple[str, ...]
) -> dict[str, Any]:
    """A solver's `known` data, with copies of those `given` arguments that have one of `names`.

    OSQP's arguments Px and Ax replace stored entries of P's upper triangle and of A.
    """
    data = dict(known)
    for name in names:
        value = given.get(name)
        if value is not None:
            data[name] = value.copy() if hasattr(value, "copy") else copy(value)
    if given.get("Px") is not None:
        data["P"] = sparse.triu(data["P"], format="csc")
        _set_entries(data["P"], given["Px"], given.get("Px_idx"))
    if given.get("Ax") is not None:
        data["A"] = sparse.csc_matrix(data["A"], copy=True)
        _set_entries(data["A"], given["Ax"], given.get("Ax_idx"))
    return data


def _set_entries(matrix: Any, values: Any, positions: Any) -> None:
    """Overwrite the stored entries of a CSC matrix at these positions, or all if none is given."""
    matrix.sort_indices()
    matrix.data = matrix.data.astype(float)
    if positions is None or len(positions) == 0:
        matrix.data[:] = values
    else:
        matrix.data[positions] = values
