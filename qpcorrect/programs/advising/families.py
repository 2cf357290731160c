"""What one run of a program shows: its time, and a family of QPs for each place that solves."""

import json
from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from qpcorrect.comparison.race import spread_order
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.capturing.records import CallSite, Kind, Tally
from qpcorrect.programs.capturing.scripts import Traced
from qpcorrect.programs.capturing.trace import Kept
from qpcorrect.programs.wrappers import Wrapper, wrapper_named

_SHORTEST_RUN = 2  # calls; the first of a run only leads up to the others


@dataclass(eq=False)
class Family:
    """The solve calls at one site. Times are in seconds of the program's own clock.

    Attributes:
        sample: Those that can be made again, in blocks of consecutive calls.
        seconds: The time of all calls of each `Kind`. Calls that ran side by side share theirs.
        solver_seconds: The part of that time which is not the wrapper's.
        first_calls: How many of the calls were the first in their thread or process.
        concurrency: How many threads or processes made these calls at a time.
        is_mixed: Whether the site also solves models that are no QPs. Their time is left out.
    """

    site: CallSite
    calls: int
    sample: list[Kept]
    seconds: list[float]
    solver_seconds: float
    first_calls: int
    concurrency: float
    is_mixed: bool

    @property
    def wrapper(self) -> Wrapper | None:
        return wrapper_named(self.site.library)

    @property
    def is_direct(self) -> bool:
        """Whether the program calls a solver's own library, and no wrapper."""
        return self.wrapper is None

    @property
    def calls_solve_qp(self) -> bool:
        """Whether the program's own code calls a function that our `solve_qp` can stand for."""
        if self.wrapper is None or self.site.through:
            return False
        return self.site.function == self.wrapper.like_solve_qp

    @property
    def total_seconds(self) -> float:
        return sum(self.seconds)

    @property
    def solver(self) -> str:
        """The solver that ran, which the wrapper may have chosen."""
        return self.sample[0].call.details.solver

    def makes(self, choice: Choice) -> bool:
        """Whether that is the program's own choice."""
        options = json.loads(self.sample[0].call.details.options or "{}")
        return choice == Choice(self.solver.lower(), tuple(options.items()))

    def runs(self, seconds: float) -> list[range]:
        """The sample as runs of consecutive calls, each of which takes about `seconds` at most.

        The first few runs are spread over the whole of the program.
        """
        typical = sorted(kept.call.seconds for kept in self.sample)[len(self.sample) // 2]
        length = max(_SHORTEST_RUN, int(seconds / max(typical, 1e-9)))
        runs = []
        for _, members in groupby(enumerate(self.sample), lambda member: member[1].block):
            places = [place for place, _ in members]
            block = range(places[0], places[-1] + 1)
            runs += [block[start : start + length] for start in range(0, len(block), length)]
        return [runs[k] for k in spread_order(len(runs))]


class Observation(NamedTuple):
    """One run of a program, without the time that the recording took.

    Attributes:
        families: The one with the most time first.
        solve_seconds: The time of the solve calls at each site.
    """

    seconds: float
    families: list[Family]
    solve_seconds: dict[CallSite, float]


def observe(traced: Traced) -> Observation:
    """The families of a run. Calls that our own solvers make for the program belong to none."""
    trace = traced.trace
    tallies = defaultdict(list)
    for site, tally in trace.tallies():
        if site.through != "qpcorrect":
            tallies[site].append(tally)
    samples = defaultdict(list)
    for kept in trace.kept():
        samples[kept.call.site].append(kept)

    families = []
    for site, of_site in tallies.items():
        sample = _repeatable(site, samples[site])
        if sample:
            families.append(_family(site, of_site, sample))
    families.sort(key=lambda family: -family.total_seconds)

    solve_seconds = {
        site: sum(sum(tally.seconds) for tally in of_site) / _concurrency(of_site)
        for site, of_site in tallies.items()
    }
    recording = {process: totals.own_seconds for process, totals in trace.totals.items()}
    seconds = traced.seconds - recording.pop(trace.main, 0.0) - max(recording.values(), default=0.0)
    return Observation(max(seconds, sum(solve_seconds.values())), families, solve_seconds)


def _family(site: CallSite, tallies: list[Tally], sample: list[Kept]) -> Family:
    concurrency = _concurrency(tallies)
    skipped = sum(tally.skipped_seconds for tally in tallies)
    sampled = sum(tally.sampled_seconds for tally in tallies)
    weight = (1 - skipped / max(sampled, 1e-9)) / concurrency
    return Family(
        site,
        calls=sum(tally.calls for tally in tallies),
        sample=sample,
        seconds=[weight * sum(tally.seconds[kind] for tally in tallies) for kind in Kind],
        solver_seconds=weight * sum(tally.solver_seconds for tally in tallies),
        first_calls=len(tallies),
        concurrency=concurrency,
        is_mixed=skipped > 0,
    )


def _concurrency(tallies: list[Tally]) -> float:
    """The mean number of these threads that were at work, while any was."""
    covered = 0.0
    reached = -float("inf")
    for tally in sorted(tallies, key=lambda tally: tally.began):
        covered += max(tally.ended - max(tally.began, reached), 0.0)
        reached = max(reached, tally.ended)
    spans = sum(tally.ended - tally.began for tally in tallies)
    return max(spans / covered, 1.0) if covered > 0 else 1.0


def _repeatable(site: CallSite, sample: list[Kept]) -> list[Kept]:
    """The calls that can be made again."""
    wrapper = wrapper_named(site.library)
    if wrapper is None:
        return sample
    calls = wrapper.repeatable([kept.call for kept in sample])
    return [kept._replace(call=call) for kept, call in zip(sample, calls, strict=True) if call]
