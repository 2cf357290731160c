"""Record the QPs that a simulation's corrections solve."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from qpcorrect.comparison.options import Recording
from qpcorrect.correction.attempts import Attempt
from qpcorrect.correction.corrector import Correction
from qpcorrect.errors import InputError, RunWarning
from qpcorrect.qp.structured.problems import Problem
from qpcorrect.settings import Output, accepts, take
from qpcorrect.storage.files import PathLike
from qpcorrect.vlasov.model.cases import Case
from qpcorrect.vlasov.runs.run import Run
from qpcorrect.vlasov.runs.simulation import simulate
from qpcorrect.vlasov.settings import RunSettings


class Named(NamedTuple):
    """A problem of a comparison. A warm start is the solver's own answer to `previous`."""

    name: str
    family: str
    problem: Problem
    previous: Problem | None = None


@accepts(Recording, Case, RunSettings, Output)
def record(case: Case | PathLike, **keywords: Any) -> list[Named]:
    """Simulate a case once for each family, and keep `samples` of its QPs, spread over the run.

    A step gives the QP whose answer it took, with that of the step before. Steps at which an entry
    of F is violated are preferred to those that only restore the moments. `keywords` go to
    `simulate`.

    >>> found = qc.record("bump-on-tail", nx=16, nv=32, t_end=2, samples=2, families="mmc-pp-s")
    >>> len(found), qc.solve(found[0].problem).status.value
    (2, 'solved')
    """
    wanted, named = take(keywords, Recording), []
    if "correction" in keywords:
        raise InputError("a recording runs each correction itself; choose them with families")
    for family in wanted.families:
        sampler = _Sampler(family, wanted.samples)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RunWarning)  # only the QPs are wanted
            simulate(case, correction=family, on_step=sampler.observe, **keywords)
        named += sampler.sample()
    return named


class _Thinned:
    """Evenly spaced items of a stream of unknown length."""

    def __init__(self, room: int) -> None:
        self.room, self.stride, self.seen = room, 1, 0
        self.items: list[Named] = []

    def add(self, item: Named) -> None:
        if self.seen % self.stride == 0:
            self.items.append(item)
            if len(self.items) > self.room:
                self.items, self.stride = self.items[::2], 2 * self.stride
        self.seen += 1


class _Sampler:
    def __init__(self, family: str, samples: int) -> None:
        self.family, self.samples = family, samples
        self.violated, self.others = _Thinned(6 * samples), _Thinned(6 * samples)
        self.last: Attempt | None = None

    def observe(self, run: Run, correction: Correction | None) -> None:
        if correction is None or (attempt := correction.accepted) is None:
            return
        last, self.last = self.last, attempt
        previous = last.problem if last is not None and last.factor == attempt.factor else None
        name = f"{run.case.name}-{self.family}-step{len(run.history_rows) - 1:05d}"
        stream = self.violated if (attempt.survey.scan.column >= 0).any() else self.others
        stream.add(Named(name, self.family, attempt.problem, previous))

    def sample(self) -> list[Named]:
        items = self.violated.items or self.others.items
        count = min(self.samples, len(items))
        return [items[int(k)] for k in (np.arange(count) + 0.5) * len(items) / max(count, 1)]
