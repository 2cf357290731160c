"""Record a program's calls of CVXPY, from what it compiles anyway, and make them again."""

import io
import pickle
import uuid
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial, wraps
from time import perf_counter
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qpcorrect.errors import InputError
from qpcorrect.programs.capturing.recorder import Reading, Recorder, options_as_text
from qpcorrect.programs.capturing.records import Call, Details, Kind
from qpcorrect.qp.libraries.statement import NO_ANSWER, Outcome, Statement, copied
from qpcorrect.runtime.patching import Patches

from .model import (
    CALL_KEYWORDS,
    compiled_as_qp,
    conic_data,
    conic_statement_of,
    is_qp_solve,
    keywords_of,
    statement_of,
)

_KEPT_MODELS = 64


class ModelCall(NamedTuple):
    """What is needed to make a call of `Problem.solve` again.

    Attributes:
        token: It is the same for all calls that solve one model.
        model: Its pickled objective and constraints, or None if an earlier call of the same block
            holds them.
        next_id: The first id that CVXPY had not given to any expression.
        parameters: Their values, in the model's order.
    """

    token: str
    model: bytes | None
    next_id: int
    parameters: list[Any]
    keywords: dict[str, Any]


class _Seen(NamedTuple):
    token: str
    block: object  # the last one to which the model was added


def watch(cvxpy: Any, recorder: Recorder, patches: Patches) -> None:
    """Record each call of `Problem.solve`."""
    compile_model = cvxpy.Problem.get_problem_data
    unpack = cvxpy.Problem.unpack_results

    @wraps(compile_model)
    def get_problem_data(model: Any, *arguments: Any, **keywords: Any) -> Any:
        compiled = compile_model(model, *arguments, **keywords)
        reading = recorder.thread.reading
        if isinstance(reading, _Reading) and reading.model is model:
            reading.note_compiled(*compiled)
        return compiled

    @wraps(unpack)
    def unpack_results(model: Any, solution: Any, *arguments: Any, **keywords: Any) -> Any:
        reading = recorder.thread.reading
        if isinstance(reading, _Reading) and reading.model is model:
            reading.note_solved(solution)
        return unpack(model, solution, *arguments, **keywords)

    seen: WeakKeyDictionary[Any, _Seen] | None = None
    if recorder.sampling.for_replay:
        seen = WeakKeyDictionary()
    solve = recorder.watching(cvxpy.Problem.solve, partial(_Reading, seen))
    patches.replace(cvxpy.Problem, "solve", solve)
    patches.replace(cvxpy.Problem, "get_problem_data", get_problem_data)
    patches.replace(cvxpy.Problem, "unpack_results", unpack_results)


class _Reading(Reading):
    library = "cvxpy"

    def __init__(self, seen: Any, model: Any, /, *arguments: Any, **keywords: Any) -> None:
        self.model = model
        self.is_fresh = model.compilation_time is None
        self._seen = seen
        self._keywords = keywords_of(arguments, keywords)
        solver = self._keywords.get("solver") or ""
        self.solver = solver.name() if hasattr(solver, "name") else str(solver).upper()
        self._replay: ModelCall | None = None
        self._compiled: tuple[Any, Any, Any] | None = None
        self._raw_solution: Any = None
        self._compiled_at = 0.0
        self._solving_seconds = 0.0

    def note_compiled(self, data: Any, chain: Any, inverses: Any) -> None:
        # A solver's interface may replace entries of the data.
        self._compiled = dict(data) if isinstance(data, dict) else {}, chain, inverses
        self._compiled_at = perf_counter()

    def note_solved(self, raw_solution: Any) -> None:
        self._solving_seconds += perf_counter() - self._compiled_at
        self._raw_solution = raw_solution

    def before(self, block: object) -> None:
        if self._seen is not None:
            self._replay = self._model_call(block)

    def solver_seconds(self, seconds: float) -> float:
        self._seconds = seconds
        return min(self._solving_seconds, seconds)

    def details(self, result: Any) -> Details:
        model = self.model
        compiled = self._compiled
        statement = None
        if compiled is not None and is_qp_solve(model, self._keywords):
            statement = _statement_in(*compiled)
        has_own_form = statement is not None
        if statement is None or compiled is None:
            compiled = compiled_as_qp(model, quotes=False)  # it says why, if the model is no QP
            statement = statement_of(compiled[0], compiled[2][-1]["offset"])
        if self._seen is not None and not is_qp_solve(model, self._keywords):
            raise InputError("the call asks for more than the solution of a QP")

        outcome = NO_ANSWER
        if result is not None and np.isfinite(result):
            if has_own_form:
                outcome = _outcome_in(compiled[1].solver, self._raw_solution, compiled[2][-1])
            values = np.concatenate([_flat(variable.value) for variable in model.variables()])
            outcome = outcome._replace(
                found=model.status == "optimal", values=values, objective=float(result)
            )
        options = {k: v for k, v in self._keywords.items() if k not in CALL_KEYWORDS}
        return Details(
            statement,
            outcome,
            self.solver if self._compiled is None else self._compiled[1].solver.name(),
            options_as_text(options),
            compiling_seconds=max(self._seconds - self._solving_seconds, 0.0),
            replay=self._replay,
            make_problem=partial(_problem_of, model, compiled),
        )

    def _model_call(self, block: object) -> ModelCall | None:
        """The model is pickled before it is solved, since a solve fills its expressions' caches."""
        from cvxpy.lin_ops.lin_utils import ID_COUNTER

        model = self.model
        seen = self._seen.get(model) or _Seen(uuid.uuid4().hex, None)
        pickled = None
        if seen.block != block:
            try:
                pickled = _pickled(model)
            except Exception:  # the QP is still of use
                return None
        self._seen[model] = _Seen(seen.token, block)
        parameters = [copied(parameter.value) for parameter in model.parameters()]
        return ModelCall(seen.token, pickled, ID_COUNTER.count, parameters, self._keywords)


def _pickled(model: Any) -> bytes:
    """The objective and the constraints. A `CallbackParam` becomes a parameter that can be set."""
    import cloudpickle
    import cvxpy as cp

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: Any) -> Any:
            if not isinstance(part, cp.CallbackParam):
                return super().reducer_override(part)
            state = {name: value for name, value in vars(part).items() if name != "_callback"}
            return object.__new__, (cp.Parameter,), state

    stream = io.BytesIO()
    Pickler(stream).dump((model.objective, model.constraints))
    return stream.getvalue()


def _problem_of(model: Any, compiled: tuple[Any, Any, Any], **parts: Any) -> Any:
    from .problem import with_way_back

    return with_way_back(parts, model, compiled)


def _statement_in(data: Any, chain: Any, inverses: Any) -> Statement | None:
    """The QP that the solver was given, or None if it got cones."""
    if "n_ineq" in data:
        return statement_of(data, inverses[-1]["offset"])
    if "param_prob" not in data or not data["param_prob"].formatted:
        return None
    if getattr(data["param_prob"], "dir_cones", None):  # cones on x itself, which have no rows
        return None
    if chain.solver.name() in ("CLARABEL", "SCS"):  # they take the data as they are
        return conic_statement_of(data, inverses[-1]["offset"])
    return conic_statement_of(*conic_data(data["param_prob"]))


def _outcome_in(solver: Any, raw_solution: Any, inverse: Any) -> Outcome:
    """The solver's answer to the compiled QP."""
    solution = solver.invert(raw_solution, inverse)
    (x,) = solution.primal_vars.values()

    def multipliers(kind: str) -> Any:
        duals = [solution.dual_vars.get(constraint.id) for constraint in inverse.get(kind) or ()]
        if any(dual is None for dual in duals):
            return np.empty(0)
        return np.concatenate([np.empty(0), *map(_flat, duals)])

    if not solution.dual_vars:
        return Outcome(True, _flat(x))
    return Outcome(True, _flat(x), multipliers(solver.NEQ_CONSTR), multipliers(solver.EQ_CONSTR))


def _flat(value: Any) -> Any:
    if hasattr(value, "toarray"):
        value = value.toarray()
    return np.array(value).flatten("F")


def with_models(calls: Sequence[Call]) -> Iterator[Call | None]:
    """Each call with its pickled model, which an earlier one may hold, or else None."""
    models: dict[str, bytes] = {}
    for call in calls:
        recorded = call.details.replay
        if recorded is not None and recorded.model is not None:
            models[recorded.token] = recorded.model
        if recorded is None or recorded.token not in models:
            yield None
        else:
            whole = recorded._replace(model=models[recorded.token])
            yield call._replace(details=call.details._replace(replay=whole))


def repeat(call: Call, user: object) -> bool:
    """Solve the model. Returns whether it was compiled already just if the program's was."""
    import cvxpy as cp
    from cvxpy.lin_ops.lin_utils import ID_COUNTER

    recorded = call.details.replay
    ID_COUNTER.count = max(ID_COUNTER.count, recorded.next_id)  # the model keeps its own ids
    slot = _slot(recorded.token, user)
    was_new = call.kind is not Kind.REUSED
    is_new = was_new or not slot
    if is_new:
        slot[:] = [cp.Problem(*pickle.loads(recorded.model))]
    (model,) = slot
    for parameter, value in zip(model.parameters(), recorded.parameters, strict=True):
        parameter.save_value(copied(value))
    model.solve(**recorded.keywords)
    return is_new == was_new


@lru_cache(_KEPT_MODELS)
def _slot(token: str, user: object) -> list[Any]:
    """The place for one solver's own copy of a model, which keeps what CVXPY has compiled."""
    return []
