"""`capture`: the QPs that a block of code solves."""

import os
import shutil
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qpcorrect.checks import integer
from qpcorrect.errors import cause_of, warn
from qpcorrect.programs.capturing.problems import names_of, parts_and_baseline
from qpcorrect.programs.capturing.records import Call, Sampling, Totals
from qpcorrect.programs.capturing.trace import RecordReader, Trace
from qpcorrect.programs.capturing.watching import Watching, capture_orders
from qpcorrect.programs.children import EarlierWorkers, in_environment, startup_variables
from qpcorrect.programs.options import CAPTURE_LIMIT
from qpcorrect.qp.formats.files import save_problem
from qpcorrect.qp.problem import QP
from qpcorrect.settings import accepts

_MOST_BYTES = 5e8  # of the calls that are kept, in the program's own memory


class Captured(dict[str, Any]):
    """The QPs by name, in the order of the calls. A name is the call's number and its library.

    Attributes:
        calls: How many solve calls the program made.
        skipped: How many of the sampled calls gave no QP, by the reason.
    """

    # While the block runs, this makes the QPs of the latest calls. Most blocks never look at them,
    # and most calls of a long loop leave the sample again.
    _catch_up: Callable[[], None] | None = None

    def __init__(self) -> None:
        super().__init__()
        self.calls = 0
        self.skipped = Counter[str]()

    def save(self, folder: Path) -> None:
        """Write each QP to the file NAME.npz in the folder."""
        for name, problem in self.items():
            save_problem(problem, Path(folder, f"{name}.npz"))


def _after_catching_up(method: Callable[..., Any]) -> Callable[..., Any]:
    def up_to_date(problems: Captured, *arguments: Any, **keywords: Any) -> Any:
        if problems._catch_up is not None:
            problems._catch_up()
        return method(problems, *arguments, **keywords)

    return up_to_date


for _name in (
    *("__contains__", "__delitem__", "__eq__", "__getitem__", "__iter__", "__len__", "__ne__"),
    *("__repr__", "__reversed__", "clear", "copy", "get", "items", "keys", "pop", "popitem"),
    *("values", "__or__", "__ror__", "__ior__", "setdefault", "update"),
):
    setattr(Captured, _name, _after_catching_up(getattr(dict, _name)))


@accepts()
@contextmanager
def capture(limit: int = CAPTURE_LIMIT) -> Iterator[Captured]:
    """Record each QP that the block hands to a solver, in child processes too.

    It gives a dictionary of QPs by name, for `compare`. The `baseline` of each holds the program's
    own solver, time and answer. Of more than `limit` calls or 500 MB, evenly spaced blocks of 20
    are kept. What is no QP is counted in its `skipped`, and named in a warning.

    >>> import qpsolvers
    >>> with qc.capture() as problems:
    ...     x = qpsolvers.solve_qp(np.eye(2), np.ones(2), lb=np.zeros(2), solver="daqp")
    >>> problems
    {'000000-qpsolvers': QP(variables=2, inequalities=0, equalities=0, bounds=2)}
    >>> problems["000000-qpsolvers"].baseline.solver
    'daqp'
    """
    sampling = Sampling(integer("limit", limit), most_bytes=_MOST_BYTES)
    earlier = EarlierWorkers()
    collector = _Collector(sampling)
    folder = tempfile.mkdtemp(prefix="qpcorrect-")
    try:
        with (
            in_environment(startup_variables(capture=capture_orders(folder, sampling, False))),
            Watching(sampling, collector, folder) as watching,
        ):
            try:
                yield collector.problems
            finally:
                if os.getpid() == collector.trace.main:
                    collector.finish(watching.final_totals(), RecordReader(folder))
    finally:
        if os.getpid() == collector.trace.main:
            shutil.rmtree(folder, ignore_errors=True)
    trace = collector.trace
    trace.has_earlier_workers = earlier.may_have_solved(nothing_was_seen=not trace.calls())
    for doubt in trace.doubts():
        warn(doubt)


class _Collector:
    """The store of a capture's own process. It keeps `problems` equal to the sample."""

    def __init__(self, sampling: Sampling) -> None:
        self.problems = Captured()
        self.problems._catch_up = self._catch_up
        self.trace = Trace(sampling, main=os.getpid())
        self._made: set[str] = set()  # the names of the calls that have had their QP made
        self._is_behind = False
        self._lock = threading.RLock()

    def keep(self, call: Call) -> int:
        size = call.details.statement.size_in_bytes()
        with self._lock:
            self.trace.add(self.trace.main, call, size)
            self._is_behind = True
        return size

    def counted(self, totals: Callable[[], Totals], is_news: bool) -> None:
        self.problems.calls += 1

    def finish(self, totals: Totals, reader: RecordReader) -> None:
        """Add what the child processes have recorded."""
        trace = self.trace
        trace.read(reader)
        trace.totals[trace.main] = totals
        self._is_behind = True
        self._catch_up()
        del self.problems._catch_up
        self.problems.calls = trace.calls()
        self.problems.skipped = trace.skipped()

    def _catch_up(self) -> None:
        with self._lock:
            if not self._is_behind:
                return
            self._is_behind = False
            sample = {kept.name: kept.call for kept in self.trace.kept()}
            for name in self._made - sample.keys():
                self.problems.pop(name, None)
            for name, call in sample.items():
                if name not in self._made:
                    self._make(name, call)
            self._made = set(sample)

    def _make(self, name: str, call: Call) -> None:
        try:
            self.problems[name] = _problem_of(call)
        except Exception as error:
            self.trace.refused[f"{call.site.library}: {cause_of(error)}"] += 1


def _problem_of(call: Call) -> QP:
    parts, baseline = parts_and_baseline(call)
    make_problem = call.details.make_problem or QP
    problem: QP = make_problem(**parts)
    problem.baseline = baseline
    problem._names = names_of(call)
    return problem
