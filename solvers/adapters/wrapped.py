"""The libraries behind CVXPY and qpsolvers: their versions, and our settings in their words."""

from importlib import metadata
from typing import Any

from qpcorrect.qp.backend import Settings

_DISTRIBUTIONS = {"highs": "highspy", "proxqp": "proxsuite"}


def with_library(version: str, library: str) -> str:
    """A wrapper's version, followed by that of the library, if it can be found."""
    try:
        return f"{version} ({library} {metadata.version(_DISTRIBUTIONS.get(library, library))})"
    except metadata.PackageNotFoundError:
        return version


def library_keywords(library: str, settings: Settings) -> dict[str, Any]:
    """Settings with which the library reaches the tolerance. An unknown one keeps its defaults."""
    tol = settings.tol
    tighter = max(tol / 10, 1e-15)  # for libraries that measure on their own scaled problem
    tolerances: dict[str, tuple[str, dict[str, Any]]] = {
        "clarabel": (
            "max_iter",
            {"tol_feas": tighter, "tol_gap_abs": tighter, "tol_gap_rel": tighter}
            # With its own regularisation, 1e-8, it stalls short of tolerances below that.
            | {"static_regularization_constant": min(max(tighter, 1e-10), 1e-8)},
        ),
        "cvxopt": ("maxiters", {"feastol": tighter, "abstol": tighter, "reltol": tighter}),
        "daqp": ("iter_limit", {"primal_tol": tol / 2, "sing_tol": 1e-15, "eta_prox": tighter}),
        "ecos": ("max_iters", {"feastol": tighter, "abstol": tighter, "reltol": tighter}),
        "highs": (
            "qp_iteration_limit",
            {
                "primal_feasibility_tolerance": max(tighter, 1e-10),  # it refuses anything less
                "dual_feasibility_tolerance": max(tighter, 1e-10),
                "qp_regularization_value": min(tighter, 1e-7),
            },
        ),
        "osqp": (
            "max_iter",
            {"eps_abs": tol, "eps_rel": 0.0, "eps_prim_inf": 1e-9, "max_iter": 100_000},
        ),
        "piqp": (
            "max_iter",
            {
                "eps_abs": tol / 2,
                "eps_rel": tol * 1e-6,
                "check_duality_gap": True,
                "eps_duality_gap_abs": tighter,
                "eps_duality_gap_rel": tighter,
            },
        ),
        "proxqp": ("max_iter", {"eps_abs": tighter, "eps_rel": 0.0}),
        "qpalm": ("max_iter", {"eps_abs": tighter, "eps_rel": 0.0}),
        "scs": ("max_iters", {"eps_abs": tighter, "eps_rel": tol * 1e-4, "eps_infeas": 1e-10}),
    }
    limit, keywords = tolerances.get(library, ("", {}))
    if settings.max_iter is not None:
        if not limit:
            raise NotImplementedError(f"max_iter cannot be passed to {library}")
        keywords[limit] = settings.max_iter
    return keywords | dict(settings.options)
