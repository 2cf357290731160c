"""PIQP, a proximal interior-point method."""

from collections.abc import Mapping
from math import nan
from typing import Any

import numpy as np
import piqp

from qpcorrect.arrays import EPS, dense
from qpcorrect.qp.backend import Abilities, Answer, Session, Settings, Span
from qpcorrect.qp.problem import StandardForm

from .common.advice import keywords_of
from .common.distant_rows import CappingBackend
from .common.library import Changes, csc
from .common.statuses import read_status

_DENSE_SHARE = 0.25  # of its entries; a dense matrix with fewer that are not zero goes in as sparse
_GAP = "eps_duality_gap_rel"
_ALWAYS_DENSE = 40  # variables, under which finding that out would cost more than it saves


class Piqp(CappingBackend):
    package = library = "piqp"
    abilities = Abilities(
        sparse=True,
        lazy=("batch", "kronecker"),
        options=tuple(name for name in dir(piqp.SparseSolver().settings) if name[0] != "_"),
        probe_options=True,
    )
    tunable = {
        "kkt_solver": [
            "sparse_ldlt",
            "sparse_ldlt_cond",
            "sparse_ldlt_ineq_cond",
            "sparse_multistage",
        ],
        "rho_init": Span(1e-9, 1e-3),
        "delta_init": Span(1e-9, 1e-2),
        "preconditioner_iter": [0, 2, 10],
        "tau": [0.99, 0.999, 0.9999],
    }

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        return _run(_set_up(problem, settings))

    def set_up(self, problem: StandardForm, settings: Settings) -> Session:
        solver, changes = _set_up(problem, settings), Changes(problem)

        def solve(new: StandardForm) -> Answer:
            cost, rows, bounds = changes.cost_rows_bounds(new)
            b, h = (rhs if rows and rhs.size else None for rhs in (new.b, new.h))
            lb, ub = (new.lb, new.ub) if bounds else (None, None)
            solver.update(None, new.q if cost else None, None, b, None, None, h, lb, ub)
            return _run(solver)

        return solve

    def keywords(self, settings: Settings) -> Mapping[str, Any]:
        return _keywords(settings)


def _keywords(settings: Settings) -> dict[str, Any]:
    """`kkt_solver` may be given by its name."""
    keywords = keywords_of("piqp", settings)
    if isinstance(method := keywords.get("kkt_solver"), str):
        keywords["kkt_solver"] = getattr(piqp.KKTSolver, method)
    return keywords


def _is_dense(problem: StandardForm) -> bool:
    matrices = problem.P, problem.G, problem.A
    if not all(type(matrix) is np.ndarray for matrix in matrices):
        return False
    size = sum(matrix.size for matrix in matrices)
    return bool(
        problem.q.size < _ALWAYS_DENSE or sum(map(np.count_nonzero, matrices)) > _DENSE_SHARE * size
    )


def _set_up(problem: StandardForm, settings: Settings) -> Any:
    P, q, G, h, A, b, lb, ub = problem
    keywords = _keywords(settings)
    if not settings.defaults and _GAP not in settings.options:
        # Its gap is a sum over all variables, and it would chase that sum's rounding to max_iter.
        keywords[_GAP] = max(keywords[_GAP], EPS * q.size**0.5)
    method = keywords.get("kkt_solver")
    is_dense = _is_dense(problem) if method is None else method == piqp.KKTSolver.dense_cholesky
    solver = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
    convert = (lambda matrix: np.asfortranarray(dense(matrix))) if is_dense else csc
    own = solver.settings
    for name, value in keywords.items():
        setattr(own, name, value)
    equalities = (convert(A), b) if b.size else (None, None)
    inequalities = (convert(G), None, h) if h.size else (None, None, None)
    solver.setup(convert(P), q, *equalities, *inequalities, lb, ub)
    return solver


def _run(solver: Any) -> Answer:
    words, result = solver.solve().name, solver.result
    x, z, y, z_box = (
        np.array(result.x),
        np.array(result.z_u),
        np.array(result.y),
        result.z_bu - result.z_bl,
    )
    status, info = read_status(words), result.info
    return Answer(status, x, z, y, z_box, info.iter, words, info.run_time or nan, ray=x)
