"""QOCO, an interior-point method for cone programs. It is reached through CVXPY."""

from collections.abc import Iterable
from importlib import import_module

from qpcorrect.qp.libraries.calls import (
    fields_of,
)
from qpcorrect.qp.libraries.library import LEAST_TOL, Library, Options


class _Qoco(Library):
    name = "qoco"
    max_iter_options = ("max_iters",)
    accuracy_options = "abstol", "reltol"
    tighter = 1e-9, 1e-12

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        return {"abstol": min(primal_tol, dual_tol) / 10, "reltol": max(dual_tol / 1000, LEAST_TOL)}

    def option_names(self) -> Iterable[str]:
        return *fields_of(import_module("qoco").QOCO().ext.QOCOSettings()), "algebra"


QOCO = _Qoco()
