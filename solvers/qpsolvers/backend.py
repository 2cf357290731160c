"""The backend that calls qpsolvers, with PIQP unless another of its solvers is named."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import qpsolvers
from scipy import sparse

from qpcorrect.qp.backend import Answer, Backend
from qpcorrect.qp.libraries.library import Library, library_named
from qpcorrect.qp.options import Settings
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

from ..common.adapter import CappingAdapter, abilities_of, read_status
from ..common.quiet import without_warnings

_WRAPPER_KEYWORDS = "backend", "verbose", "initvals", "raise_error"


class Qpsolvers(CappingAdapter):
    package = "qpsolvers"

    def __init__(self, library: str = "piqp") -> None:
        self._record = library_named(library)
        is_sparse = library in qpsolvers.sparse_solvers
        # The wrapper has keywords of its own, so `solve` checks the options.
        self.abilities = abilities_of(self._record, sparse=is_sparse, options=None)

    def variants(self) -> Mapping[str, Backend]:
        return _variants()

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        own = {
            name: value for name, value in settings.options.items() if name not in _WRAPPER_KEYWORDS
        }
        unknown = self._record.unknown_options(own)
        if unknown:
            return Answer(
                Status.ERROR, message=f"{self.library} takes no {unknown[0]} = {own[unknown[0]]!r}"
            )
        stated = _as_qpsolvers_problem(problem, self.library)
        options = self._record.options(settings)
        with without_warnings("qpsolvers", self._record.module):
            try:
                result = qpsolvers.solve_problem(stated, self.library, **options)
            except Exception as error:
                if not (
                    isinstance(error, qpsolvers.ProblemError) or self._record.is_refusal(error)
                ):
                    raise
                return Answer(Status.UNSUPPORTED, message=str(error))
        return _answer(result, problem, self._record)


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


def _answer(result: Any, problem: StandardForm, library: Library) -> Answer:
    """An answer from a solution of qpsolvers, with what it kept of the library's own result."""
    library_status, iterations = _status_and_iterations(result.extras)
    library_status = library.status_in_qpsolvers(result.extras) or library_status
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
    if status is Status.INFEASIBLE and "prim_inf_cert" in result.extras:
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
