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

_BLOCK_LENGTH = 20  # consecutive calls that are kept or dropped together


class Captured(dict[str, Any]):
    """The QPs by name, in the order of the calls. A name is the call's number and its library.

    Attributes:
        calls: How many solve calls the program made.
        skipped: How many of the sampled calls gave no QP, by the reason.
    """

    def __init__(self) -> None:
        super().__init__()
        self.calls = 0
        self.skipped = Counter[str]()

    def save(self, folder: Path) -> None:
        """Write each QP to the file NAME.npz in the folder."""
        for name, problem in self.items():
            save_problem(problem, folder / f"{name}.npz")


class _Sampler:
    """Keeps the QPs of every `stride`-th block of consecutive calls, and at most `limit` in all.

    Whenever there are too many, the stride doubles.
    """

    def __init__(self, limit: int) -> None:
        self.problems = Captured()
        self.limit = limit
        self.block_length = max(1, min(_BLOCK_LENGTH, limit // 2))
        self.stride = 1
        self.lock = threading.Lock()

    def report(self, library: str, make_problem: Callable[[], QP]) -> None:
        """Count a solve call, and keep its QP if it is in the sample."""
        with self.lock:
            problems = self.problems
            number = problems.calls
            problems.calls += 1
            if not self._is_sampled(number):
                return
            try:
                problems[f"{number:06d}-{library}"] = make_problem()
            except InputError as error:
                problems.skipped[f"{library}: {error}"] += 1
            except Exception as error:  # the program must go on as it would have
                problems.skipped[f"{library}: {first_line(error)}"] += 1
            while len(problems) > self.limit:
                self._halve_sample()

    def _halve_sample(self) -> None:
        self.stride *= 2
        for name in list(self.problems):
            number, _, _ = name.partition("-")
            if not self._is_sampled(int(number)):
                del self.problems[name]

    def _is_sampled(self, number: int) -> bool:
        block = number // self.block_length
        return block % self.stride == 0


@accepts()
@contextmanager
def capture(limit: int = CAPTURE_LIMIT) -> Iterator[Captured]:
    """Record each QP that the block hands to CVXPY, qpsolvers, osqp, piqp, daqp or quadprog.

    It gives a dictionary of QPs by name, for `compare`. Of more than `limit` calls, evenly spaced
    blocks of 20 are kept. What is no QP is counted in its `skipped`, and named in a warning.

    >>> import qpsolvers
    >>> with qc.capture() as problems:
    ...     x = qpsolvers.solve_qp(np.eye(2), np.ones(2), lb=np.zeros(2), solver="daqp")
    >>> problems
    {'000000-qpsolvers': QP(variables=2, inequalities=0, equalities=0, bounds=2)}
    """
    sampler = _Sampler(integer("limit", limit))
    with Hooks(sampler.report):
        yield sampler.problems
    skipped = sampler.problems.skipped
    if skipped:
        causes = "; ".join(f"{count} of {cause}" for cause, count in skipped.most_common(5))
        warn(f"{skipped.total()} solve calls were not captured: {causes}")
