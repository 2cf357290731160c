"""What is known of one choice on one family, and what that predicts for the program."""

from collections import defaultdict
from dataclasses import dataclass, field
from math import inf
from statistics import median
from typing import NamedTuple

from qpcorrect.comparison.ratios import LEAST_SECONDS
from qpcorrect.programs.advising.accuracy import Answered
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.capturing.records import Kind


class Pair(NamedTuple):
    """The seconds of the program's own choice and of another, on the same calls."""

    own: float
    other: float


Turn = dict[int, Pair]  # by the call's place in the sample


@dataclass
class Entry:
    """One choice on one family.

    Attributes:
        fault: Why the choice will not do, or "".
        is_broken: Whether it crashed, hung or raised, which a tighter tolerance would not mend.
    """

    family: Family
    turns: list[Turn] = field(default_factory=list)
    answers: dict[int, Answered] = field(default_factory=dict)
    fault: str = ""
    is_broken: bool = False

    def seconds(self) -> float:
        """The time that all the family's calls would take in the program, or ∞ if that is unknown.

        The program's own time for each kind of call is scaled by the ratio that the replays show.
        What its first call took beyond a replay went to loading code, and stays.
        """
        family = self.family
        pairs = self._pairs_by_kind()
        if not pairs:
            return inf
        later = pairs[Kind.FRESH] + pairs[Kind.REUSED] or pairs[Kind.FIRST]
        seconds = sum(
            family.seconds[kind] * _ratio(pairs[kind] or later)
            for kind in (Kind.FRESH, Kind.REUSED)
        )
        first = pairs[Kind.FIRST] or later
        replayed = median(pair.own for pair in first) * family.first_calls / family.concurrency
        solving = min(replayed, family.seconds[Kind.FIRST])
        return seconds + family.seconds[Kind.FIRST] + solving * (_ratio(first) - 1)

    def turn_totals(self) -> list[Pair]:
        """The times of each turn."""
        return [_total(list(turn.values())) for turn in self.turns if turn]

    def _pairs_by_kind(self) -> dict[Kind, list[Pair]]:
        """For each call that was timed, the least of its times, which is the least disturbed."""
        repeats = defaultdict(list)
        for turn in self.turns:
            for place, pair in turn.items():
                repeats[place].append(pair)
        pairs = defaultdict(list)
        for place, timed in repeats.items():
            least = Pair(min(pair.own for pair in timed), min(pair.other for pair in timed))
            pairs[self.family.sample[place].call.kind].append(least)
        return pairs


def _total(pairs: list[Pair]) -> Pair:
    return Pair(sum(pair.own for pair in pairs), sum(pair.other for pair in pairs))


def _ratio(pairs: list[Pair]) -> float:
    total = _total(pairs)
    return total.other / max(total.own, LEAST_SECONDS)
