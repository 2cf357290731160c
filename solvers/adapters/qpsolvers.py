"""Whatever qpsolvers finds installed: PIQP unless another is named."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import qpsolvers
from scipy import sparse

from qpcorrect.qp.backend import Abilities, Answer, Backend, Settings
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

from .common.advice import library_options, version_with_library
from .common.distant_rows import CappingBackend
from .common.option_names import unknown_options
from .common.quiet import without_warnings
from .common.statuses import gurobi_status, read_status

_WRAPPER_KEYWORDS = "backend", "verbose", "initvals", "raise_error"


class Qpsolvers(CappingBackend):
    package = "qpsolvers"

    def __init__(self, library: str = "piqp") -> None:
        self.library = library
        lazy: tuple[str, ...] = ("batch", "kronecker")
        if library in ("daqp", "quadprog"):
            lazy = ("kronecker",)
        self.abilities = Abilities(
            sparse=library in qpsolvers.sparse_solvers,
            semidefinite=library != "quadprog",
            lazy=lazy,
            probe_options=True,
            may_hang=library == "quadprog",
        )

    def version(self) -> str:
        return version_with_library(super().version(), self.library)

    def variants(self) -> Mapping[str, Backend]:
        return _variants()

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        own = {
            name: value for name, value in settings.options.items() if name not in _WRAPPER_KEYWORDS
        }
        unknown = unknown_options(self.library, own)
        if unknown:
            return Answer(
                Status.ERROR, message=f"{self.library} takes no {unknown[0]} = {own[unknown[0]]!r}"
            )
        stated = _as_qpsolvers_problem(problem, self.library)
        options = library_options(self.library, settings)
        with without_warnings():
            try:
                result = qpsolvers.solve_problem(stated, self.library, **options)
            except qpsolvers.ProblemError as error:
                return Answer(Status.UNSUPPORTED, message=str(error))
            except Exception as error:
                if "size-limited" not in str(error):  # Gurobi's free licence
                    raise
                return Answer(Status.UNSUPPORTED, message=str(error))
        return _answer(result, problem, self.library)


def _as_qpsolvers_problem(problem: StandardForm, library: str) -> Any:
    """A copy of the problem, since some libraries write to it, with None for its empty parts."""
    P, q, G, h, A, b, lb, ub = (part.copy() for part in problem)
    if sparse.issparse(P) or sparse.issparse(G) or library not in qpsolvers.dense_solvers:
        P, G, A = (sparse.csc_matrix(matrix) for matrix in (P, G, A))
    constraints: dict[str, Any] = {}
    if h.size:
        constraints |= {"G": G, "h": h}
    if b.size:
        constraints |= {"A": A, "b": b}
    if problem.bounded().size:
        constraints |= {"lb": lb, "ub": ub}
    return qpsolvers.Problem(P, q, **constraints)


def _answer(result: Any, problem: StandardForm, library: str) -> Answer:
    """An answer from a solution of qpsolvers, with what it kept of the library's own result."""
    library_status, iterations = _status_and_iterations(result.extras)
    if library == "gurobi":
        library_status = gurobi_status(result.extras["status"])
    if result.found and library_status != "SUBOPTIMAL":
        status: Status = Status.SOLVED
        message = library_status or "found"
    else:
        status = read_status(library_status)
        if status is Status.SOLVED or library_status == "unknown":  # CVXOPT's word for stalling
            status = Status.INACCURATE
        message = library_status or "no answer, and qpsolvers gives no reason"
    n = problem.q.size
    inequalities = problem.h.size
    equalities = problem.b.size
    x = _vector_or_none(result.x, n)
    z = _vector_or_none(result.z, inequalities)
    y = _vector_or_none(result.y, equalities)
    z_box = _vector_or_none(result.z_box, n)
    ray = None
    if status is Status.INFEASIBLE and library == "osqp":
        certificate = result.extras["prim_inf_cert"]
        z, y, _ = np.split(certificate, [inequalities, inequalities + equalities])
    elif status is Status.UNBOUNDED:
        ray = result.extras.get("dual_inf_cert", x)
    return Answer(status, x, z, y, z_box, iterations, message, ray=ray)


def _vector_or_none(values: Any, size: int) -> Any:
    """`values` if that is a vector of `size` floats, and otherwise None."""
    if values is not None and np.shape(values) == (size,) and np.asarray(values).dtype.kind == "f":
        return values
    return None


def _status_and_iterations(extras: Mapping[str, Any]) -> tuple[str, int]:
    """The library's own status and iteration count, or "" and 0 where qpsolvers kept none."""
    info = extras.get("info")
    status = getattr(info, "status", extras.get("status", ""))
    iterations = getattr(info, "iter", extras.get("iter", extras.get("iterations", 0)))
    return str(status), int(np.sum(iterations))


@cache
def _variants() -> dict[str, Backend]:
    return {name: Qpsolvers(name) for name in sorted(qpsolvers.available_solvers)}
