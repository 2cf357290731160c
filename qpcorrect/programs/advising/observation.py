"""What one run of a program shows: where its time goes, and a family for each place that solves.

Solve calls are timed exactly, and the stack's samples divide the rest. A call in another thread or
process counts only as far as the main thread has waited for it.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import NamedTuple

from qpcorrect.comparison.ratios import LEAST_SECONDS
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.capturing.records import (
    OWN_CODE,
    SOLVE_CALL,
    SOLVER,
    WRAPPER,
    Activity,
    CallSite,
    Kind,
    ModelTally,
    Profile,
    Tally,
)
from qpcorrect.programs.capturing.scripts import Traced
from qpcorrect.programs.capturing.trace import Kept
from qpcorrect.programs.wrappers import wrapper_named
from qpcorrect.runtime.threads import available_cores

_UNSAMPLED_SECONDS = 0.02  # a wait that is no longer may fall between two samples
_LEAST_BACKGROUND = 0.1  # of the program's time, for work that is worth a word


class Observation(NamedTuple):
    """One run of a program, without the time that the recording took.

    Attributes:
        families: The one with the most time first.
        activities: The seconds of each, which sum to the program's.
        calls, solve_seconds: The number and the time of the solve calls at each site.
        background_seconds: The work of solve calls for which the main thread did not wait.
    """

    seconds: float
    families: list[Family]
    activities: Profile
    models: list[tuple[CallSite, ModelTally]]
    calls: Counter[CallSite]
    solve_seconds: dict[CallSite, float]
    background_seconds: float

    @property
    def has_background(self) -> bool:
        return self.background_seconds > _LEAST_BACKGROUND * self.seconds


class _Calls(NamedTuple):
    """A tally, with the part of its time that was work, and the part of that which was awaited."""

    process: int
    is_main_thread: bool
    site: CallSite
    tally: Tally
    undisturbed: float = 1.0
    weight: float = 1.0
    parallelism: float = 1.0

    @property
    def share(self) -> float:
        """The seconds of the program's clock for each second in the tally."""
        return self.undisturbed * self.weight

    @property
    def work(self) -> float:
        return self.undisturbed * sum(self.tally.seconds)

    @property
    def hooked_seconds(self) -> float:
        """Of the program's clock, with the recording."""
        return self.share * (sum(self.tally.seconds) + self.tally.recording_seconds)


def observe(traced: Traced) -> Observation:
    """What a run shows. Calls that our own solvers make for the program belong to no family."""
    trace = traced.trace
    profile = _scaled(traced.profile, traced.seconds)
    on_main, elsewhere = _weighed(traced, profile)
    everywhere = on_main + elsewhere

    own_seconds = {process: totals.own_seconds for process, totals in trace.totals.items()}
    recording = own_seconds.pop(trace.main, 0.0) + max(own_seconds.values(), default=0.0)
    recording += sum(calls.share * calls.tally.recording_seconds for calls in everywhere)
    in_calls = _solving_activities(everywhere)
    seconds = max(traced.seconds - recording, sum(in_calls.values()), LEAST_SECONDS)
    activities = _with_the_rest(in_calls, seconds, profile, elsewhere)

    by_site = defaultdict(list)
    for calls in everywhere:
        if "qpcorrect" not in calls.site.through:
            by_site[calls.site].append(calls)
    samples = defaultdict(list)
    for kept in trace.kept():
        samples[kept.call.site].append(kept)
    families = [
        _family(site, of_site, sample)
        for site, of_site in by_site.items()
        if (sample := _repeatable(site, samples[site]))
    ]
    return Observation(
        seconds,
        sorted(families, key=lambda family: -family.total_seconds),
        activities,
        trace.models(),
        Counter({site: sum(one.tally.calls for one in by_site[site]) for site in by_site}),
        {site: sum(one.weight * one.work for one in by_site[site]) for site in by_site},
        sum(one.work * max(1 - one.weight * available_cores(), 0.0) for one in elsewhere),
    )


def _scaled(profile: Mapping[Activity, float], seconds: float) -> Profile:
    """The activities in their proportions, with this sum."""
    total = sum(profile.values())
    return {activity: seconds * part / total for activity, part in profile.items()} if total else {}


def _weighed(traced: Traced, profile: Profile) -> tuple[list[_Calls], list[_Calls]]:
    """The calls of the program's main thread, and those of its other threads and processes."""
    trace = traced.trace
    on_main, in_threads, in_children = [], [], []
    for process, totals in trace.totals.items():
        for (is_main_thread, site), tally in totals.tallies.items():
            calls = _Calls(process, is_main_thread, site, tally)
            if (False, site) in totals.tallies:  # a call may have waited for Python's lock
                worked = tally.processor_seconds / max(sum(tally.seconds), LEAST_SECONDS)
                calls = calls._replace(undisturbed=min(worked, 1.0))
            if process != trace.main:
                in_children.append(calls)
            elif is_main_thread:
                on_main.append(calls)
            else:
                in_threads.append(calls)

    def waited(is_counted: Callable[[str], bool]) -> float:
        if not profile:
            return traced.seconds
        waits = (
            time for one, time in profile.items() if one.is_waited_for and is_counted(one.part)
        )
        return sum(waits) + _UNSAMPLED_SECONDS

    in_threads = [
        calls._replace(parallelism=min(1 / calls.weight, available_cores()))
        for calls in _within(in_threads, waited(lambda part: part == SOLVE_CALL))
    ]
    at_a_time = _concurrency([calls.tally for calls in in_children])
    in_children = [calls._replace(weight=1 / at_a_time) for calls in in_children]
    return on_main, in_threads + _within(in_children, waited(lambda part: part != SOLVE_CALL))


def _within(group: Sequence[_Calls], seconds: float) -> list[_Calls]:
    """The calls, with weights so that they take at most these seconds."""
    needed = sum(calls.hooked_seconds for calls in group)
    factor = min(seconds / needed, 1.0) if needed else 1.0
    return [calls._replace(weight=factor * calls.weight) for calls in group]


def _concurrency(tallies: Sequence[Tally]) -> float:
    """The mean number of these processes that were at work, while any was."""
    covered = 0.0
    reached = -inf
    for tally in sorted(tallies, key=lambda tally: tally.began):
        covered += max(tally.ended - max(tally.began, reached), 0.0)
        reached = max(reached, tally.ended)
    spans = sum(tally.ended - tally.began for tally in tallies)
    return max(spans / covered, 1.0) if covered > 0 else 1.0


def _solving_activities(everywhere: Sequence[_Calls]) -> Profile:
    activities: Profile = defaultdict(float)
    for calls in everywhere:
        in_solver = sum(calls.tally.solver_seconds)
        in_wrapper = max(sum(calls.tally.seconds) - in_solver, 0.0)
        activities[Activity(SOLVER)] += calls.share * in_solver
        activities[Activity(WRAPPER, calls.site.library)] += calls.share * in_wrapper
    return activities


def _with_the_rest(
    in_calls: Profile, seconds: float, profile: Profile, elsewhere: Sequence[_Calls]
) -> Profile:
    """All the program's activities. The main thread's work and its waits are divided apart."""
    rest = seconds - sum(in_calls.values())
    waited = sum(time for activity, time in profile.items() if activity.is_waited_for)
    waited -= sum(calls.hooked_seconds for calls in elsewhere)
    waited = min(max(waited, 0.0), rest)
    activities: Profile = defaultdict(float, in_calls)
    for is_waited_for, total in (True, waited), (False, rest - waited):
        samples = {
            activity: time
            for activity, time in profile.items()
            if activity.is_waited_for == is_waited_for and activity.part != SOLVE_CALL
        }
        for activity, time in (_scaled(samples, total) or {Activity(OWN_CODE): total}).items():
            activities[activity] += time
    return dict(activities)


def _family(site: CallSite, group: Sequence[_Calls], sample: list[Kept]) -> Family:
    tallies = [calls.tally for calls in group]
    skipped = sum(tally.skipped_seconds for tally in tallies)
    in_qps = 1 - skipped / max(sum(tally.sampled_seconds for tally in tallies), LEAST_SECONDS)

    def by_kind(seconds_of: Callable[[Tally], list[float]]) -> list[float]:
        return [in_qps * sum(one.share * seconds_of(one.tally)[k] for one in group) for k in Kind]

    work = max(sum(calls.work for calls in group), LEAST_SECONDS)
    processes = len({calls.process for calls in group})
    return Family(
        site,
        calls=sum(tally.calls for tally in tallies),
        sample=sample,
        seconds=by_kind(lambda tally: tally.seconds),
        solver_seconds=by_kind(lambda tally: tally.solver_seconds),
        first_calls=len(tallies),
        weight=max(sum(calls.weight * calls.work for calls in group), LEAST_SECONDS) / work,
        undisturbed=min(calls.undisturbed for calls in group),
        parallelism=max(calls.parallelism for calls in group),
        start_ups=max(processes / min(_concurrency(tallies), available_cores()), 1.0),
        is_mixed=skipped > 0,
    )


def _repeatable(site: CallSite, sample: list[Kept]) -> list[Kept]:
    """The calls that can be made again."""
    wrapper = wrapper_named(site.library)
    if wrapper is None:
        return sample
    calls = wrapper.repeatable([kept.call for kept in sample])
    return [kept._replace(call=call) for kept, call in zip(sample, calls, strict=True) if call]
