"""Record the QPs that a simulation's corrections solve."""

import warnings
from typing import Any

import numpy as np

from qpcorrect.comparison.cases.options import Recording
from qpcorrect.comparison.named import Named
from qpcorrect.correction.attempts import Attempt
from qpcorrect.correction.corrector import Correction
from qpcorrect.errors import InputError, RunWarning
from qpcorrect.settings import Output, accepts, take
from qpcorrect.storage.files import PathLike
from qpcorrect.vlasov.cases import Case
from qpcorrect.vlasov.runs.run import Run
from qpcorrect.vlasov.runs.simulation import simulate
from qpcorrect.vlasov.settings import RunSettings


@accepts(Recording, Case, RunSettings, Output)
def record(case: Case | PathLike, **keywords: Any) -> list[Named]:
    """Simulate a case once for each family, and keep `samples` of its QPs, spread over the run.

    A step gives each species' QP whose answer it took, with that of the step before. Steps at
    which an entry of F is violated are preferred to those that only restore the moments. `keywords`
    go to `simulate`.

    >>> found = qc.record("bump-on-tail", nx=16, nv=32, t_end=2, samples=2, families="mmc-pp-s")
    >>> len(found), qc.solve(found[0].problem).status.value
    (2, 'solved')
    """
    wanted = take(keywords, Recording)
    named = []
    if "correction" in keywords:
        raise InputError("a recording runs each correction itself; choose them with families")
    for family in wanted.families:
        sampler = _Sampler(family, wanted.samples)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RunWarning)  # only the QPs are wanted
            simulate(case, correction=family, on_step=sampler.observe, **keywords)
        named += sampler.sample()
    return named


class _EvenlySpaced:
    """At most `room` evenly spaced items of a stream of unknown length."""

    def __init__(self, room: int) -> None:
        self.items: list[Named] = []
        self._room = room
        self._stride = 1
        self._seen = 0

    def add(self, item: Named) -> None:
        if self._seen % self._stride == 0:
            self.items.append(item)
            if len(self.items) > self._room:
                self.items = self.items[::2]
                self._stride *= 2
        self._seen += 1


class _Sampler:
    """Watches the steps of one run, and keeps QPs from all parts of it."""

    def __init__(self, family: str, samples: int) -> None:
        self._family = family
        self._samples = samples
        self._streams: dict[str, _Streams] = {}  # by species

    def observe(self, run: Run, correction: Correction | None) -> None:
        by_species = {} if correction is None else correction._by_species
        for species, own in by_species.items():
            if own.accepted is not None:
                parts = run.case.name, self._family, *[species] * (len(by_species) > 1)
                name = f"{'-'.join(parts)}-step{len(run.history_rows) - 1:05d}"
                streams = self._streams.setdefault(species, _Streams(6 * self._samples))
                streams.add(name, self._family, own.accepted)

    def sample(self) -> list[Named]:
        """The species share the samples as they do the QPs that were kept."""
        streams = self._streams.values()
        items = [item for own in streams for item in own.violated.items]
        items = items or [item for own in streams for item in own.others.items]
        count = min(self._samples, len(items))
        places = (np.arange(count) + 0.5) * len(items) / max(count, 1)
        return [items[int(place)] for place in places]


class _Streams:
    """One species' QPs: those of steps at which an entry of F is `violated`, and the `others`."""

    def __init__(self, room: int) -> None:
        self.violated = _EvenlySpaced(room)
        self.others = _EvenlySpaced(room)
        self._last: Attempt | None = None

    def add(self, name: str, family: str, attempt: Attempt) -> None:
        previous = None
        if self._last is not None and self._last.factor == attempt.factor:
            previous = self._last.problem
        self._last = attempt
        is_violated = (attempt.survey.scan.column >= 0).any()
        stream = self.violated if is_violated else self.others
        stream.add(Named(name, family, attempt.problem, previous))
