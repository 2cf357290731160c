"""Make a program's calls again, under a swap. All of this runs in a worker process.

The calls are timed and read by the hooks that recorded the program, so both are measured alike.
"""

import pickle
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from functools import cache, partial
from importlib import import_module
from typing import Any, NamedTuple

from qpcorrect.comparison.race import Deadline
from qpcorrect.comparison.timing import timed
from qpcorrect.errors import first_line
from qpcorrect.programs.advising.accuracy import Answered, answer_in, answer_of
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.capturing.records import Call, Details, Kind, Sampling, Timing, Totals
from qpcorrect.programs.capturing.watching import Watching
from qpcorrect.programs.plugins import find_plugin, forget_set_ups
from qpcorrect.programs.swapping.rules import Place
from qpcorrect.programs.swapping.swap import Swap
from qpcorrect.programs.wrappers import wrapper_named
from qpcorrect.qp.libraries.library import find_reader
from qpcorrect.qp.libraries.statement import Outcome
from qpcorrect.qp.precompile import precompile
from qpcorrect.qp.solution import Status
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

    timings: dict[int, Timing]
    answers: dict[int, Answered]
    error: str = ""


def module_of(library: str) -> str:
    """The one that a program imports to call this wrapper or reader."""
    return (wrapper_named(library) or find_reader(library)[0]).module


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
        with closing(_calls(order, sample)) as calls, clock.running():
            patience = Deadline(order.patience)
            checks = {}
            for place, made in zip(order.places, calls, strict=False):
                is_first = sample[place].kind is Kind.FIRST
                leads_up = place == order.places[0] != order.places[-1] and not is_first
                if made.timing is not None and not leads_up:
                    replayed.timings[place] = made.timing
                checks[place] = made.check
                if made.error:
                    replayed = replayed._replace(error=made.error)
                if len(checks) > 1 and patience.left() == 0:  # the first may have set a solver up
                    break
            calls.close()
            if order.tol is not None:  # only now, so that checking disturbs no timed call
                replayed.answers.update({k: check(order.tol) for k, check in checks.items()})
    return replayed


class _Made(NamedTuple):
    """A call that was made again. It has no `timing` if it did other work than the program's."""

    timing: Timing | None
    check: Callable[[float], Answered]  # it takes the tolerance
    error: str = ""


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


def _calls(order: Order, sample: list[Call]) -> Generator[_Made]:
    """The calls, each of which is made when it is asked for."""
    library = sample[0].site.library
    wrapper = wrapper_named(library)
    if order.choice is not None and order.choice.replaces_call:
        return _calls_of_solve_qp(order, sample)
    # A reference reads P as the program's solver did, unless it needs the variables of a model.
    if order.is_reference and not (wrapper and wrapper.compiles_models):
        return _stated_calls(order, sample)
    is_kept_whole = all(sample[place].details.replay is not None for place in order.places)
    is_swappable = wrapper or order.choice is None or find_reader(library)[1].result
    if is_kept_whole and is_swappable:
        return _repeated_calls(order, sample)
    return _stated_calls(order, sample)


def _stated_calls(order: Order, sample: list[Call]) -> Generator[_Made]:
    """Our solver on the calls' QPs. What a swap would take beside it is added, as recorded."""
    assert order.choice is not None
    plugin = find_plugin(order.choice.solver, **dict(order.choice.options))
    for place in order.places:
        call = sample[place]
        try:
            solution, seconds = timed(plugin.solve, call.details.statement.copied())
        except Exception as error:
            yield _Made(None, _no_answer, first_line(error))
            continue
        seconds += call.details.swapping_seconds
        if solution.status is not Status.SOLVED:  # the library then has its turn
            seconds += call.seconds
        yield _Made(Timing(seconds, seconds), partial(answer_of, solution))


def _calls_of_solve_qp(order: Order, sample: list[Call]) -> Generator[_Made]:
    assert order.choice is not None
    options = dict(order.choice.options)
    for place in order.places:
        details = sample[place].details
        try:
            x, seconds = timed(solve_qp, *details.statement.copied().one_sided(), **options)
        except Exception as error:
            yield _Made(None, _no_answer, first_line(error))
        else:
            yield _Made(Timing(seconds, seconds), partial(_verified_answer, details, x))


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


def _repeated_calls(order: Order, sample: list[Call]) -> Generator[_Made]:
    """The program's own calls, under a swap to the choice if there is one."""
    library = sample[0].site.library
    wrapper = wrapper_named(library)
    module = module_of(library)
    import_module(module)
    latest = _Latest()
    swap = Swap([] if order.choice is None else [order.choice.rule([Place(library)])])
    with ExitStack() as stack:
        if order.choice is not None:
            stack.enter_context(swap)
        stack.enter_context(Watching(_EVERY_CALL, latest, None, [module]))
        for place in order.places:
            call = sample[place]
            latest.call = None
            swap.left_alone.clear()
            error = ""
            is_like_the_original = True
            try:
                if wrapper is None:
                    call.details.replay.repeat()
                else:
                    is_like_the_original = wrapper.repeat(call, order.choice)
            except Exception as raised:
                error = first_line(raised)
            made: Call | None = latest.call
            if made is None:
                yield _Made(None, _no_answer, error or "it gave no QP")
            elif swap.left_alone and (made.details.outcome.found or call.details.outcome.found):
                yield _Made(None, _no_answer, next(iter(swap.left_alone)).partition(": ")[2])
            elif swap.adapted and call.site.takes_solver:
                yield _Made(None, _no_answer, "it does not read the program's matrices as they are")
            else:
                timing = made.timing() if is_like_the_original else None
                yield _Made(timing, partial(answer_in, made.details), error)
