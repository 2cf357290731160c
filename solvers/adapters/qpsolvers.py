"""Whatever qpsolvers finds installed: PIQP unless another is named."""

import warnings
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import qpsolvers
from scipy import sparse

from qpcorrect.qp.backend import Abilities, Answer, Backend, Settings
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.solution import Status

from .distant_rows import CappingBackend
from .wrapped import library_keywords, with_library

# qpsolvers says only whether it found an answer. Where it passes a library's own status on, that
# is read by these fragments, of which the first to match counts.
_FRAGMENTS = {
    "dualinfeasible": Status.UNBOUNDED,
    "unbounded": Status.UNBOUNDED,
    "maxiter": Status.ITERATION_LIMIT,
    "maximumiter": Status.ITERATION_LIMIT,
    "infeasible": Status.INFEASIBLE,
}


class Qpsolvers(CappingBackend):
    package = "qpsolvers"

    def __init__(self, library: str = "piqp") -> None:
        self.library = library
        self.abilities = Abilities(
            sparse=library in qpsolvers.sparse_solvers,
            semidefinite=library != "quadprog",
            lazy=("kronecker",) if library in ("daqp", "quadprog") else ("batch", "kronecker"),
            probe_options=True,
        )

    def version(self) -> str:
        return with_library(super().version(), self.library)

    def variants(self) -> Mapping[str, Backend]:
        return _variants()

    def prepare(self, structure: str) -> None:
        self.solve(StandardForm.trivial(), Settings(1e-6, 1e-6, None, {}), None)

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        for name, value in settings.options.items():
            if _would_drop(self.library, name, value):
                return Answer(Status.ERROR, message=f"{self.library} takes no {name} = {value!r}")
        P, q, G, h, A, b, lb, ub = (part.copy() for part in problem)  # some libraries write to them
        if sparse.issparse(P) or sparse.issparse(G) or self.library not in qpsolvers.dense_solvers:
            P, G, A = (sparse.csc_matrix(matrix) for matrix in (P, G, A))
        stated = qpsolvers.Problem(
            P,
            q,
            *((G, h) if h.size else (None, None)),
            *((A, b) if b.size else (None, None)),
            *((lb, ub) if problem.bounded().size else (None, None)),
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = qpsolvers.solve_problem(
                    stated, self.library, **library_keywords(self.library, settings)
                )
            except qpsolvers.ProblemError as error:
                return Answer(Status.UNSUPPORTED, message=str(error))
        words, iterations = _details(found.extras)
        message = words or "; ".join(str(warning.message) for warning in caught)
        if not found.found:
            letters = "".join(filter(str.isalpha, message.lower()))
            status = next((s for part, s in _FRAGMENTS.items() if part in letters), Status.ERROR)
            return Answer(
                status, iterations=iterations, message=message or "no answer, and no reason"
            )
        given = (found.z, h), (found.y, b), (found.z_box, problem.bounded())
        z, y, z_box = (multipliers if rows.size else None for multipliers, rows in given)
        return Answer(Status.SOLVED, found.x, z, y, z_box, iterations, message or "found")


def _would_drop(library: str, name: str, value: Any) -> bool:
    """For these two, qpsolvers passes over a wrong option without a word."""
    if library == "piqp":
        return name != "backend" and not hasattr(import_module("piqp").DenseSolver().settings, name)
    if library == "highs" and name != "verbose":
        highs = import_module("highspy").Highs()
        highs.setOptionValue("output_flag", False)
        return bool(highs.setOptionValue(name, value).name != "kOk")
    return False


def _details(extras: Mapping[str, Any]) -> tuple[str, int]:
    """The library's own status and iteration count, if qpsolvers kept them."""
    info = extras.get("info")
    status = getattr(info, "status", extras.get("status", ""))
    iterations = getattr(info, "iter", extras.get("iter", extras.get("iterations", 0)))
    return str(status), int(np.sum(iterations))


@cache
def _variants() -> dict[str, Backend]:
    return {name: Qpsolvers(name) for name in sorted(qpsolvers.available_solvers)}
