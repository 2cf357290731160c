"""Whatever qpsolvers finds installed: PIQP unless another is named."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import qpsolvers
from scipy import sparse

from qpcorrect.qp.backend import Abilities, Answer, Backend, Settings
from qpcorrect.qp.problem import StandardForm
from qpcorrect.qp.registry import installed_backend
from qpcorrect.qp.solution import Status

from .common.advice import keywords_of, with_library
from .common.distant_rows import CappingBackend
from .common.quiet import without_warnings
from .common.statuses import read_status


class Qpsolvers(CappingBackend):
    package = "qpsolvers"

    def __init__(self, library: str = "piqp") -> None:
        self.library = library
        self.abilities = Abilities(
            sparse=library in qpsolvers.sparse_solvers,
            semidefinite=library != "quadprog",
            lazy=("kronecker",) if library in ("daqp", "quadprog") else ("batch", "kronecker"),
            probe_options=True,
            may_hang=library == "quadprog",
        )

    def version(self) -> str:
        return with_library(super().version(), self.library)

    def variants(self) -> Mapping[str, Backend]:
        return _variants()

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
        with without_warnings():
            try:
                found = qpsolvers.solve_problem(
                    stated, self.library, **keywords_of(self.library, settings)
                )
            except qpsolvers.ProblemError as error:
                return Answer(Status.UNSUPPORTED, message=str(error))
        words, iterations = _details(found.extras)
        status = Status.SOLVED if found.found else read_status(words)
        if status is Status.SOLVED and not found.found:
            status = Status.INACCURATE
        message = words or ("found" if found.found else "no answer, and qpsolvers gives no reason")
        given = (found.x, q.size), (found.z, h.size), (found.y, b.size), (found.z_box, q.size)
        x, z, y, z_box = (v if _is_numeric(v, size) else None for v, size in given)
        if status is Status.INFEASIBLE and self.library == "osqp":
            z, y, _ = np.split(found.extras["prim_inf_cert"], [h.size, h.size + b.size])
        ray = found.extras.get("dual_inf_cert", x) if status is Status.UNBOUNDED else None
        return Answer(status, x, z, y, z_box, iterations, message, ray=ray)


def _is_numeric(values: Any, size: int) -> bool:
    return (
        values is not None and np.shape(values) == (size,) and np.asarray(values).dtype.kind == "f"
    )


def _would_drop(library: str, name: str, value: Any) -> bool:
    """For these libraries, qpsolvers passes over a wrong option without a word."""
    if library in ("daqp", "piqp"):
        return name != "backend" and name not in (
            installed_backend(library).abilities.options or ()
        )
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
