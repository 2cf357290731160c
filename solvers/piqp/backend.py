"""The backend that calls PIQP."""

from collections.abc import Iterator, Mapping
from math import nan
from typing import Any

import numpy as np
import piqp

from qpcorrect.arrays import EPS, FINEST, Array, Matrix, is_well_filled
from qpcorrect.qp.backend import Answer, Session
from qpcorrect.qp.options import Recipe, Settings, Span
from qpcorrect.qp.problem import QP, StandardForm

from ..common.adapter import CappingAdapter, abilities_of, read_status
from ..common.forms import Changes, csc, has_same_pattern
from . import PIQP

_SMALL = 40  # with fewer variables, counting the nonzeros would cost more than it saves
_RELATIVE_GAP = "eps_duality_gap_rel"


class Piqp(CappingAdapter):
    _record = PIQP
    package = PIQP.distribution
    abilities = abilities_of(PIQP, sparse=True, updates_matrices=True)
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

    def _recipes_before_refining(self, problem: QP, tol: float) -> Iterator[Recipe]:
        """PIQP can spend hundreds of iterations on the last digits, which one refinement gives."""
        relative = max(tol / 100, FINEST)
        yield Recipe({"eps_rel": relative, _RELATIVE_GAP: relative})
        first, *others = self.recipes(problem, tol)
        yield first._replace(continues=True)  # it would only repeat a failure
        yield from others

    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        return _run(_set_up(problem, settings))

    def set_up(self, problem: StandardForm, settings: Settings) -> Session:
        solver = _set_up(problem, settings)
        changes = Changes(problem)

        def solve(new: StandardForm) -> Answer:
            nonlocal solver
            old = changes.last
            changed = changes.since_last(new)
            P = q = A = b = G = h = lb = ub = None  # PIQP keeps a part that is given as None
            if changed.P or changed.rows:
                is_dense = isinstance(solver, piqp.DenseSolver)
                pairs = (old.P, new.P), (old.G, new.G), (old.A, new.A)
                if not (is_dense or all(has_same_pattern(csc(a), csc(b)) for a, b in pairs)):
                    solver = _set_up(new, settings)
                    return _run(solver)
                convert = _column_major if is_dense else csc
                P = convert(new.P)
                G = convert(new.G) if new.h.size else None
                A = convert(new.A) if new.b.size else None
            if changed.cost:
                q = new.q
            if changed.rhs and new.b.size:
                b = new.b
            if changed.rhs and new.h.size:
                h = new.h
            if changed.bounds:
                lb = new.lb
                ub = new.ub
            solver.update(P, q, A, b, G, None, h, lb, ub)  # None for h_l
            return _run(solver)

        return solve

    def keywords(self, settings: Settings) -> Mapping[str, Any]:
        return _options(settings)


def _options(settings: Settings) -> dict[str, Any]:
    """PIQP's options. A `kkt_solver` that is given by name becomes the member of its enum."""
    options = PIQP.options(settings)
    kkt_solver = options.get("kkt_solver")
    if isinstance(kkt_solver, str):
        options["kkt_solver"] = getattr(piqp.KKTSolver, kkt_solver)
    return options


def _uses_dense_solver(problem: StandardForm, kkt_solver: Any, defaults: bool) -> bool:
    """Whether to use PIQP's dense solver. The fill decides, unless `kkt_solver` is given.

    With its `defaults`, sparse matrices stay sparse.
    """
    if kkt_solver is not None:
        return bool(kkt_solver == piqp.KKTSolver.dense_cholesky)
    matrices = problem.P, problem.G, problem.A
    are_arrays = all(type(matrix) is np.ndarray for matrix in matrices)
    if problem.q.size < _SMALL:
        return are_arrays
    return (are_arrays or not defaults) and is_well_filled(*matrices)


def _column_major(matrix: Matrix) -> Array:
    return np.asfortranarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray("F"))


def _set_up(problem: StandardForm, settings: Settings) -> Any:
    """A PIQP solver, dense or sparse, that holds the problem."""
    P, q, G, h, A, b, lb, ub = problem
    options = _options(settings)
    if not settings.defaults and _RELATIVE_GAP not in settings.options:
        # Its gap is a sum over all variables, and it would chase that sum's rounding to max_iter.
        options[_RELATIVE_GAP] = max(options[_RELATIVE_GAP], EPS * q.size**0.5)
    if _uses_dense_solver(problem, options.get("kkt_solver"), settings.defaults):
        solver = piqp.DenseSolver()
        convert = _column_major
    else:
        solver = piqp.SparseSolver()
        convert = csc
    piqp_settings = solver.settings
    for name, value in options.items():
        setattr(piqp_settings, name, value)
    equalities = (convert(A), b) if b.size else (None, None)
    inequalities = (convert(G), None, h) if h.size else (None, None, None)  # G, h_l, h_u
    solver.setup(convert(P), q, *equalities, *inequalities, lb, ub)
    return solver


def _run(solver: Any) -> Answer:
    """Run a solver that holds the problem. Its last x is also offered as a ray."""
    message = solver.solve().name
    result = solver.result
    info = result.info
    x = np.array(result.x)
    z = np.array(result.z_u)
    y = np.array(result.y)
    z_box = result.z_bu - result.z_bl
    seconds = info.run_time or nan  # it is 0 without the option compute_timings
    return Answer(read_status(message), x, z, y, z_box, info.iter, message, seconds, ray=x)
