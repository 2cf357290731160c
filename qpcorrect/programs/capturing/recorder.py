"""The hook around a solve call: it times the call, counts it, and keeps it if it is sampled."""

import json
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import wraps
from time import perf_counter, thread_time
from types import FrameType
from typing import Any, Protocol

from qpcorrect.errors import cause_of
from qpcorrect.programs.capturing.records import (
    Call,
    CallSite,
    Details,
    Kind,
    ModelTally,
    Profile,
    Sample,
    Sampling,
    Tally,
    Totals,
    count_cause,
)
from qpcorrect.programs.frames import Caller, caller_of, line_of, origin_of


class Reading:
    """One solve call, as a library's hook understands it.

    Attributes:
        solver: The solver that the call names.
        is_fresh: Whether it compiles a model or sets a solver up.
        earlier_seconds: The time of the set-up and the updates that belong to this solve.
        noting_seconds: Our own time for following those.
        has_returned: Whether the call has ended, and not with an exception.
    """

    library = ""
    solver = ""
    is_fresh = True
    earlier_seconds = 0.0
    noting_seconds = 0.0
    has_returned = False

    def before(self, block: object) -> None:
        """Copy what the call may change. Only a sampled call gets this, and `details`."""

    def solver_seconds(self, seconds: float) -> float:
        """The part of the call's time that depends on the solver."""
        return seconds

    def details(self, result: Any) -> Details:
        """The QP and its answer. `result` is None unless the call `has_returned`."""
        raise NotImplementedError


class CallStore(Protocol):
    """Where a recorder puts its sampled calls."""

    def keep(self, call: Call) -> int:
        """Take a call, and return its size in bytes if that is known."""

    def counted(self, totals: Callable[[], Totals], is_news: bool) -> None:
        """A call has been counted. It `is_news` if it is the first of its site, or is sampled."""


class _Thread(threading.local):
    reading: Reading | None = None  # of the solve call that this thread is in
    is_in_model = False  # whether it is in the `solve` of a modelling library


class Recorder:
    """Makes the hooks of one capture, and holds its counts. The thread that starts it is the main.

    Attributes:
        profile: It gives what has been sampled of the stack.
    """

    def __init__(self, sampling: Sampling, store: CallStore) -> None:
        self.sampling = sampling
        self.is_open = True
        self.thread = _Thread()
        self.restart(store)

    def restart(self, store: CallStore) -> None:
        """Count from nothing, as a forked process must."""
        self.calls = 0
        self.own_seconds = 0.0
        self.unseen: list[str] = []
        self.profile: Callable[[], Profile] = dict
        self._store = store
        self._main = threading.get_ident()
        self._lock = threading.RLock()
        self._sites: dict[tuple[str, int, str, str], CallSite] = {}
        self._tallies: dict[tuple[bool, CallSite], Tally] = {}
        self._models: dict[CallSite, ModelTally] = {}
        self._samples: dict[CallSite | None, Sample] = {}
        self._numbers: dict[CallSite | None, int] = {}

    def totals(self) -> Totals:
        with self._lock:
            tallies, models = dict(self._tallies), dict(self._models)
        return Totals(tallies, models, self.own_seconds, list(self.unseen), self.profile())

    def is_listening(self) -> bool:
        """Whether a call is the program's, and is not made by another library's solve call."""
        return self.thread.reading is None and self.is_open

    def model_tally(self, frame: FrameType, library: str) -> ModelTally:
        """The tally of the site at which this frame solves a model."""
        site = self._site(frame, library, "")
        with self._lock:
            return self._models.setdefault(site, ModelTally())

    def watching(self, solve: Any, read: Callable[..., Reading]) -> Any:
        """`solve`, made to record each of the program's calls. `read` takes the same arguments."""

        @wraps(solve)
        def hook(*arguments: Any, **keywords: Any) -> Any:
            entered = perf_counter()
            if not self.is_listening():
                return solve(*arguments, **keywords)
            try:
                reading = read(*arguments, **keywords)
            except TypeError:  # the library is about to refuse these arguments itself
                return solve(*arguments, **keywords)
            site = self._site(sys._getframe(1), reading.library, reading.solver)
            number, block = self._place_in_sample(site)
            is_main = threading.get_ident() == self._main
            self.thread.reading = reading
            result = None
            began = entered
            worked = 0.0
            try:
                failure = None if block is None else _prepared(reading, (site, block))
                worked = thread_time()
                began = perf_counter()
                result = solve(*arguments, **keywords)
                reading.has_returned = True
                return result
            finally:
                ended = perf_counter()
                worked = thread_time() - worked + reading.earlier_seconds
                try:
                    tally, kind = self._count((is_main, site), reading, began, ended, worked)
                    if block is not None:
                        seconds = ended - began + reading.earlier_seconds
                        call = (site, number, block, kind, seconds)
                        self._keep(call, failure or _details(reading, result), tally)
                    self._store.counted(self.totals, block is not None or kind is Kind.FIRST)
                finally:
                    self.thread.reading = None
                beside = (began - entered) + (perf_counter() - ended)
                tally.recording_seconds += beside + reading.noting_seconds

        return hook

    def _site(self, frame: FrameType, library: str, solver: str) -> CallSite:
        caller = caller_of(frame)
        key = *line_of(caller.frame), library, solver
        if key not in self._sites:
            self._sites[key] = _described(CallSite(*key), caller)
        return self._sites[key]

    def _place_in_sample(self, site: CallSite) -> tuple[int, int | None]:
        """The call's number, and its block, or None if that is not sampled."""
        group = site if self.sampling.for_replay else None
        with self._lock:
            number = self._numbers.get(group, 0)
            self._numbers[group] = number + 1
            if number == 0:
                self._samples[group] = Sample(self.sampling)
            sample = self._samples[group]
        block = number // sample.block_length
        return number, block if sample.wants(block) else None

    def _count(
        self,
        key: tuple[bool, CallSite],
        reading: Reading,
        began: float,
        ended: float,
        processor_seconds: float,
    ) -> tuple[Tally, Kind]:
        kind = Kind.FRESH if reading.is_fresh else Kind.REUSED
        seconds = ended - began + reading.earlier_seconds
        with self._lock:
            if key not in self._tallies:
                kind = Kind.FIRST
                self._tallies[key] = Tally(began=began - reading.earlier_seconds)
            tally = self._tallies[key]
            self.calls += 1
            tally.calls += 1
            tally.seconds[kind] += seconds
            tally.solver_seconds[kind] += reading.solver_seconds(seconds)
            tally.processor_seconds += processor_seconds
            tally.ended = ended
        return tally, kind

    def _keep(
        self, facts: tuple[CallSite, int, int, Kind, float], details: Details | str, tally: Tally
    ) -> None:
        """Pass a sampled call on. In place of its details, there may be the cause of a failure."""
        site, _, block, _, seconds = facts
        tally.sampled_seconds += seconds
        if not isinstance(details, str):
            with self._lock:
                try:
                    size = self._store.keep(Call(*facts, details))
                except Exception as error:
                    details = cause_of(error)
                else:
                    group = site if self.sampling.for_replay else None
                    self._samples[group].add(block, None, size)
                    return
        count_cause(tally.skipped, details)
        tally.skipped_seconds += seconds


def options_as_text(options: Mapping[str, Any]) -> str:
    """A solver's options as JSON, or "" if there are none."""
    if not options:
        return ""
    with suppress(TypeError, ValueError):
        return json.dumps(options, sort_keys=True, default=str)
    return json.dumps({str(name): str(value) for name, value in options.items()})


def _prepared(reading: Reading, block: object) -> str | None:
    try:
        reading.before(block)
    except Exception as error:
        return cause_of(error)
    return None


def _details(reading: Reading, result: Any) -> Details | str:
    try:
        return reading.details(result)
    except Exception as error:
        return cause_of(error)


def _described(site: CallSite, caller: Caller) -> CallSite:
    """The site, with what lies between the program's line and the library."""
    packages = dict.fromkeys(origin_of(frame).library for frame in caller.between)
    through = tuple(package for package in packages if package != site.library)
    site = site._replace(through=through, takes_solver=caller.is_own, is_own=caller.is_own)
    if not caller.between:
        return site
    called = caller.between[0]
    code = called.f_code
    site = site._replace(function=code.co_name)
    if not through or not caller.is_own:
        return site
    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    given = called.f_locals.get("solver") if "solver" in parameters else None
    is_passed_on = isinstance(given, str) and given.lower() == site.solver.lower()
    return site._replace(takes_solver=is_passed_on)
