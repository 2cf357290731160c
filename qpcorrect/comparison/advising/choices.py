"""What a program could write in place of its solver."""

from collections.abc import Sequence
from typing import Any, NamedTuple

WRAPPERS = {"cvxpy": "CVXPY", "qpsolvers": "qpsolvers"}  # with their names in a text

# The likeliest winners come first, in case the budget ends early.
_ORDER = ("daqp", "piqp", "osqp", "quadprog", "clarabel", "proxqp", "qpalm")
_OURS = ("auto", "daqp", "active-set", "osqp", "piqp")
_OUR_TOLERANCES = (1e-6, 1e-9)
_ROUGH_TOLERANCE = 1e-4  # only a first-order method gains from it
_NOT_FOR_SOLVING = ("diffcp", "cuopt")  # one differentiates, and the other may call a server

# For each of the wrappers' solvers, the options that set its accuracy, and tighter values for them.
_TIGHTER = {
    "clarabel": (("tol_feas", "tol_gap_abs", "tol_gap_rel"), (1e-10, 1e-12, 1e-14)),
    "cvxopt": (("feastol", "abstol", "reltol"), (1e-9, 1e-12)),
    "daqp": (("primal_tol",), (1e-9, 1e-12)),
    "ecos": (("feastol", "abstol", "reltol"), (1e-10, 1e-12)),
    "osqp": (("eps_abs", "eps_rel"), (1e-4, 1e-6, 1e-8, 1e-10, 1e-12)),
    "piqp": (("eps_abs", "eps_duality_gap_abs", "eps_duality_gap_rel"), (1e-10, 1e-12, 1e-14)),
    "proxqp": (("eps_abs",), (1e-7, 1e-9, 1e-11)),
    "qoco": (("abstol", "reltol"), (1e-9, 1e-12)),
    "qpalm": (("eps_abs", "eps_rel"), (1e-6, 1e-8, 1e-10, 1e-12)),
    "scs": (("eps_abs", "eps_rel"), (1e-6, 1e-8, 1e-10, 1e-12)),
}
# Options that are worth a try of their own, since a wrapper's default is not always the faster.
_ALTERNATIVES: dict[tuple[str, str], dict[str, Any]] = {
    ("cvxpy", "piqp"): {"backend": "dense"},
    ("cvxpy", "proxqp"): {"backend": "sparse"},
    ("qpsolvers", "osqp"): {"polishing": True},
}


class Choice(NamedTuple):
    """A solver with its options. The name is in lower case, whatever the wrapper's spelling.

    If it `is_ours`, it is called through a plug-in, and its one option is ``tol``. If it also
    `replaces_call`, our `solve_qp` takes the place of that of qpsolvers.
    """

    solver: str
    options: tuple[tuple[str, Any], ...] = ()
    is_ours: bool = False
    replaces_call: bool = False

    def argument(self, library: str) -> Any:
        """The value for ``solver=``. For a direct call, that is our name for the solver."""
        if library not in WRAPPERS:
            return self.solver
        if not self.is_ours:
            return self.solver.upper() if library == "cvxpy" else self.solver
        if library == "cvxpy":
            from qpcorrect.qp.plugins.for_cvxpy import cvxpy_solver

            return cvxpy_solver(self.solver, **dict(self.options))
        from qpcorrect.qp.plugins.for_qpsolvers import qpsolvers_solver

        return qpsolvers_solver(self.solver, **dict(self.options))

    def keywords(self, library: str) -> dict[str, Any]:
        """The further keywords of the call. A plug-in holds its own."""
        return {} if self.is_ours and library in WRAPPERS else dict(self.options)

    def code(self, library: str) -> str:
        """`argument` and `keywords`, as they are written in a call."""
        options = [f"{name}={_as_code(value)}" for name, value in self.options]
        if self.replaces_call:
            return f"qc.solve_qp({', '.join(['...', *options])})"
        if self.is_ours and library in WRAPPERS:
            arguments = ", ".join([_as_code(self.solver), *options])
            return f"qc.{library}_solver({arguments})"
        return ", ".join([_as_code(self.argument(library)), *options])

    def swap_arguments(self) -> dict[str, Any]:
        """The arguments of a `Swap` to this choice, in the types that JSON has."""
        return {"solver": self.solver, "options": dict(self.options), "is_ours": self.is_ours}


Ladder = list[Choice]  # one solver, with ever tighter tolerances


def ladders(library: str, installed: Sequence[str], tol: float | None) -> list[Ladder]:
    """The candidates for one library's calls. `installed` are its solvers, if it is a wrapper."""
    likely = [name for name in _ORDER if name in installed]
    others = sorted(set(installed) - {*_ORDER, *_NOT_FOR_SOLVING})
    found = [ladder for name in likely for ladder in _of_a_wrapper(library, name)]
    found += [_of_ours(name, tol) for name in _OURS]
    return found + [ladder for name in others for ladder in _of_a_wrapper(library, name)]


def whole_call_ladder(tol: float | None) -> Ladder:
    """The candidates that replace a call of `qpsolvers.solve_qp` with ours."""
    return [choice._replace(replaces_call=True) for choice in _of_ours("auto", tol)]


def _of_a_wrapper(library: str, solver: str) -> list[Ladder]:
    names, values = _TIGHTER.get(solver, ((), ()))
    rungs = [{}, *(dict.fromkeys(names, value) for value in values)]
    bases: list[dict[str, Any]] = [{}]
    if (library, solver) in _ALTERNATIVES:
        bases.append(_ALTERNATIVES[library, solver])
    return [[Choice(solver, tuple((base | rung).items())) for rung in rungs] for base in bases]


def _of_ours(solver: str, tol: float | None) -> Ladder:
    tolerances = list(_OUR_TOLERANCES)
    if tol is not None:
        tolerances = [tol]
    elif solver == "osqp":
        tolerances.insert(0, _ROUGH_TOLERANCE)
    return [Choice(solver, (("tol", value),), is_ours=True) for value in tolerances]


def _as_code(value: Any) -> str:
    return f'"{value}"' if isinstance(value, str) else repr(value).replace("e-0", "e-")
