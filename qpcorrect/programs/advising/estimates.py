"""From the times of calls that were made again, to what a choice would change in the program."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from statistics import median
from typing import NamedTuple

from qpcorrect.comparison.ratios import LEAST_SECONDS
from qpcorrect.programs.advising.accuracy import Answered
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.capturing.records import Kind, Timing


class Pair(NamedTuple):
    """The times of the program's own choice and of another, on the same call."""

    own: Timing
    other: Timing


Turn = dict[int, Pair]  # by the call's place in the sample


@dataclass
class Entry:
    """One choice on one family.

    Attributes:
        turns: Those of the race.
        fresh_turns: Those that were taken after it had won, and so owe nothing to luck in the race.
        is_in_turns: Whether the program's choice was timed beside it, and not only in the program.
        judged: The runs of calls on which its `answers` have been checked.
        fault: Why the choice will not do, or "".
        is_broken: Whether it crashed, hung or raised, which a tighter tolerance would not mend.
    """

    family: Family
    turns: list[Turn] = field(default_factory=list)
    fresh_turns: list[Turn] = field(default_factory=list)
    is_in_turns: bool = True
    judged: set[range] = field(default_factory=set)
    answers: dict[int, Answered] = field(default_factory=dict)
    fault: str = ""
    is_broken: bool = False

    def added_seconds(self) -> float:
        """What the choice would add to the program's time, by the best evidence. ∞ is unknown."""
        turns = self.fresh_turns if any(self.fresh_turns) else self.turns
        return added_seconds(self.family, turns)


def added_seconds(family: Family, turns: Sequence[Turn], handicap: float = 1.0) -> float:
    """What these turns say that a choice would add to the program's time, or ∞ if they say nothing.

    It saves no more than it saves in the solver, whatever the wrapper seemed to take. `handicap`
    multiplies its times.
    """
    repeats = defaultdict(list)
    for turn in turns:
        for place, pair in turn.items():
            repeats[place].append(pair)
    if not repeats:
        return inf
    whole = defaultdict(list)
    in_solver = defaultdict(list)
    factor = handicap * family.parallelism
    for place, pairs in repeats.items():
        own = min(pair.own for pair in pairs)  # the least time is the least disturbed
        other = min(pair.other for pair in pairs)
        kind = family.sample[place].call.kind
        whole[kind].append((own.seconds, factor * other.seconds))
        in_solver[kind].append((own.solver_seconds, factor * other.solver_seconds))
    return max(
        _scaled_change(family, family.seconds, whole),
        _scaled_change(family, family.solver_seconds, in_solver),
    )


def _scaled_change(
    family: Family, seconds: Sequence[float], pairs: dict[Kind, list[tuple[float, float]]]
) -> float:
    """The program's own time for each kind of call is scaled by the ratio that the pairs show.

    What its first call took beyond a replay went to loading code, and stays.
    """
    later = pairs[Kind.FRESH] + pairs[Kind.REUSED] or pairs[Kind.FIRST]
    change = sum(
        seconds[kind] * (_ratio(pairs[kind] or later) - 1) for kind in (Kind.FRESH, Kind.REUSED)
    )
    first = pairs[Kind.FIRST] or later
    replayed = median(own for own, _ in first) * family.first_calls * family.weight
    return change + min(replayed, seconds[Kind.FIRST]) * (_ratio(first) - 1)


def _ratio(pairs: Sequence[tuple[float, float]]) -> float:
    return sum(other for _, other in pairs) / max(sum(own for own, _ in pairs), LEAST_SECONDS)
