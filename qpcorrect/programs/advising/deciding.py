"""Spend a budget on finding the best choice: a race picks a winner, and fresh turns confirm it.

The fastest of many noisy candidates looks faster than it is, so only the fresh turns are believed.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from math import inf

from qpcorrect.comparison.race import Deadline, Race
from qpcorrect.comparison.timing import OutOfTime
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.estimates import added_seconds
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.advising.standings import LEVEL, WORTH_A_CHANGE, Standings

LIKELY = 4  # candidates, which are settled before any other is tried

_REFERENCE_SHARE = 0.2  # of the time that is left
_RACE_SHARE = 0.5
_RACE_TURNS = 4  # at most
_FEWEST_FRESH_TURNS = 3  # if the budget allows
_QUICK_SHARE = 0.05
_MOST_WINNERS = 4  # that are put to the test, one after another


def decide(standings: Standings, families: Sequence[Family], deadline: Deadline) -> None:
    """Measure until the best choice for all these families is clear, or the time is up."""
    with suppress(OutOfTime):
        references_due = deadline.share(_REFERENCE_SHARE)
        for number, family in enumerate(families):
            if family not in standings.requirements:
                standings.check(family, references_due.share(1 / (len(families) - number)))
        for field in LIKELY, None:
            for _ in range(_MOST_WINNERS):
                if deadline.left() == 0:
                    return
                _ChoiceRace(standings, families, field).run(deadline.share(_RACE_SHARE))
                winners = _winners(standings, families)
                for choice in winners:
                    _confirm(standings, families, choice, deadline.share(0.8))
                has_fault = any(standings.fault(families, choice) for choice in winners)
                if not has_fault and _winners(standings, families) == winners:
                    break


def cannot_gain(standings: Standings, families: Sequence[Family], choice: Choice) -> bool:
    """Whether the choice would not be advised even if it solved in no time."""
    if standings.own_fault(families):
        return False
    leader = standings.leader(families)
    to_beat = standings.seconds / WORTH_A_CHANGE
    if leader not in (None, choice):
        to_beat = min(to_beat, standings.program_seconds(families, leader) / LEVEL)
    return standings.least_seconds(families, choice) > to_beat


def _winners(standings: Standings, families: Sequence[Family]) -> list[Choice]:
    """The leader if it is worth a change, and another call if that is worth one beyond it."""
    leader = standings.leader(families)
    if leader and not (standings.own_fault(families) or standings.is_worth_it(families, leader)):
        leader = None
    calls = [choice for choice in standings.passed(families) if choice.replaces_call]
    better = [choice for choice in calls if standings.is_worth_it(families, choice, leader)]
    return better if leader is None else [leader, *better]


def _confirm(
    standings: Standings, families: Sequence[Family], choice: Choice, deadline: Deadline
) -> None:
    """Give a winner fresh turns on every run of calls, and more if they are quick or unclear."""
    entries = standings.entries(families, choice)
    if standings.start_up(families, choice):
        standings.replayer.measure_start_up(entries[0].family, choice)
    fewest = max(_FEWEST_FRESH_TURNS, *(len(standings.runs[entry.family]) for entry in entries))
    quick = deadline.share(_QUICK_SHARE)
    for number in range(standings.fresh_turns(families, choice), 2 * max(fewest, _RACE_TURNS)):
        if standings.fault(families, choice) or deadline.left() == 0:
            return
        is_lost = number and not standings.is_worth_it(families, choice)
        is_clear = is_lost or standings.is_confirmed(families, choice)
        if is_clear and number >= fewest and quick.left() == 0:
            return
        for family in families:
            standings.take_turn(family, [choice], number, deadline, is_fresh=True)


class _ChoiceRace(Race[Choice | None, int]):
    """The first `field` choices for some families, or all. None is the program's own.

    A heat is a turn. A time is that which the turn predicts for all these calls, with any start-up.
    The program's own is less by the least saving that is of interest.
    """

    margin = 1.1

    def __init__(self, standings: Standings, families: Sequence[Family], field: int | None) -> None:
        self._standings = standings
        self._families = families
        self._field = field
        self._own_seconds = sum(family.total_seconds for family in families)
        least_saving = standings.seconds * (1 - 1 / WORTH_A_CHANGE)
        self._own_times = dict.fromkeys(range(_RACE_TURNS), self._own_seconds - least_saving)
        self._look_at_standings()

    def run(self, deadline: Deadline) -> None:
        for next_round in self.rounds(range(_RACE_TURNS), deadline):
            ((turn, due),) = next_round.items()
            choices = [choice for choice in due if choice is not None]
            for family in self._families:
                self._standings.take_turn(family, choices, turn, deadline)
            self._measure_start_up()
            self._look_at_standings()

    def entrants(self, heat: int) -> Iterable[Choice | None]:
        return self._entrants

    def rivals(self, candidate: Choice | None) -> Iterable[Choice | None]:
        return self._rivals

    def times(self, candidate: Choice | None) -> Mapping[int, float]:
        if candidate is None:
            return self._own_times
        standings = self._standings
        entries = standings.entries(self._families, candidate)
        fixed = self._own_seconds + standings.start_ups(self._families, candidate)
        times = {}
        for turn in range(standings.turns(self._families, candidate)):
            added = (added_seconds(entry.family, [entry.turns[turn]]) for entry in entries)
            times[turn] = fixed + sum(seconds for seconds in added if seconds < inf)
        return times

    def _look_at_standings(self) -> None:
        """Drop the choices that have a fault or cannot gain, and enter tighter ones for the former.

        Each of the likely ones gets a turn in any case, for the table.
        """
        standings = self._standings
        families = self._families
        choices = standings.candidates(families)
        sound = [
            choice
            for choice in choices
            if standings.entries(families, choice) and not standings.fault(families, choice)
        ]
        self._entrants = [
            choice
            for choice in choices[: self._field]
            if choice in sound
            if not cannot_gain(standings, families, choice)
            or (choice in choices[:LIKELY] and standings.turns(families, choice) == 0)
        ]
        self._rivals: list[Choice | None] = [one for one in sound if not one.replaces_call]
        if not standings.own_fault(families):
            self._rivals.append(None)

    def _measure_start_up(self) -> None:
        """Measure that of our solvers, as soon as one of them would lead without it."""
        standings = self._standings
        families = self._families
        to_beat = standings.program_seconds(families, standings.leader(families))
        for choice in standings.passed(families):
            unloaded = standings.seconds + standings.added_seconds(families, choice)
            is_known = standings.replayer.knows_start_up(choice)
            if choice.is_ours and not is_known and unloaded < min(to_beat, standings.seconds):
                standings.replayer.measure_start_up(families[0], choice)
