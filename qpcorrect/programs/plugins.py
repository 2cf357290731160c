"""Our solvers inside other people's programs: what all plug-ins share, and `in_place_of`."""

import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.qp.dispatch import Dispatcher
from qpcorrect.qp.general.changes import buffers
from qpcorrect.qp.general.dense import Parts, plain_parts
from qpcorrect.qp.libraries.library import find_reader
from qpcorrect.qp.libraries.standard import RowKinds, standard_parts
from qpcorrect.qp.libraries.statement import Statement
from qpcorrect.qp.plan import Plan, make_plan
from qpcorrect.qp.problem import QP
from qpcorrect.qp.solution import Solution
from qpcorrect.settings import accepts

_KEPT_SET_UPS = 8  # a program may take turns between a few problems, and each may need two
_OUR_KEYWORDS = "tol", "max_iter", "refine"


class NotAConvexQP(InputError):
    """The data of a call are refused. A wrapper's plug-in turns this into the wrapper's error."""


@dataclass
class _SetUp:
    """What is kept for one kind of call.

    Attributes:
        key: The sizes of the QP, and the identity of its matrices. For the compiled try, which
            itself notices new matrices, it is only the sizes.
        has_recurred: Whether the program has come back to these matrices.
    """

    key: list[Any]
    dispatcher: Dispatcher
    problem: QP | None = None  # the last, whose matrices need no second check
    has_recurred: bool = False


class Plugin:
    """One of our solvers, for a series of calls. It keeps its set-up while the matrices stay."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._kept: list[_SetUp] = []  # the latest first
        self._given_up: deque[list[Any]] = deque(maxlen=_KEPT_SET_UPS)  # their keys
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
        solution = None
        parts = None if self.plan.compiled_call is None else _plain_parts_of(statement)
        if parts is not None:
            set_up = self._take([[parts[1].size, parts[3].size, parts[5].size]], afresh)
            solution = set_up.dispatcher.solve_arrays(parts, 0.0, lambda: _problem_of(statement))
            self._keep(set_up)
        if solution is None:
            solution = self._state_and_solve(statement, afresh)
        if statement.offset:
            return solution._replace(objective=solution.objective + statement.offset)
        return solution

    def _state_and_solve(self, statement: Statement, afresh: bool) -> Solution:
        try:
            rows = RowKinds(statement)
            vectors = rows.vectors(statement)
            set_up = self._take(_identity_of_matrices(statement, rows), afresh)
            if set_up.problem is None:
                set_up.problem = QP(**rows.matrices(statement), **vectors)
            else:
                set_up.problem = set_up.problem.with_vectors(**vectors)
        except InputError as error:
            raise NotAConvexQP(str(error)) from None
        solution = set_up.dispatcher.solve(set_up.problem)
        self._keep(set_up)
        return solution

    def forget(self) -> None:
        """Drop every set-up."""
        with self._lock:
            self._kept.clear()
            self._given_up.clear()

    def _take(self, key: list[Any], afresh: bool) -> _SetUp:
        """The set-up for this key, which no other thread then gets.

        New matrices take over the solver of earlier ones of their sizes that came only once, as in
        a loop that changes them. If those do come back, they get a solver of their own.
        """
        with self._lock:
            has_recurred = key in self._given_up
            same = [place for place, kept in enumerate(self._kept) if kept.key == key]
            if same:
                set_up = self._kept.pop(same[0])
                set_up.has_recurred = True
                if not afresh:
                    return set_up
            elif not (afresh or has_recurred):
                for place, kept in enumerate(self._kept):
                    if kept.key[0] == key[0] and not kept.has_recurred:
                        self._given_up.append(kept.key)
                        return _SetUp(key, self._kept.pop(place).dispatcher)
        return _SetUp(key, Dispatcher(self.plan, keeps_set_up=True), has_recurred=has_recurred)

    def _keep(self, set_up: _SetUp) -> None:
        with self._lock:
            self._kept.insert(0, set_up)
            del self._kept[_KEPT_SET_UPS:]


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


def _problem_of(statement: Statement) -> QP:
    return QP(**standard_parts(statement._replace(offset=0.0)))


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
    """A list that is equal for two statements only if one set-up can solve both. Sizes lead."""
    sizes = [np.size(statement.q), np.size(statement.upper), np.size(statement.b), "stated"]
    identity: list[Any] = [sizes, rows.pattern, statement.triangle]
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

    The library is any that a capture sees, such as osqp, highspy, cvxopt or nnls. Pass all the data
    at each call: while the matrices stay the same, the solver keeps its set-up and starts from its
    last answer.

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
