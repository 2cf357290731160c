"""The options that we give each library, whether directly or through CVXPY or qpsolvers.

A library's base options are those that its manual gives for an accuracy. A correction gets only
those. A general QP gets the library's recipes, which change the base options and the scaling, in
order until an answer passes. The recipes were chosen on the public problems and on those of
`hard_problems`; experiments/peers.py counts how often each is used.
"""

from collections.abc import Callable, Iterable, Iterator
from importlib import metadata
from typing import Any, NamedTuple

from qpcorrect.qp.backend import Recipe, Settings

Options = dict[str, Any]

_LEAST_TOL = 1e-15  # a few units of rounding
_CLARABEL_TOLERANCES = ("tol_feas", "tol_gap_abs", "tol_gap_rel")
_DISTRIBUTIONS = {"gurobi": "gurobipy", "highs": "highspy", "proxqp": "proxsuite"}


def _scaling_recipes(tol: float) -> list[Recipe]:
    """The base options on the QP as it is, and then with its rows and its objective scaled."""
    return [
        Recipe(),
        Recipe(unit_rows=True, unit_cost="least"),
        Recipe(unit_rows=True, unit_cost="largest"),
    ]


class Presets(NamedTuple):
    """The options of one library, as functions of our tolerances."""

    max_iter_option: str  # its name for the iteration limit, or "" if that is not known
    base_options: Callable[[float, float], Options]  # from the primal and the dual tolerance
    recipes: Callable[[float], Iterable[Recipe]] = _scaling_recipes


def _piqp_options(primal_tol: float, dual_tol: float) -> Options:
    absolute = min(primal_tol, dual_tol) / 10
    relative = max(dual_tol * 1e-6, _LEAST_TOL)
    return {
        "eps_abs": absolute,
        "eps_rel": relative,
        "compute_timings": True,
        "eps_duality_gap_abs": absolute,
        "eps_duality_gap_rel": relative,
    }


def _piqp_recipes(tol: float) -> Iterator[Recipe]:
    yield Recipe()
    # Its test of infeasibility can fire on a feasible problem whose solution is far away.
    rarely_infeasible = {
        "eps_primal_inf": 1e-12,
        "eps_dual_inf": 1e-12,
        "infeasibility_threshold": 1e9,
    }
    tight = dict.fromkeys(["eps_abs", "eps_duality_gap_abs"], max(tol / 1000, _LEAST_TOL))
    accurate_steps = {"iterative_refinement_always_enabled": True, "reg_lower_limit": 1e-13}
    yield Recipe(rarely_infeasible | tight | accurate_steps, unit_cost="least")
    yield Recipe(rarely_infeasible, unit_rows=True, unit_cost="least")


def _clarabel_options(primal_tol: float, dual_tol: float) -> Options:
    tolerance = max(min(primal_tol, dual_tol) / 10, _LEAST_TOL)
    return dict.fromkeys(_CLARABEL_TOLERANCES, tolerance)


def _clarabel_recipes(tol: float) -> Iterator[Recipe]:
    # Its tolerances are relative to the largest entries of all the data.
    tight = dict.fromkeys(_CLARABEL_TOLERANCES, max(tol * 1e-5, _LEAST_TOL))
    careful = {
        "static_regularization_constant": 1e-12,
        "tol_infeas_abs": 1e-14,
        "tol_infeas_rel": 1e-14,
        "iterative_refinement_reltol": 1e-15,
        "iterative_refinement_abstol": 1e-15,
    }
    yield Recipe(tight)
    yield Recipe(tight, unit_rows=True)
    yield Recipe(tight | careful, unit_cost="least")
    yield Recipe(tight | careful, unit_rows=True, unit_cost="largest")


def _osqp_options(primal_tol: float, dual_tol: float) -> Options:
    return {
        "eps_abs": min(primal_tol, dual_tol),
        "eps_rel": 0.0,
        "polishing": True,
        # At the default of 1e-4 for the certificates, a distant feasible set counts as empty.
        "eps_prim_inf": 1e-9,
        "eps_dual_inf": 1e-9,
        "max_iter": 100_000,
    }


def _osqp_recipes(tol: float) -> Iterator[Recipe]:
    moderate = {"eps_abs": max(tol / 10, _LEAST_TOL), "eps_rel": max(tol / 100, _LEAST_TOL)}
    tight = {
        "eps_abs": max(tol / 100, _LEAST_TOL),
        "eps_rel": max(tol * 1e-5, _LEAST_TOL),
        "polish_refine_iter": 20,
    }
    yield Recipe(moderate)
    yield Recipe(tight, continues=True)
    yield Recipe(tight, unit_rows=True, unit_cost="largest")
    yield Recipe(tight, unit_cost="least")


def _daqp_options(primal_tol: float, dual_tol: float) -> Options:
    # With the default sing_tol, nearly parallel rows are called infeasible.
    return {"primal_tol": primal_tol / 2, "sing_tol": 1e-15, "eta_prox": dual_tol / 1000}


def _daqp_recipes(tol: float) -> Iterator[Recipe]:
    # At a degenerate vertex, tight tolerances make it cycle, or call the QP infeasible.
    default_sing_tol = {"primal_tol": tol / 2, "sing_tol": 3.7e-11, "eta_prox": tol / 1000}
    loose = default_sing_tol | {"primal_tol": max(tol, 1e-6)}
    yield Recipe()
    yield Recipe(default_sing_tol, unit_rows=True, unit_cost="largest")
    yield Recipe(loose | {"eps_prox": -1e-3}, unit_rows=True, unit_cost="largest")
    yield Recipe(loose | {"eta_prox": -1.0})  # its own defaults
    yield Recipe(default_sing_tol | {"eps_prox": 1e-2}, unit_rows=True, unit_cost="largest")


def _highs_options(primal_tol: float, dual_tol: float) -> Options:
    tolerance = max(min(primal_tol, dual_tol) / 10, 1e-10)  # it refuses anything less
    return {
        "primal_feasibility_tolerance": tolerance,
        "dual_feasibility_tolerance": tolerance,
        "qp_regularization_value": min(dual_tol / 100, 1e-7),
        "qp_iteration_limit": 200_000,  # it has none of its own, and can cycle
    }


def _scs_options(primal_tol: float, dual_tol: float) -> Options:
    return {
        "eps_abs": min(primal_tol, dual_tol) / 10,
        "eps_rel": dual_tol / 100,
        "eps_infeas": 1e-10,
    }


def _cvxopt_options(primal_tol: float, dual_tol: float) -> Options:
    """ECOS has the same three."""
    return dict.fromkeys(["feastol", "abstol", "reltol"], min(primal_tol, dual_tol) / 10)


def _cvxopt_recipes(tol: float) -> list[Recipe]:
    # Short of a tight tolerance it may break down, and CVXPY then returns nothing.
    its_defaults = {"feastol": 1e-7, "abstol": 1e-7, "reltol": 1e-6}
    return [*_scaling_recipes(tol), Recipe({"refinement": 3}), Recipe(its_defaults)]


def _qoco_options(primal_tol: float, dual_tol: float) -> Options:
    return {"abstol": min(primal_tol, dual_tol) / 10, "reltol": max(dual_tol / 1000, _LEAST_TOL)}


def _qpalm_options(primal_tol: float, dual_tol: float) -> Options:
    return {
        "eps_abs": min(primal_tol, dual_tol) / 10,
        "eps_rel": dual_tol * 1e-4,
        "eps_prim_inf": 1e-9,  # as for OSQP
        "eps_dual_inf": 1e-9,
    }


def _proxqp_options(primal_tol: float, dual_tol: float) -> Options:
    absolute = min(primal_tol, dual_tol) / 10
    return {
        "eps_abs": absolute,
        "eps_rel": dual_tol * 1e-4,
        "check_duality_gap": True,
        "eps_duality_gap_abs": absolute,
        "eps_duality_gap_rel": dual_tol * 1e-4,
    }


def _tighter_recipes(tol: float) -> list[Recipe]:
    """For a library that may not test the gap, which a smaller residual then has to close."""
    tight = {"eps_abs": max(tol / 1000, _LEAST_TOL), "eps_rel": max(tol * 1e-6, _LEAST_TOL)}
    return [Recipe(), Recipe(tight), *_scaling_recipes(tol)[1:]]


def _gurobi_options(primal_tol: float, dual_tol: float) -> Options:
    def in_its_range(tolerance: float) -> float:
        return min(max(tolerance, 1e-9), 1e-2)

    return {
        "BarConvTol": min(primal_tol, dual_tol) / 1000,
        "FeasibilityTol": in_its_range(primal_tol / 10),
        "OptimalityTol": in_its_range(dual_tol / 10),
        "DualReductions": 0,  # with them it cannot tell infeasible from unbounded
    }


def _gurobi_recipes(tol: float) -> list[Recipe]:
    simplex = {"Method": 1, "NumericFocus": 2}
    return [Recipe(), Recipe(simplex), *_scaling_recipes(tol)[1:]]


PRESETS = {
    "clarabel": Presets("max_iter", _clarabel_options, _clarabel_recipes),
    "cvxopt": Presets("maxiters", _cvxopt_options, _cvxopt_recipes),
    "daqp": Presets("iter_limit", _daqp_options, _daqp_recipes),
    "ecos": Presets("max_iters", _cvxopt_options),
    "gurobi": Presets("BarIterLimit", _gurobi_options, _gurobi_recipes),
    "highs": Presets("qp_iteration_limit", _highs_options),
    "osqp": Presets("max_iter", _osqp_options, _osqp_recipes),
    "piqp": Presets("max_iter", _piqp_options, _piqp_recipes),
    "proxqp": Presets("max_iter", _proxqp_options, _tighter_recipes),
    "qoco": Presets("max_iters", _qoco_options),
    "qpalm": Presets("max_iter", _qpalm_options, _tighter_recipes),
    "scs": Presets("max_iters", _scs_options),
}
_NO_PRESETS = Presets("", lambda primal_tol, dual_tol: {})


def library_recipes(library: str, tol: float) -> Iterable[Recipe]:
    """The tries to make with a library on a general QP, in order."""
    yield from PRESETS.get(library, _NO_PRESETS).recipes(tol)
    yield Recipe(natural_units=True)


def library_options(library: str, settings: Settings) -> Options:
    """Our settings as options of the library. An unknown library keeps its default tolerances."""
    presets = PRESETS.get(library, _NO_PRESETS)
    if settings.defaults:
        options = {}
    else:
        options = presets.base_options(settings.primal_tol, settings.dual_tol)
    if settings.max_iter is not None:
        if not presets.max_iter_option:
            raise NotImplementedError(f"max_iter cannot be passed to {library}")
        options[presets.max_iter_option] = settings.max_iter
    options.update(settings.options)
    return options


def version_with_library(version: str, library: str) -> str:
    """A wrapper's version, followed by that of the library it calls, if that can be found."""
    distribution = _DISTRIBUTIONS.get(library, library)
    try:
        return f"{version} ({library} {metadata.version(distribution)})"
    except metadata.PackageNotFoundError:
        return version
