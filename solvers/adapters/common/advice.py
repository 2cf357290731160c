"""How each library is best driven, whether directly or through CVXPY or qpsolvers.

`first` gives the settings that the library's manual advises for a given accuracy. A correction gets
only those. A general QP gets the recipes, in order, until an answer passes. They were chosen on the
public problems and on those of `hard_problems`; experiments/peers.py counts how often each is used.
"""

from collections.abc import Callable, Iterable, Iterator
from importlib import metadata
from typing import Any, NamedTuple

from qpcorrect.qp.backend import Recipe, Settings

Keywords = dict[str, Any]


class Advice(NamedTuple):
    max_iter: str  # its name for the iteration limit
    first: Callable[[float, float], Keywords]  # from the primal and the dual tolerance
    recipes: Callable[[float], Iterable[Recipe]] = lambda tol: [
        Recipe(),
        Recipe({}, True, "least"),
        Recipe({}, True, "largest"),
    ]


def _piqp(primal: float, dual: float) -> Keywords:
    absolute, relative = min(primal, dual) / 10, max(dual * 1e-6, 1e-15)
    gap = {"eps_duality_gap_abs": absolute, "eps_duality_gap_rel": relative}
    return {"eps_abs": absolute, "eps_rel": relative, "compute_timings": True} | gap


def _piqp_recipes(tol: float) -> Iterator[Recipe]:
    yield Recipe()
    # Its test of infeasibility can fire on a feasible problem whose solution is far away.
    trusting = {"eps_primal_inf": 1e-12, "eps_dual_inf": 1e-12, "infeasibility_threshold": 1e9}
    tighter = dict.fromkeys(["eps_abs", "eps_duality_gap_abs"], max(tol / 1000, 1e-15))
    careful = {"iterative_refinement_always_enabled": True, "reg_lower_limit": 1e-13}
    yield Recipe(trusting | tighter | careful, unit_cost="least")
    yield Recipe(trusting, unit_rows=True, unit_cost="least")


def _clarabel(primal: float, dual: float) -> Keywords:
    return dict.fromkeys(
        ["tol_feas", "tol_gap_abs", "tol_gap_rel"], max(min(primal, dual) / 10, 1e-15)
    )


def _clarabel_recipes(tol: float) -> Iterator[Recipe]:
    # Its tolerances are relative to the largest entries of all the data.
    tight = dict.fromkeys(["tol_feas", "tol_gap_abs", "tol_gap_rel"], max(tol * 1e-5, 1e-15))
    careful = {
        "static_regularization_constant": 1e-12,
        "tol_infeas_abs": 1e-14,
        "tol_infeas_rel": 1e-14,
    }
    careful |= {"iterative_refinement_reltol": 1e-15, "iterative_refinement_abstol": 1e-15}
    yield Recipe(tight)
    yield Recipe(tight, unit_rows=True)
    yield Recipe(tight | careful, unit_cost="least")
    yield Recipe(tight | careful, unit_rows=True, unit_cost="largest")


def _osqp(primal: float, dual: float) -> Keywords:
    # At the default of 1e-4 for the certificates, a distant feasible set counts as empty.
    accuracy = {"eps_abs": min(primal, dual), "eps_rel": 0.0, "polishing": True}
    return accuracy | {"eps_prim_inf": 1e-9, "eps_dual_inf": 1e-9, "max_iter": 100_000}


def _osqp_recipes(tol: float) -> Iterator[Recipe]:
    tight = {
        "eps_abs": max(tol / 100, 1e-15),
        "eps_rel": max(tol * 1e-5, 1e-15),
        "polish_refine_iter": 20,
    }
    yield Recipe({"eps_abs": max(tol / 10, 1e-15), "eps_rel": max(tol / 100, 1e-15)})
    yield Recipe(tight, continues=True)
    yield Recipe(tight, unit_rows=True, unit_cost="largest")
    yield Recipe(tight, unit_cost="least")


def _daqp(primal: float, dual: float) -> Keywords:
    # With the default sing_tol, nearly parallel rows are called infeasible.
    return {"primal_tol": primal / 2, "sing_tol": 1e-15, "eta_prox": dual / 1000}


def _daqp_recipes(tol: float) -> Iterator[Recipe]:
    # At a degenerate vertex, tight tolerances make it cycle, or call the QP infeasible.
    plain = {"primal_tol": tol / 2, "sing_tol": 3.7e-11, "eta_prox": tol / 1000}
    loose = plain | {"primal_tol": max(tol, 1e-6)}
    yield Recipe()
    yield Recipe(plain, unit_rows=True, unit_cost="largest")
    yield Recipe(loose | {"eps_prox": -1e-3}, unit_rows=True, unit_cost="largest")
    yield Recipe(loose | {"eta_prox": -1.0})  # its own defaults
    yield Recipe(plain | {"eps_prox": 1e-2}, unit_rows=True, unit_cost="largest")


def _highs(primal: float, dual: float) -> Keywords:
    tolerance = max(min(primal, dual) / 10, 1e-10)  # it refuses anything less
    return {
        "primal_feasibility_tolerance": tolerance,
        "dual_feasibility_tolerance": tolerance,
        "qp_regularization_value": min(dual / 100, 1e-7),
        "qp_iteration_limit": 200_000,  # it has none of its own, and can cycle
    }


def _scs(primal: float, dual: float) -> Keywords:
    return {"eps_abs": min(primal, dual) / 10, "eps_rel": dual / 100, "eps_infeas": 1e-10}


def _cone(primal: float, dual: float) -> Keywords:
    return dict.fromkeys(["feastol", "abstol", "reltol"], min(primal, dual) / 10)


def _absolute(primal: float, dual: float) -> Keywords:
    return {"eps_abs": min(primal, dual) / 10, "eps_rel": dual * 1e-4}


ADVICE = {
    "clarabel": Advice("max_iter", _clarabel, _clarabel_recipes),
    "cvxopt": Advice("maxiters", _cone),
    "daqp": Advice("iter_limit", _daqp, _daqp_recipes),
    "ecos": Advice("max_iters", _cone),
    "highs": Advice("qp_iteration_limit", _highs),
    "osqp": Advice("max_iter", _osqp, _osqp_recipes),
    "piqp": Advice("max_iter", _piqp, _piqp_recipes),
    "proxqp": Advice("max_iter", _absolute),
    "qpalm": Advice("max_iter", _absolute),
    "scs": Advice("max_iters", _scs),
}
_UNKNOWN = Advice("", lambda primal, dual: {})


def recipes_of(library: str, tol: float) -> Iterable[Recipe]:
    return ADVICE.get(library, _UNKNOWN).recipes(tol)


def keywords_of(library: str, settings: Settings) -> Keywords:
    """Our settings in the library's own words. An unknown library keeps its defaults."""
    advice = ADVICE.get(library, _UNKNOWN)
    keywords = {} if settings.defaults else advice.first(settings.primal_tol, settings.dual_tol)
    if settings.max_iter is not None:
        if not advice.max_iter:
            raise NotImplementedError(f"max_iter cannot be passed to {library}")
        keywords[advice.max_iter] = settings.max_iter
    keywords.update(settings.options)
    return keywords


def with_library(version: str, library: str) -> str:
    """A wrapper's version, followed by that of the library, if it can be found."""
    distribution = {"highs": "highspy", "proxqp": "proxsuite"}.get(library, library)
    try:
        return f"{version} ({library} {metadata.version(distribution)})"
    except metadata.PackageNotFoundError:
        return version
