"""Make a program's calls again, through the same wrapper. All of this runs in a worker process.

The calls are timed and read by the hooks that recorded the program, so both are measured alike.
"""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache, partial
from importlib import import_module
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.comparison.advising.accuracy import Answered, answer_in, answer_of
from qpcorrect.comparison.advising.choices import WRAPPERS, Choice
from qpcorrect.comparison.capturing.records import Call, Details, Kind, Sampling, Totals
from qpcorrect.comparison.capturing.watching import Watching
from qpcorrect.compiling.kernels import compiled_only, compiling_time
from qpcorrect.errors import first_line
from qpcorrect.qp.from_arrays import solve_qp
from qpcorrect.qp.libraries import of_cvxpy, of_qpsolvers
from qpcorrect.qp.libraries.statement import Outcome, copied
from qpcorrect.qp.plugins.plugin import find_plugin, forget_set_ups
from qpcorrect.qp.plugins.swapping import solvers_of
from qpcorrect.qp.precompile import precompile
from qpcorrect.runtime.clock import Clock

REFERENCE = Choice("auto", (("tol", 1e-9),), is_ours=True)

_EVERY_CALL = Sampling(limit=10**9)
_KEPT_MODELS = 64


class Order(NamedTuple):
    """Consecutive calls to make again.

    Attributes:
        path: A file of our own, which holds the family's sample.
        choice: None is the program's own.
        tol: That of the check. With None, the answers are not wanted.
        patience: Seconds after which no further call is begun.
    """

    path: str
    places: Sequence[int]
    choice: Choice | None
    tol: float | None
    patience: float
    is_reference: bool = False


class Replayed(NamedTuple):
    """The times and the answers, by the call's place in the sample.

    A call has no time if it only led up to the others. `error` is the last exception's text.
    """

    seconds: dict[int, float]
    answers: dict[int, Answered]
    error: str = ""


class Ready(NamedTuple):
    """What a worker tells once it has loaded all that the replays need."""

    solvers: dict[str, list[str]]  # of each wrapper, in lower case
    compiling_seconds: float


def get_ready(libraries: Sequence[str], clock: Clock) -> Ready:
    """Load the wrappers and our kernels."""
    with compiling_time() as compiling:
        for solver in REFERENCE.solver, "active-set":
            precompile(find_plugin(solver).plan, "general")
    wrappers = [library for library in libraries if library in WRAPPERS]
    solvers = {wrapper: [name.lower() for name in solvers_of(wrapper)] for wrapper in wrappers}
    return Ready(solvers, sum(compiling))


def own_answers(order: Order, clock: Clock) -> Replayed:
    """The answers that the program got, with our check of each."""
    sample = _sample(order.path)
    tol = order.tol or 1e-9
    with clock.running():
        return Replayed({}, {k: answer_in(sample[k].details, tol) for k in order.places})


def replay(order: Order, clock: Clock) -> Replayed:
    """Make the calls, as the program would with this choice."""
    sample = _sample(order.path)
    library = sample[0].site.library
    replayed = Replayed({}, {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if order.choice is not None:
            _warm_up(library, order.choice)
        forget_set_ups()
        # A reference reads P as the program's solver did. Only CVXPY knows a model's variables.
        is_direct = library not in WRAPPERS or (library != "cvxpy" and order.is_reference)
        calls = _direct_calls if is_direct else _wrapped_calls
        if order.choice is not None and order.choice.replaces_call:
            calls = _calls_of_solve_qp
        with clock.running(), compiled_only():
            began = perf_counter()
            checks = {}
            for place, made in zip(order.places, calls(order, sample), strict=False):
                leads_up = place == order.places[0] and sample[place].kind is not Kind.FIRST
                if made.is_like_the_original and not leads_up:
                    replayed.seconds[place] = made.seconds
                checks[place] = made.check
                if made.error:
                    replayed = replayed._replace(error=made.error)
                if replayed.seconds and perf_counter() - began > order.patience:
                    break
            if order.tol is not None:  # only now, so that checking disturbs no timed call
                replayed.answers.update({k: check(order.tol) for k, check in checks.items()})
    return replayed


class _Made(NamedTuple):
    seconds: float
    check: Callable[[float], Answered]  # it takes the tolerance
    error: str = ""
    is_like_the_original: bool = True  # and did not, say, compile a model that was then compiled


def _no_answer(tol: float) -> Answered:
    return Answered(found=False)


@cache
def _sample(path: str) -> list[Call]:
    with open(path, "rb") as file:
        calls: list[Call] = pickle.load(file)
    return calls


@cache
def _warm_up(library: str, choice: Choice) -> None:
    """Solve a trivial QP, so that no timed call loads code."""
    with suppress(Exception):  # the real calls will tell
        keywords = {"solver": choice.argument(library), **choice.keywords(library)}
        if choice.is_ours:
            precompile(find_plugin(choice.solver).plan, "general")
        if library == "qpsolvers":
            import_module(library).solve_qp(np.eye(1), np.ones(1), lb=np.zeros(1), **keywords)
        elif library == "cvxpy":
            cp = import_module(library)
            x = cp.Variable(1)
            cp.Problem(cp.Minimize(cp.sum_squares(x + 1)), [x >= 0]).solve(**keywords)


def _direct_calls(order: Order, sample: list[Call]) -> Iterator[_Made]:
    """The calls, as `in_place_of` makes them."""
    assert order.choice is not None
    plugin = find_plugin(order.choice.solver, **dict(order.choice.options))
    for place in order.places:
        details = sample[place].details
        statement = details.statement.copied()
        began = perf_counter()
        try:
            solution = plugin.solve(statement)
        except Exception as error:
            yield _Made(perf_counter() - began, _no_answer, first_line(error))
        else:
            seconds = perf_counter() - began + details.stating_seconds
            yield _Made(seconds, partial(answer_of, solution))


def _calls_of_solve_qp(order: Order, sample: list[Call]) -> Iterator[_Made]:
    assert order.choice is not None
    options = dict(order.choice.options)
    for place in order.places:
        details = sample[place].details
        P, q, G, _, h, A, b, lb, ub, *_ = details.statement.copied()
        began = perf_counter()
        try:
            x = solve_qp(P, q, G, h, A, b, lb, ub, **options)
        except Exception as error:
            yield _Made(perf_counter() - began, _no_answer, first_line(error))
        else:
            yield _Made(perf_counter() - began, partial(_verified_answer, details, x))


def _verified_answer(details: Details, x: Any, tol: float) -> Answered:
    """`solve_qp` gives no multipliers, and no x unless it has passed the check."""
    if x is None:
        return _no_answer(tol)
    return answer_in(details._replace(outcome=Outcome(True, x)), tol)._replace(is_verified=True)


class _Latest:
    """A sink that holds the last call."""

    call: Call | None = None

    def keep(self, call: Call) -> int:
        self.call = call
        return 0

    def counted(self, totals: Callable[[], Totals], is_news: bool) -> None:
        """The totals are of no use here."""


def _wrapped_calls(order: Order, sample: list[Call]) -> Iterator[_Made]:
    latest = _Latest()
    with Watching(_EVERY_CALL, latest, spool=None):
        for place in order.places:
            call = sample[place]
            latest.call = None
            error = ""
            is_like_the_original = True
            try:
                if call.site.library == "cvxpy":
                    is_like_the_original = _call_cvxpy(call, order.choice)
                else:
                    _call_qpsolvers(call, order.choice)
            except Exception as raised:
                error = first_line(raised)
            made: Call | None = latest.call
            if made is None:
                yield _Made(0.0, _no_answer, error or "it gave no QP", False)
            else:
                yield _Made(
                    made.seconds, partial(answer_in, made.details), error, is_like_the_original
                )


def _call_qpsolvers(call: Call, choice: Choice | None) -> None:
    import qpsolvers

    P, q, G, _, h, A, b, lb, ub, *_ = call.details.statement.copied()
    keywords = {name: copied(value) for name, value in call.details.replay.items()}
    solver = call.site.solver
    if choice is not None:
        solver = choice.argument("qpsolvers")
        keywords = of_qpsolvers.with_options(keywords, choice.keywords("qpsolvers"))
    qpsolvers.solve_problem(qpsolvers.Problem(P, q, G, h, A, b, lb, ub), solver, **keywords)


def _call_cvxpy(call: Call, choice: Choice | None) -> bool:
    """Solve the model. Returns whether it was compiled already just if the program's was."""
    import cvxpy as cp
    from cvxpy.lin_ops.lin_utils import ID_COUNTER

    recorded = call.details.replay
    ID_COUNTER.count = max(ID_COUNTER.count, recorded.next_id)  # the model keeps its own ids
    slot = _slot(recorded.token, choice)
    is_new = call.kind is not Kind.REUSED or not slot
    if is_new:
        slot[:] = [cp.Problem(*pickle.loads(recorded.model))]
    (model,) = slot
    for parameter, value in zip(model.parameters(), recorded.parameters, strict=True):
        parameter.save_value(copied(value))
    keywords = recorded.keywords
    if choice is not None:
        keywords = of_cvxpy.with_solver(
            keywords, choice.argument("cvxpy"), choice.keywords("cvxpy")
        )
    model.solve(**keywords)
    return is_new == (call.kind is not Kind.REUSED)


@lru_cache(_KEPT_MODELS)
def _slot(token: str, choice: Choice | None) -> list[Any]:
    """The place for a choice's own copy of a model, which keeps what CVXPY has compiled."""
    return []
