"""Positive, conservative low-rank solutions, and a fair comparison of the QP solvers behind them.

Names are imported on first use, so that ``import qpcorrect`` loads no library.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "errors": "BlowUpError ComputationError CorrectionError InputError RunWarning",
    "palette": "colour_of",
    "storage.tables": "write_csv",
    "runtime.threads": "threads",
    "qp.backend": "Abilities Answer Backend Batch Projection Recipe Settings Span",
    "qp.contract.suite": "check_backend",
    "qp.dispatch": "solve",
    "qp.explaining.explain": "explain",
    "qp.from_arrays": "solve_qp",
    "qp.formats.models": "from_cvxpy",
    "qp.workspace": "Workspace",
    "qp.general.verify": "verify",
    "qp.formats.files": "load_problem save_problem",
    "qp.problem": "QP StandardForm",
    "qp.registry": "available_solvers get_backend register_solver unregister_solver",
    "qp.solution": "Solution Status",
    "qp.structured.problems": "BatchQP KroneckerQP",
    "correction.conserved": "Invariant Moment",
    "correction.corrector": "Correction Corrector correct",
    "lowrank.factors": "LowRank",
    "lowrank.squared": "Squared",
    "vlasov.model.case_file": "load_case",
    "vlasov.cases": "Beam Case",
    "vlasov.analysis.figures": "plot_diagnostics plot_f",
    "vlasov.schemes.full_grid": "simulate_full_grid",
    "vlasov.schemes.integrator": "Integrator",
    "vlasov.analysis.rates": "fit_rate",
    "vlasov.runs.run": "Run load_run",
    "vlasov.runs.simulation": "resume simulate",
    "comparison.compare": "compare",
    "comparison.reporting.plots": "plot_accuracy plot_active plot_profile plot_size",
    "comparison.provenance": "environment",
    "comparison.named": "Named",
    "comparison.cases.recording": "record",
    "comparison.reporting.report": "report",
    "comparison.results": "load_results",
    "comparison.reporting.summary": "summarize",
    "comparison.reporting.advice": "recommend",
    "comparison.capturing.capture": "capture",
    "comparison.advising.advise": "advise",
    "qp.plugins.for_cvxpy": "cvxpy_solver",
    "qp.plugins.for_qpsolvers": "qpsolvers_solver",
    "qp.plugins.for_direct_calls": "in_place_of",
    "qp.plugins.swapping": "swap",
    "comparison.diff": "diff",
    "comparison.options": "Variant",
    "comparison.tune": "tune",
    "comparison.cases.sweep": "sweep",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'qpcorrect' has no attribute {name!r}")
    value = getattr(import_module(f"qpcorrect.{_HOME_OF[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
