"""Make a program's calls again, through the same wrapper. All of this runs in a worker process.

The calls are timed and read by the hooks that recorded the program, so both are measured alike.
"""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

from qpcorrect.comparison.race import Deadline
from qpcorrect.comparison.timing import timed
from qpcorrect.errors import first_line
from qpcorrect.programs.advising.accuracy import Answered, answer_in, answer_of
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.capturing.records import Call, Details, Kind, Sampling, Totals
from qpcorrect.programs.capturing.watching import Watching
from qpcorrect.programs.plugins import find_plugin, forget_set_ups
from qpcorrect.programs.wrappers import Wrapper, wrapper_named
from qpcorrect.qp.libraries.statement import Outcome
from qpcorrect.qp.precompile import precompile
from qpcorrect.qp.solving import solve_qp
from qpcorrect.runtime.clock import Clock

REFERENCE = Choice("auto", (("tol", 1e-9),), is_ours=True)

_EVERY_CALL = Sampling(limit=10**9)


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


def solvers_of(libraries: Iterable[str]) -> dict[str, list[str]]:
    """Load those of the libraries that are wrappers, and give each one's solvers."""
    wrappers = filter(None, map(wrapper_named, libraries))
    return {wrapper.name: wrapper.solvers_to_try() for wrapper in wrappers}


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
        calls = _calls(order, sample)
        with clock.running():
            patience = Deadline(order.patience)
            checks = {}
            for place, made in zip(order.places, calls, strict=False):
                leads_up = place == order.places[0] and sample[place].kind is not Kind.FIRST
                if made.is_like_the_original and not leads_up:
                    replayed.seconds[place] = made.seconds
                checks[place] = made.check
                if made.error:
                    replayed = replayed._replace(error=made.error)
                if replayed.seconds and patience.left() == 0:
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
        if choice.is_ours:
            precompile(find_plugin(choice.solver).plan, "general")
        if wrapper := wrapper_named(library):
            wrapper.warm_up(choice.argument(library), choice.keywords(library))


def _calls(order: Order, sample: list[Call]) -> Iterator[_Made]:
    """The calls, each of which is made when it is asked for."""
    if order.choice is not None and order.choice.replaces_call:
        return _calls_of_solve_qp(order, sample)
    wrapper = wrapper_named(sample[0].site.library)
    # A reference reads P as the program's solver did, unless it needs the variables of a model.
    if wrapper is None or (order.is_reference and not wrapper.compiles_models):
        return _direct_calls(order, sample)
    return _wrapped_calls(wrapper, order, sample)


def _direct_calls(order: Order, sample: list[Call]) -> Iterator[_Made]:
    """The calls, as `in_place_of` makes them."""
    assert order.choice is not None
    plugin = find_plugin(order.choice.solver, **dict(order.choice.options))
    for place in order.places:
        details = sample[place].details
        made = _made(partial(plugin.solve, details.statement.copied()), answer_of)
        yield made._replace(seconds=made.seconds + details.stating_seconds)


def _calls_of_solve_qp(order: Order, sample: list[Call]) -> Iterator[_Made]:
    assert order.choice is not None
    options = dict(order.choice.options)
    for place in order.places:
        details = sample[place].details
        parts = details.statement.copied().one_sided()
        yield _made(partial(solve_qp, *parts, **options), partial(_verified_answer, details))


def _made(call: Callable[[], Any], check: Callable[[Any, float], Answered]) -> _Made:
    """Time a call of ours. `check` takes its result and a tolerance."""
    try:
        result, seconds = timed(call)
    except Exception as error:
        return _Made(0.0, _no_answer, first_line(error), is_like_the_original=False)
    return _Made(seconds, partial(check, result))


def _verified_answer(details: Details, x: Any, tol: float) -> Answered:
    """`solve_qp` gives no multipliers, and no x unless it has passed the check."""
    if x is None:
        return _no_answer(tol)
    return answer_in(details._replace(outcome=Outcome(True, x)), tol)._replace(is_verified=True)


class _Latest:
    """A store that holds the last call."""

    call: Call | None = None

    def keep(self, call: Call) -> int:
        self.call = call
        return 0

    def counted(self, totals: Callable[[], Totals], is_news: bool) -> None:
        """The totals are of no use here."""


def _wrapped_calls(wrapper: Wrapper, order: Order, sample: list[Call]) -> Iterator[_Made]:
    solver = None if order.choice is None else order.choice.argument(wrapper.name)
    options = {} if order.choice is None else order.choice.keywords(wrapper.name)
    latest = _Latest()
    with Watching(_EVERY_CALL, latest, folder=None):
        for place in order.places:
            call = sample[place]
            latest.call = None
            error = ""
            is_like_the_original = True
            try:
                is_like_the_original = wrapper.repeat(call, solver, options)
            except Exception as raised:
                error = first_line(raised)
            made: Call | None = latest.call
            if made is None:
                yield _Made(0.0, _no_answer, error or "it gave no QP", False)
            else:
                yield _Made(
                    made.seconds, partial(answer_in, made.details), error, is_like_the_original
                )
