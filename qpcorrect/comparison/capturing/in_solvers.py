"""The hooks in the solvers' own libraries."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.comparison.capturing import updates
from qpcorrect.comparison.capturing.recorder import Reading, Recorder, options_as_text
from qpcorrect.comparison.capturing.records import Details
from qpcorrect.errors import InputError
from qpcorrect.qp.libraries import direct
from qpcorrect.qp.libraries.statement import NO_ANSWER, Outcome, Statement
from qpcorrect.runtime.patching import Patches

# The names of the problem's data, in the order in which each library's set-up takes them.
_OSQP = "P", "q", "A", "l", "u"
_PIQP = "P", "c", "A", "b", "G", "h_l", "h_u", "x_l", "x_u"
_DAQP = "H", "f", "A", "bupper", "blower", "sense", "break_points"
_PROXSUITE = "H", "g", "A", "b", "C", "l", "u", "l_box", "u_box"
_CLARABEL = "P", "q", "A", "b", "cones", "settings"


def _no_options(*arguments: Any) -> dict[str, Any]:
    return {}


class _Library(NamedTuple):
    """How to read a library's solve call.

    Attributes:
        state: It makes the QP of the call's arguments, or of the data of a solver object.
        answer: It takes the call's result, the QP, and the call's arguments.
        options: It takes the call's arguments, and gives the options that are not among them.
    """

    name: str
    state: Callable[..., Statement]
    answer: Callable[..., Outcome]
    options: Callable[..., Mapping[str, Any]] = _no_options


class _CallReading(Reading):
    """A call that is given the whole problem."""

    def __init__(self, library: _Library, /, *arguments: Any, **keywords: Any) -> None:
        self.library = library.name
        self.solver = library.name
        self._library = library
        self._arguments = arguments
        self._keywords = keywords

    def state(self) -> Statement:
        return self._library.state(*self._arguments, **self._keywords)

    def before(self, block: object) -> None:
        began = perf_counter()
        statement = self.state()
        self._stating_seconds = perf_counter() - began
        self._statement = statement.copied()

    def details(self, result: Any) -> Details:
        outcome = NO_ANSWER
        if result is not None or self.library == "proxsuite":  # whose method returns nothing
            outcome = self._library.answer(result, self._statement, *self._arguments[:1]).copied()
        options = _plain_values(self._keywords) | dict(self._library.options(*self._arguments[:1]))
        return Details(
            self._statement,
            outcome,
            self.solver,
            options_as_text(options),
            stating_seconds=self._stating_seconds,
        )


@dataclass
class _Tracked:
    """What is known of a solver object."""

    data: dict[str, Any] | None = None  # copies of the problem's data by name, if they are known
    options: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0  # of its set-up and updates since the last solve
    is_fresh: bool = False


class _ObjectReading(_CallReading):
    """A solve by an object that has been given its problem before."""

    def __init__(self, library: _Library, tracked: _Tracked, solver: Any) -> None:
        super().__init__(library, solver, **tracked.options)
        self.is_fresh = tracked.is_fresh
        self.earlier_seconds = tracked.seconds
        self._data = tracked.data
        tracked.is_fresh = False
        tracked.seconds = 0.0

    def state(self) -> Statement:
        if self._data is None:
            raise InputError("its solver was set up before the capture began")
        return self._library.state(**{k: v for k, v in self._data.items() if k[0] != "_"})


class _ClassHooks:
    """Hooks a class with a method of set-up, an `update` and a `solve`.

    `updated` takes the known data and a method's arguments by name, and gives the new data.
    """

    def __init__(
        self, library: _Library, names: tuple[str, ...], updated: updates.Update = updates.replaced
    ) -> None:
        self._library = library
        self._names = names
        self._updated = updated
        self._objects: dict[int, _Tracked] = {}  # by id, since some take no weak reference

    def install(self, recorder: Recorder, patches: Patches, kind: Any, set_up: str) -> None:
        patches.replace(kind, set_up, recorder.preparing(getattr(kind, set_up), self._note_set_up))
        patches.replace(kind, "update", recorder.preparing(kind.update, self._note_update))
        patches.replace(kind, "solve", recorder.watching(kind.solve, self._read))

    def _note_set_up(
        self, seconds: float, solver: Any, /, *arguments: Any, **keywords: Any
    ) -> None:
        self._objects[id(solver)] = _Tracked({}, _plain_values(keywords), is_fresh=True)
        self._note(seconds, solver, dict(zip(self._names, arguments, strict=False)) | keywords)

    def _note_update(
        self, seconds: float, solver: Any, /, *arguments: Any, **keywords: Any
    ) -> None:
        names = ("b", "c") if self._library.name == "scs" else self._names
        self._note(seconds, solver, dict(zip(names, arguments, strict=False)) | keywords)

    def _note(self, seconds: float, solver: Any, given: dict[str, Any]) -> None:
        tracked = self._tracked(solver)
        tracked.seconds += seconds
        known = tracked.data
        if known is None:
            return
        try:
            tracked.data = self._updated(known, given, self._names)
        except Exception:  # then its solve calls are counted as not captured
            tracked.data = None

    def _tracked(self, solver: Any) -> _Tracked:
        if id(solver) not in self._objects:
            self._objects[id(solver)] = _Tracked(updates.kept_by_osqp(solver, _OSQP))
        return self._objects[id(solver)]

    def _read(self, solver: Any, /, *arguments: Any, **keywords: Any) -> Reading:
        return _ObjectReading(self._library, self._tracked(solver), solver)


def _hook_functions(recorder: Recorder, patches: Patches, *pairs: tuple[Any, _Library]) -> None:
    hooks = [recorder.watching(solve, partial(_CallReading, library)) for solve, library in pairs]
    patches.rebind(*((solve, hook) for (solve, _), hook in zip(pairs, hooks, strict=True)))


def install_osqp(recorder: Recorder, patches: Patches, osqp: Any) -> None:
    def answer(result: Any, *_: Any) -> Outcome:
        return Outcome(True, result.x, result.y) if result.info.status == "solved" else NO_ANSWER

    hooks = _ClassHooks(_Library("osqp", direct.from_osqp, answer), _OSQP, updates.in_osqp)
    hooks.install(recorder, patches, osqp.OSQP, "setup")


def install_piqp(recorder: Recorder, patches: Patches, piqp: Any) -> None:
    def answer(status: Any, statement: Statement, solver: Any) -> Outcome:
        found = solver.result
        return Outcome(status == piqp.PIQP_SOLVED, found.x, found.z_u - found.z_l, found.y)

    def options(solver: Any) -> dict[str, Any]:
        kind: Any = type(solver)
        return _changed(solver.settings, _defaults(kind, "settings"))

    for kind in piqp.DenseSolver, piqp.SparseSolver:
        library = _Library("piqp", direct.from_piqp, answer, options)
        _ClassHooks(library, _PIQP, updates.in_piqp).install(recorder, patches, kind, "setup")


def install_daqp(recorder: Recorder, patches: Patches, daqp: Any) -> None:
    def answer(result: Any, statement: Statement, *_: Any) -> Outcome:
        x, _, exit_flag, facts = result
        multipliers = facts["lam"]
        first_row = len(multipliers) - len(statement.C)
        return Outcome(True, x, multipliers[first_row:]) if exit_flag > 0 else NO_ANSWER

    library = _Library("daqp", direct.from_daqp, answer)
    model = type("Model", (daqp.Model,), {})  # a compiled class cannot be changed
    _ClassHooks(library, _DAQP, updates.in_daqp).install(recorder, patches, model, "setup")
    solve = recorder.watching(daqp.solve, partial(_CallReading, library))
    patches.rebind((daqp.Model, model), (daqp.solve, solve))


def install_quadprog(recorder: Recorder, patches: Patches, quadprog: Any) -> None:
    def answer(result: Any, statement: Statement, *_: Any) -> Outcome:
        x, _, _, _, multipliers, _ = result
        if statement.A is None:
            return Outcome(True, x)
        equalities = len(statement.A)
        return Outcome(True, x, multipliers[equalities:], -multipliers[:equalities])

    library = _Library("quadprog", direct.from_quadprog, answer)
    _hook_functions(recorder, patches, (quadprog.solve_qp, library))


def install_clarabel(recorder: Recorder, patches: Patches, clarabel: Any) -> None:
    original = clarabel.DefaultSolver

    class DefaultSolver:
        """Clarabel's class can be neither changed nor derived from, so this one holds it."""

        def __init__(self, *arguments: Any, **keywords: Any) -> None:
            self._solver = original(*arguments, **keywords)

        def __getattr__(self, name: str) -> Any:
            return getattr(self._solver, name)

        def update(self, **changes: Any) -> Any:
            return self._solver.update(**changes)

        def solve(self) -> Any:
            return self._solver.solve()

    def answer(result: Any, *_: Any) -> Outcome:
        return Outcome(str(result.status) == "Solved", np.array(result.x), np.array(result.z))

    def options(solver: Any) -> dict[str, Any]:
        return _changed(solver.get_settings(), _defaults(clarabel.DefaultSettings))

    library = _Library("clarabel", direct.from_clarabel, answer, options)
    hooks = _ClassHooks(library, _CLARABEL, updates.in_clarabel)
    hooks.install(recorder, patches, DefaultSolver, "__init__")
    patches.rebind((original, DefaultSolver))


def install_scs(recorder: Recorder, patches: Patches, scs: Any) -> None:
    def answer(result: Any, *_: Any) -> Outcome:
        return Outcome(result["info"]["status"] == "solved", result["x"], result["y"])

    hooks = _ClassHooks(_Library("scs", direct.from_scs, answer), ("data", "cone"), updates.in_scs)
    hooks.install(recorder, patches, scs.SCS, "__init__")


def install_highspy(recorder: Recorder, patches: Patches, highspy: Any) -> None:
    def answer(status: Any, statement: Statement, highs: Any) -> Outcome:
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return NO_ANSWER
        found = highs.getSolution()
        sign = 1.0 if highs.getObjectiveSense()[1] == highspy.ObjSense.kMaximize else -1.0
        return Outcome(True, np.array(found.col_value), sign * np.array(found.row_dual))

    def options(highs: Any) -> dict[str, Any]:
        return _changed(highs.getOptions(), _defaults(highspy.HighsOptions))

    library = _Library("highspy", direct.from_highspy, answer, options)
    base = highspy._core._Highs  # every way to solve ends in its `run`
    patches.replace(base, "run", recorder.watching(base.run, partial(_CallReading, library)))


def install_cvxopt(recorder: Recorder, patches: Patches, cvxopt: Any) -> None:
    def answer(result: Any, *_: Any) -> Outcome:
        if result["x"] is None:
            return NO_ANSWER
        x, z, y = (np.ravel(result[name]) for name in "xzy")
        return Outcome(result["status"] == "optimal", x, z, y)

    def from_lp(c: Any, *arguments: Any, **keywords: Any) -> Statement:
        return direct.from_cvxopt(None, c, *arguments, **keywords)

    def from_coneqp(
        P: Any, q: Any, G: Any = None, h: Any = None, dims: Any = None, *rest: Any, **keywords: Any
    ) -> Statement:
        if dims and (dims["q"] or dims["s"]):
            raise InputError("it has a cone")
        return direct.from_cvxopt(P, q, G, h, *rest, **keywords)

    solvers = cvxopt.solvers
    library = _Library("cvxopt", direct.from_cvxopt, answer, lambda *_: solvers.options)
    _hook_functions(
        recorder,
        patches,
        (solvers.qp, library),
        (solvers.lp, library._replace(state=from_lp)),
        (solvers.coneqp, library._replace(state=from_coneqp)),
    )


def install_proxsuite(recorder: Recorder, patches: Patches, proxsuite: Any) -> None:
    proxqp = proxsuite.proxqp

    def answer(result: Any, statement: Statement, solver: Any = None) -> Outcome:
        found = result or getattr(solver, "results", None)
        if found is None or found.info.status != proxqp.QPSolverOutput.PROXQP_SOLVED:
            return NO_ANSWER
        return Outcome(True, found.x, found.z[: len(statement.lower)], found.y)

    def from_call(*arguments: Any, **keywords: Any) -> Statement:
        data = {name: keywords[name] for name in _PROXSUITE if name in keywords}
        return direct.from_proxsuite(*arguments[:7], **data)  # then follows a starting point

    def options(solver: Any) -> dict[str, Any]:
        return _changed(solver.settings, _defaults(proxqp.Settings))

    for family in proxqp.dense, proxqp.sparse:
        library = _Library("proxsuite", direct.from_proxsuite, answer, options)
        hooks = _ClassHooks(library, _PROXSUITE, updates.in_proxsuite)
        hooks.install(recorder, patches, family.QP, "init")
    library = _Library("proxsuite", from_call, answer)
    _hook_functions(
        recorder, patches, (proxqp.dense.solve, library), (proxqp.sparse.solve, library)
    )


def install_scipy(recorder: Recorder, patches: Patches, optimize: Any) -> None:
    nnls = _Library("nnls", direct.from_nnls, lambda result, *_: Outcome(True, result[0]))
    lsq_linear = _Library(
        "lsq_linear", direct.from_lsq_linear, lambda result, *_: Outcome(result.success, result.x)
    )
    _hook_functions(recorder, patches, (optimize.nnls, nnls), (optimize.lsq_linear, lsq_linear))


def _plain_values(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that are options, and no data."""
    plain = {name: value for name, value in given.items() if isinstance(value, str | int | float)}
    return plain | dict(given.get("options") or {})


def _values_of(settings: Any) -> dict[str, Any]:
    names = [name for name in dir(settings) if not name.startswith("_")]
    return _plain_values({name: getattr(settings, name) for name in names})


@cache
def _defaults(make: Callable[[], Any], attribute: str = "") -> dict[str, Any]:
    """The values in a new object of settings, which may be an attribute of what `make` returns."""
    new = make()
    return _values_of(getattr(new, attribute) if attribute else new)


def _changed(settings: Any, defaults: Mapping[str, Any]) -> dict[str, Any]:
    values = {name: getattr(settings, name) for name in defaults}
    return {name: value for name, value in values.items() if value != defaults[name]}
