"""The hook around a solve call: it times the call, counts it, and keeps it if it is sampled."""

import json
import os
import re
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, wraps
from time import perf_counter
from types import FrameType, ModuleType
from typing import Any, Protocol

from qpcorrect.errors import cause_of
from qpcorrect.programs.capturing.records import (
    Call,
    CallSite,
    Details,
    Kind,
    Sample,
    Sampling,
    Tally,
    Totals,
    count_cause,
)
from qpcorrect.qp.libraries.library import known_modules


class Reading:
    """One solve call, as a library's hook understands it.

    Attributes:
        solver: The solver that the call names.
        is_fresh: Whether it compiles a model or sets a solver up.
        earlier_seconds: The time of the set-up and the updates that belong to this solve.
        has_returned: Whether the call has ended, and not with an exception.
    """

    library = ""
    solver = ""
    is_fresh = True
    earlier_seconds = 0.0
    has_returned = False

    def before(self, block: object) -> None:
        """Copy what the call may change. Only a sampled call gets this, and `details`."""

    def solver_seconds(self, result: Any, seconds: float) -> float:
        """The part of the call's time that is not a wrapper's."""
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


class Recorder:
    """Makes the hooks of one capture, and holds its counts."""

    def __init__(self, sampling: Sampling, store: CallStore) -> None:
        self.sampling = sampling
        self.is_open = True
        self.thread = _Thread()
        self.restart(store)

    def restart(self, store: CallStore) -> None:
        """Count from nothing, as a forked process must."""
        self.own_seconds = 0.0
        self.unseen: list[str] = []
        self._store = store
        self._lock = threading.RLock()
        self._sites: dict[tuple[str, int, str, str], CallSite] = {}
        self._tallies: dict[tuple[int, CallSite], Tally] = {}
        self._samples: dict[CallSite | None, Sample] = {}
        self._numbers: dict[CallSite | None, int] = {}

    def totals(self) -> Totals:
        with self._lock:
            return Totals(dict(self._tallies), self.own_seconds, list(self.unseen))

    def watching(self, solve: Any, read: Callable[..., Reading]) -> Any:
        """`solve`, made to record each call, unless another library's solve call made that one.

        `read` takes the same arguments as `solve`.
        """

        @wraps(solve)
        def hook(*arguments: Any, **keywords: Any) -> Any:
            entered = perf_counter()
            if self.thread.reading is not None or not self.is_open:
                return solve(*arguments, **keywords)
            try:
                reading = read(*arguments, **keywords)
            except TypeError:  # the library is about to refuse these arguments itself
                return solve(*arguments, **keywords)
            site = self._site(sys._getframe(1), reading)
            number, block = self._place_in_sample(site)
            self.thread.reading = reading
            result = None
            began = entered
            try:
                failure = None if block is None else _prepared(reading, (site, block))
                began = perf_counter()
                result = solve(*arguments, **keywords)
                reading.has_returned = True
                return result
            finally:
                ended = perf_counter()
                try:
                    tally, kind = self._count(site, reading, result, began, ended)
                    if block is not None:
                        seconds = ended - began + reading.earlier_seconds
                        call = (site, number, block, kind, seconds)
                        self._keep(call, failure or _details(reading, result), tally)
                    self._store.counted(self.totals, block is not None or kind is Kind.FIRST)
                finally:
                    self.thread.reading = None
                self.own_seconds += (began - entered) + (perf_counter() - ended)

        return hook

    def preparing(self, method: Any, note: Callable[..., None]) -> Any:
        """A solver's method of set-up or update, made to call ``note(seconds, its arguments)``."""

        @wraps(method)
        def hook(*arguments: Any, **keywords: Any) -> Any:
            if self.thread.reading is not None or not self.is_open:
                return method(*arguments, **keywords)
            began = perf_counter()
            result = method(*arguments, **keywords)
            ended = perf_counter()
            note(ended - began, *arguments, **keywords)
            self.own_seconds += perf_counter() - ended
            return result

        return hook

    def _site(self, frame: FrameType, reading: Reading) -> CallSite:
        caller, called = calling_frames(frame)
        key = caller.f_code.co_filename, caller.f_lineno, reading.library, reading.solver
        if key not in self._sites:
            through = "" if called is caller else package_of(called)
            if through == reading.library:
                through = ""
            self._sites[key] = CallSite(*key, through, called.f_code.co_name)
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
        self, site: CallSite, reading: Reading, result: Any, began: float, ended: float
    ) -> tuple[Tally, Kind]:
        key = threading.get_ident(), site
        kind = Kind.FRESH if reading.is_fresh else Kind.REUSED
        if key not in self._tallies:
            kind = Kind.FIRST
            with self._lock:
                self._tallies[key] = Tally(began=began - reading.earlier_seconds)
        tally = self._tallies[key]
        seconds = ended - began + reading.earlier_seconds
        tally.calls += 1
        tally.seconds[kind] += seconds
        tally.solver_seconds += reading.solver_seconds(result, seconds)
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


_WRAPPERS = "cvxpy", "qpsolvers"
_OURS_AND_WRAPPERS = "qpcorrect", "qpcorrect_solvers", *_WRAPPERS
_STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep

# Libraries that have no record. A wrapper may load the solvers, but never loads the tools.
_OTHER_SOLVERS = "mosek", "cplex", "xpress", "coptpy", "qpoases", "jaxopt"
_MODELLING_TOOLS = "casadi", "pyomo", "pulp", "docplex", "pydrake", "acados_template"

_is_own_file: dict[str, bool] = {}


def calling_frames(frame: FrameType) -> tuple[FrameType, FrameType]:
    """The innermost frame of the program's own code, from `frame` outward, and the one it called.

    If no code is the program's own, it is the innermost that is not ours or a wrapper's.
    """
    called = frame
    outer: FrameType | None = frame
    while outer is not None:
        file = outer.f_code.co_filename
        if file not in _is_own_file:
            _is_own_file[file] = _is_own(outer.f_globals.get("__name__", ""), file)
        if _is_own_file[file]:
            return outer, called
        called = outer
        outer = outer.f_back
    while frame.f_back is not None and package_of(frame) in _OURS_AND_WRAPPERS:
        frame = frame.f_back
    return frame, frame


def package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]


def unseen_libraries(unwatched: list[str]) -> list[str]:
    """The `unwatched` libraries, and the well-known ones that are loaded and have no record.

    A wrapper loads every solver that is installed. Beside a wrapper, a library therefore counts
    only if the program's own code imports it, or if no wrapper knows it.
    """
    others = {*_OTHER_SOLVERS, *_MODELLING_TOOLS}.difference(known_modules())
    loaded = [*unwatched, *(others & sys.modules.keys())]
    if not loaded or sys.modules.keys().isdisjoint(_WRAPPERS):
        return loaded
    imported = set(_MODELLING_TOOLS)
    for name, module in list(sys.modules.items()):
        if type(module) is not ModuleType:
            continue
        file = vars(module).get("__file__") or ""
        if name == "__main__" or (file.endswith(".py") and _is_own(name, file)):
            imported |= _imports_in(file)
            imported |= {m.__name__ for m in list(vars(module).values()) if type(m) is ModuleType}
    return [name for name in loaded if name in imported]


def _is_own(module: str, file: str) -> bool:
    if module.partition(".")[0] in _OURS_AND_WRAPPERS or file.startswith("<frozen"):
        return False
    if module == "__main__":
        return True
    return "-packages" not in file and not file.startswith(_STANDARD_LIBRARY)


@cache
def _imports_in(file: str) -> set[str]:
    with suppress(OSError), open(file, encoding="utf-8", errors="replace") as source:
        return set(re.findall(r"^\s*(?:import|from)\s+(\w+)", source.read(), re.MULTILINE))
    return set()
