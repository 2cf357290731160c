"""Positive, conservative low-rank solutions, and a fair comparison of the QP solvers behind them.

Names are imported on first use, so that ``import qpcorrect`` loads no library.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "qpcorrect.comparison.cases.recording": "record",
    "qpcorrect.comparison.cases.sweep": "sweep",
    "qpcorrect.comparison.compare": "compare",
    "qpcorrect.comparison.diff": "diff",
    "qpcorrect.comparison.named": "Named",
    "qpcorrect.comparison.options": "Variant",
    "qpcorrect.comparison.reporting.recommend": "recommend",
    "qpcorrect.comparison.provenance": "environment",
    "qpcorrect.comparison.reporting.plots": "plot_accuracy plot_active plot_profile plot_size",
    "qpcorrect.comparison.reporting.report": "report",
    "qpcorrect.comparison.reporting.summary": "summarize",
    "qpcorrect.comparison.results": "load_results",
    "qpcorrect.comparison.tune": "tune",
    "qpcorrect.correction.conserved": "Invariant Moment",
    "qpcorrect.correction.corrector": "Correction Corrector correct",
    "qpcorrect.errors": "BlowUpError ComputationError CorrectionError InputError RunWarning",
    "qpcorrect.lowrank.factors": "LowRank",
    "qpcorrect.lowrank.squared": "Squared",
    "qpcorrect.palette": "colour_of",
    "qpcorrect.programs.advising.advise": "advise",
    "qpcorrect.programs.capturing.capture": "capture",
    "qpcorrect.programs.plugins": "in_place_of",
    "qpcorrect.programs.swapping.swap": "swap",
    "qpcorrect.qp.backend": "Abilities Answer Backend Batch Projection",
    "qpcorrect.qp.contract.suite": "check_backend",
    "qpcorrect.qp.explaining.explain": "explain",
    "qpcorrect.qp.formats.files": "load_problem save_problem",
    "qpcorrect.qp.many.solving": "solve_many",
    "qpcorrect.qp.solving": "solve solve_qp",
    "qpcorrect.qp.verify.verdict": "verify",
    "qpcorrect.qp.options": "Recipe Settings Span",
    "qpcorrect.qp.problem": "QP StandardForm",
    "qpcorrect.qp.registry": "available_solvers get_backend register_solver unregister_solver",
    "qpcorrect.qp.solution": "Solution Status",
    "qpcorrect.qp.structured.problems": "BatchQP KroneckerQP",
    "qpcorrect.qp.workspace": "Workspace",
    "qpcorrect.runtime.threads": "threads",
    "qpcorrect.storage.tables": "write_csv",
    "qpcorrect.vlasov.analysis.figures": "plot_diagnostics plot_f",
    "qpcorrect.vlasov.analysis.rates": "fit_rate",
    "qpcorrect.vlasov.cases": "Case",
    "qpcorrect.vlasov.model.case_file": "load_case",
    "qpcorrect.vlasov.runs.run": "Run load_run",
    "qpcorrect.vlasov.runs.simulation": "resume simulate",
    "qpcorrect.vlasov.schemes.full_grid": "simulate_full_grid",
    "qpcorrect.vlasov.schemes.integrator": "Integrator",
    "qpcorrect.vlasov.species": "Beam Species",
    "qpcorrect_solvers.cvxpy.plugin": "cvxpy_solver",
    "qpcorrect_solvers.cvxpy.problem": "from_cvxpy",
    "qpcorrect_solvers.qpsolvers.plugin": "qpsolvers_solver",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'qpcorrect' has no attribute {name!r}")
    value = getattr(import_module(_HOME_OF[name]), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
