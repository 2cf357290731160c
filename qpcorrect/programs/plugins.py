"""Our solvers inside other people's programs: what all plug-ins share, and `in_place_of`."""

import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.dispatch import Dispatcher
from qpcorrect.qp.general.changes import buffers
from qpcorrect.qp.general.dense import Parts, plain_parts
from qpcorrect.qp.libraries.library import find_reader
from qpcorrect.qp.libraries.standard import RowKinds
from qpcorrect.qp.libraries.statement import Statement
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution
from qpcorrect.settings import accepts

_KEPT_SET_UPS = 4  # a program may take turns between a few problems
_OUR_KEYWORDS = "tol", "max_iter", "refine"


class NotAConvexQP(InputError):
    """The data of a call are refused. A wrapper's plug-in turns this into the wrapper's error."""


class _Stated(NamedTuple):
    rows: RowKinds
    matrices: list[Any]  # it is equal for two statements only if one set-up can solve both


def _read(statement: Statement) -> _Stated:
    try:
        rows = RowKinds(statement)
        return _Stated(rows, _identity_of_matrices(statement, rows))
    except InputError as error:
        raise NotAConvexQP(str(error)) from None


class _SetUp:
    """A dispatcher, with the last QP that was stated for it.

    Attributes:
        key: The sizes of a small dense QP, whose compiled call itself notices new matrices. For
            any other, the identity of its matrices.
    """

    def __init__(self, plan: Plan, key: list[Any]) -> None:
        self.key = key
        self.dispatcher = Dispatcher(plan, keeps_set_up=True)
        self._problem: QP | None = None
        self._matrices: list[Any] = []  # the identity of that QP's

    def problem_of(self, statement: Statement, stated: _Stated | None = None) -> QP:
        """The checked QP. Matrices that are the same as last time are not checked again."""
        rows, matrices = stated or _read(statement)
        try:
            vectors = rows.vectors(statement)
            if self._problem is not None and matrices == self._matrices:
                self._problem = self._problem.with_vectors(**vectors)
            else:
                self._problem = QP(**rows.matrices(statement), **vectors)
                self._matrices = matrices
        except InputError as error:
            raise NotAConvexQP(str(error)) from None
        return self._problem


class Plugin:
    """One of our solvers, for a series of calls. It keeps its set-up while the matrices stay."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._kept: list[_SetUp] = []  # the latest first
        self._lock = threading.Lock()

    def keywords(self) -> dict[str, Any]:
        """The keywords for which `find_plugin` gives this one, but for those at their defaults."""
        plan = self.plan
        keywords: dict[str, Any] = {"tol": plan.tol}
        if plan.max_iter is not None:
            keywords["max_iter"] = plan.max_iter
        if plan.options:
            keywords["options"] = dict(plan.options)
        if plan.refine != plan.backend.abilities.refines:
            keywords["refine"] = plan.refine
        return keywords

    def arguments(self) -> str:
        """The solver and the keywords, as code."""
        keywords = [f"{name}={value!r}" for name, value in self.keywords().items()]
        return ", ".join([f'"{self.plan.solver}"', *keywords])

    def with_options(self, given: Mapping[str, Any]) -> "Plugin":
        """The plug-in for a call's own keywords. Those that are not ours go to the solver."""
        if not given:
            return self
        keywords = self.keywords()
        options = keywords.pop("options", {})
        for name, value in given.items():
            if name in _OUR_KEYWORDS:
                keywords[name] = value
            else:
                options[name] = value
        return find_plugin(self.plan.solver, **keywords, options=options)

    def solve(self, statement: Statement, afresh: bool = False) -> Solution:
        """A verified solution. With `afresh`, no earlier set-up or answer is used."""
        parts = None if self.plan.compiled_call is None else _plain_parts_of(statement)
        if parts is not None:
            set_up = self._take([parts[1].size, parts[3].size, parts[5].size], afresh)
            state_problem = partial(set_up.problem_of, statement)
            solution = set_up.dispatcher.solve_arrays(parts, 0.0, state_problem)
        else:
            stated = _read(statement)
            set_up = self._take(stated.matrices, afresh)
            solution = set_up.dispatcher.solve(set_up.problem_of(statement, stated))
        with self._lock:
            self._kept.insert(0, set_up)
            del self._kept[_KEPT_SET_UPS:]
        if statement.offset:
            return solution._replace(objective=solution.objective + statement.offset)
        return solution

    def forget(self) -> None:
        """Drop every set-up."""
        with self._lock:
            self._kept.clear()

    def _take(self, key: list[Any], afresh: bool) -> _SetUp:
        """The set-up that is kept for this key, or a new one. No other thread then gets it."""
        with self._lock:
            for place, set_up in enumerate(self._kept):
                if set_up.key == key:
                    del self._kept[place]
                    if not afresh:
                        return set_up
                    break
        return _SetUp(self.plan, key)


_plugins: dict[str, Plugin] = {}  # by their arguments as given, and as they spell them


def find_plugin(
    solver: str,
    tol: float = QP.tol,
    max_iter: int | None = None,
    options: Mapping[str, Any] | None = None,
    refine: bool | None = None,
) -> Plugin:
    """The plug-in with these settings. Equal settings give the same one."""
    given = repr((solver, tol, max_iter, options, refine))
    plugin = _plugins.get(given)
    if plugin is not None and not plugin.plan.registered:
        return plugin
    new = Plugin(make_plan(solver, tol, max_iter=max_iter, options=options, refine=refine))
    plugin = _plugins.setdefault(new.arguments(), new)
    if plugin.plan.backend is not new.plan.backend:  # the name has been registered anew
        plugin.plan = new.plan
        plugin.forget()
    _plugins[given] = plugin
    return plugin


def forget_set_ups() -> None:
    """Let every plug-in start from nothing."""
    for plugin in list(_plugins.values()):
        plugin.forget()


def _plain_parts_of(statement: Statement) -> Parts | None:
    P, q, G, lower, h, A, b, lb, ub, _, _ = statement
    if lower is None or type(P) is not np.ndarray:
        return plain_parts(P, q, G, h, A, b, lb, ub)
    try:
        rows = RowKinds(statement)
        return plain_parts(**rows.matrices(statement), **rows.vectors(statement))
    except InputError:  # the full path will name the fault
        return None


def _identity_of_matrices(statement: Statement, rows: RowKinds) -> list[Any]:
    identity: list[Any] = [rows.pattern, statement.triangle, np.size(statement.q)]
    identity += [
        side is None for side in (statement.upper, statement.b, statement.lb, statement.ub)
    ]
    for matrix in statement.P, statement.C, statement.A:
        if matrix is None:
            identity.append(None)
            continue
        layout = getattr(matrix, "format", "")
        if layout not in ("csc", "csr"):
            matrix = matrix.tocsc() if hasattr(matrix, "tocsc") else _as_array(matrix)
        identity += matrix.shape, matrix.dtype, layout, [part.tobytes() for part in buffers(matrix)]
    return identity


def _as_array(matrix: Any) -> Any:
    try:
        return np.asarray(matrix, float)
    except (TypeError, ValueError):
        raise InputError("a matrix must be a rectangular array of real numbers") from None


@accepts()
def in_place_of(
    library: str,
    solver: str = "auto",
    *,
    tol: float = QP.tol,
    max_iter: int | None = None,
    options: Mapping[str, Any] | None = None,
    refine: bool | None = None,
) -> Callable[..., Solution]:
    """A function that takes a QP as `library` does, and returns our verified `Solution`.

    The library is osqp, piqp, proxsuite, daqp, quadprog, clarabel, scs, highspy, cvxopt, nnls or
    lsq_linear. Pass all the data at each call: while the matrices stay the same, the solver keeps
    its set-up and starts from its last answer.

    Args:
        solver, tol, max_iter, options, refine: As for `solve`.

    >>> solve = qc.in_place_of("quadprog", "daqp")
    >>> solve(np.eye(2), np.array([2.0, -1]), np.eye(2), np.zeros(2)).x.round(9) + 0
    array([2., 0.])
    """
    _, reader = find_reader(library)
    plugin = find_plugin(solver, tol, max_iter, options, refine)

    def solve(*arguments: Any, **keywords: Any) -> Solution:
        return plugin.solve(reader.statement(*arguments, **keywords))

    return solve
