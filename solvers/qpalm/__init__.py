"""QPALM, a proximal augmented Lagrangian method. It is reached through the wrappers."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

from qpcorrect.qp.libraries.calls import (
    fields_of,
)
from qpcorrect.qp.libraries.library import LEAST_TOL, SCALED, Library, Options
from qpcorrect.qp.options import Recipe


class _Qpalm(Library):
    name = "qpalm"
    max_iter_options = ("max_iter",)
    promise = {"dense": 7, "sparse": 4}
    accuracy_options = "eps_abs", "eps_rel"
    tighter = 1e-6, 1e-8, 1e-10, 1e-12

    def base_options(self, primal_tol: float, dual_tol: float) -> Options:
        return {
            "eps_abs": min(primal_tol, dual_tol) / 10,
            "eps_rel": dual_tol * 1e-4,
            # At its default for the certificates, a distant feasible set counts as empty.
            "eps_prim_inf": 1e-9,
            "eps_dual_inf": 1e-9,
        }

    def recipes(self, tol: float) -> Iterable[Recipe]:
        # It may not test the gap, which a smaller residual then has to close.
        tight = {"eps_abs": max(tol / 1000, LEAST_TOL), "eps_rel": max(tol * 1e-6, LEAST_TOL)}
        return Recipe(), Recipe(tight), *SCALED

    def option_names(self) -> Iterable[str]:
        return fields_of(import_module("qpalm").Settings())

    def triangle(self, P: Any) -> str:
        return "upper"


QPALM = _Qpalm()
