"""`capture`, and the sampling of a long loop."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qpcorrect.checks import integer
from qpcorrect.comparison.capturing.hooks import Hooks
from qpcorrect.comparison.options import CAPTURE_LIMIT
from qpcorrect.errors import InputError, first_line, warn
from qpcorrect.qp.formats.files import save_problem
from qpcorrect.qp.problem import QP
from qpcorrect.settings import accepts

_RUN = 20  # consecutive calls that are kept or dropped together


class Captured(dict[str, Any]):
    """The QPs by name, in the order of the calls. A name is the call's number and its library.

    Attributes:
        calls: How many solve calls the program made.
        skipped: How many of the sampled calls gave no QP, by the reason.
    """

    def __init__(self) -> None:
        super().__init__()
        self.calls, self.skipped = 0, Counter[str]()

    def save(self, folder: Path) -> None:
        for name, problem in self.items():
            save_problem(problem, folder / f"{name}.npz")


class _Sampler:
    """Keeps every `stride`-th run of calls, and doubles the stride whenever the limit is passed."""

    def __init__(self, limit: int) -> None:
        self.problems, self.limit, self.lock = Captured(), limit, threading.Lock()
        self.length, self.stride = max(1, min(_RUN, limit // 2)), 1

    def report(self, library: str, make: Callable[[], QP]) -> None:
        with self.lock:
            problems, number = self.problems, self.problems.calls
            problems.calls += 1
            if not self._is_wanted(number):
                return
            try:
                problems[f"{number:06d}-{library}"] = make()
            except Exception as error:  # the program must go on as it would have
                cause = str(error) if isinstance(error, InputError) else first_line(error)
                problems.skipped[f"{library}: {cause}"] += 1
            while len(problems) > self.limit:
                self.stride *= 2
                for name in [n for n in problems if not self._is_wanted(int(n.partition("-")[0]))]:
                    del problems[name]

    def _is_wanted(self, number: int) -> bool:
        return number // self.length % self.stride == 0


@accepts()
@contextmanager
def capture(limit: int = CAPTURE_LIMIT) -> Iterator[Captured]:
    """Record each QP that the block hands to CVXPY, qpsolvers, osqp, piqp, daqp or quadprog.

    It gives a dictionary of QPs by name, for `compare`. Of more than `limit` calls, evenly spaced
    runs of 20 are kept. What is no QP is counted in its `skipped`, and named in a warning.

    >>> import qpsolvers
    >>> with qc.capture() as problems:
    ...     x = qpsolvers.solve_qp(np.eye(2), np.ones(2), lb=np.zeros(2), solver="daqp")
    >>> problems
    {'000000-qpsolvers': QP(variables=2, inequalities=0, equalities=0, bounds=2)}
    """
    sampler = _Sampler(integer("limit", limit))
    with Hooks(sampler.report):
        yield sampler.problems
    if skipped := sampler.problems.skipped:
        causes = "; ".join(f"{count} of {cause}" for cause, count in skipped.most_common(5))
        warn(f"{skipped.total()} solve calls were not captured: {causes}")
