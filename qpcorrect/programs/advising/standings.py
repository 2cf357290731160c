"""Find the fastest choice that is accurate enough, by letting the candidates take turns.

In a turn, the program's own choice and each candidate that is still in the race make the same few
calls.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from statistics import median
from typing import NamedTuple

from qpcorrect.comparison.race import Deadline, Race
from qpcorrect.comparison.ratios import LEAST_SECONDS, Ratio, log_ratios, paired_ratio
from qpcorrect.comparison.timing import OutOfTime
from qpcorrect.programs.advising.accuracy import Answered, Requirement
from qpcorrect.programs.advising.choices import Choice, choices_for, whole_call_choices
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.advising.replayer import Replayer
from qpcorrect.programs.capturing.records import Kind
from qpcorrect.programs.options import Advising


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

    def change_by(self, turn: int) -> float:
        """The change of the family's time that one turn predicts, or 0 if it timed no call."""
        pairs = list(self.turns[turn].values())
        return self.family.total_seconds * (_ratio(pairs) - 1) if pairs else 0.0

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


_RUN_SHARE = 0.003  # of the budget, for the program's own choice on one run of calls
_REFERENCE_SHARE = 0.2  # of the budget
_ROUNDS = 2  # through the whole sample, at most
_FEWEST_TURNS = 5  # of a small sample, if the budget allows
_PATIENCE = 3.0  # a turn is cut short at this multiple of the time that it should take
_HOPELESS = 4.0  # times the time of the program's choice; no tighter tolerance is then tried
_NOISE = 0.2  # of the logarithm of one turn's ratio
_LEVEL = 1.03  # within this of the leader, the plainer choice wins


class Standings:
    """All that has been measured of a program's families. It grows with each call of `run`.

    A choice that saves under `least_saving` seconds is of no interest.
    """

    def __init__(
        self, replayer: Replayer, how: Advising, least_saving: float, on_turn: Callable[[], None]
    ) -> None:
        self.replayer = replayer
        self.requirements: dict[Family, Requirement] = {}
        self._tol = how.tol
        self._least_saving = least_saving
        self._run_seconds = _RUN_SHARE * how.budget
        self._on_turn = on_turn
        self._runs: dict[Family, list[range]] = {}  # those that have references
        self._entries: dict[tuple[Family, Choice], Entry] = {}

    def run(self, families: Sequence[Family], deadline: Deadline) -> None:
        """Measure until the best choice for all these families is clear, or the time is up."""
        with suppress(OutOfTime):
            references_due = deadline.share(_REFERENCE_SHARE)
            for number, family in enumerate(families):
                if family not in self.requirements:
                    self._set_requirement(
                        family, references_due.share(1 / (len(families) - number))
                    )
            most_runs = max(len(self._runs[family]) for family in families)
            if deadline.left() == 0:
                return
            turns = range(max(_ROUNDS * most_runs, _FEWEST_TURNS))
            race = _ChoiceRace(self, families, turns, self._least_saving)
            for next_round in race.rounds(turns, deadline):
                ((turn, due),) = next_round.items()
                choices = [choice for choice in due if choice is not None]
                for family in families:
                    self._take_turns(family, choices, turn)
                for choice in self.leader(families), *(c for c in choices if c.replaces_call):
                    if choice is not None and turn > 0:
                        self.replayer.measure_start_up(families[0].site.library, choice)
                race.look_at_standings()

    def candidates(self, families: Sequence[Family]) -> list[Choice]:
        """For each solver, the loosest tolerance with no known fault, or else the last tried."""
        library = families[0].site.library
        installed = self.replayer.solvers_of(library)
        by_solver = choices_for(library, installed, self._tol)
        if all(family.calls_solve_qp for family in families):
            by_solver.insert(1, whole_call_choices(self._tol))
        found = [self._loosest(families, choices) for choices in by_solver]
        return [choice for choice in found if not all(f.makes(choice) for f in families)]

    def entries(self, families: Sequence[Family], choice: Choice) -> list[Entry]:
        """The choice's entries. It has none where the wrapper lacks it, and those calls stay."""
        return [
            self._entries.setdefault((family, choice), Entry(family))
            for family in families
            if choice.is_ours or choice.solver in self.replayer.solvers_of(family.site.library)
        ]

    def fault(self, families: Sequence[Family], choice: Choice) -> str:
        """Why the choice will not do, or ""."""
        return next((entry.fault for entry in self.entries(families, choice) if entry.fault), "")

    def own_fault(self, families: Sequence[Family]) -> str:
        """Why the program's own answers do not meet a tolerance that was asked for, or ""."""
        requirements = [
            self.requirements[family] for family in families if family in self.requirements
        ]
        return next(
            filter(None, (requirement.fault(requirement.own) for requirement in requirements)), ""
        )

    def turns(self, families: Sequence[Family], choice: Choice) -> int:
        return min(len(entry.turns) for entry in self.entries(families, choice))

    def seconds(self, families: Sequence[Family], choice: Choice) -> float:
        """The time that the calls of these families would take with this choice."""
        predicted = {entry.family: entry.seconds() for entry in self.entries(families, choice)}
        return sum(predicted.get(family, family.total_seconds) for family in families)

    def speedup(self, families: Sequence[Family], choice: Choice) -> Ratio:
        """The speed-up of the turns, on the family that gains the most time."""
        entries = self.entries(families, choice)
        entry = max(entries, key=lambda entry: entry.family.total_seconds - entry.seconds())
        logs = [log_ratios(total.own, total.other) for total in entry.turn_totals()]
        return paired_ratio(logs, _NOISE)

    def leader(self, families: Sequence[Family]) -> Choice | None:
        """The best of the choices that are accurate enough, and have had their share of turns.

        It is a value for ``solver=``, and so none that replaces the call.
        """
        passed = {c: cost for c, cost in self._passed(families).items() if not c.replaces_call}
        if not passed:
            return None
        most_turns = max(self.turns(families, choice) for choice in passed)
        proven = [choice for choice in passed if 2 * self.turns(families, choice) >= most_turns]
        least = min(passed[choice] for choice in proven)
        level = [choice for choice in proven if passed[choice] <= _LEVEL * least]
        return min(level, key=lambda choice: (choice.is_ours, len(choice.options), passed[choice]))

    def _passed(self, families: Sequence[Family]) -> dict[Choice, float]:
        """The candidates with no fault so far, each with its time and start-up in the program."""
        costs = {
            choice: self.seconds(families, choice) + self.replayer.start_up(choice)
            for choice in self.candidates(families)
            if not self.fault(families, choice)
        }
        return {choice: cost for choice, cost in costs.items() if cost < inf}

    def _loosest(self, families: Sequence[Family], choices: list[Choice]) -> Choice:
        own_seconds = sum(family.total_seconds for family in families)
        for choice in choices:
            if not self.fault(families, choice):
                return choice
            is_slow = inf > self.seconds(families, choice) > _HOPELESS * own_seconds
            is_broken = any(entry.is_broken for entry in self.entries(families, choice))
            if is_broken or (is_slow and not self.own_fault(families)):
                return choice
        return choices[-1]

    def _set_requirement(self, family: Family, deadline: Deadline) -> None:
        """Check the program's own answers, and find references, for as many runs as time allows."""
        own: dict[int, Answered] = {}
        references: dict[int, Answered] = {}
        self._runs[family] = []
        for run in family.runs(self._run_seconds):
            own |= self.replayer.own_answers(family, run, self._tol).answers
            self._runs[family].append(run)
            self.requirements[family] = Requirement(own, references, self._tol)
            patience = max(deadline.left(), self._patience(family, run))
            references |= self.replayer.references(family, run, patience).answers
            self.requirements[family] = Requirement(own, references, self._tol)
            self._on_turn()
            if deadline.left() == 0:
                return

    def _take_turns(self, family: Family, choices: list[Choice], number: int) -> None:
        """The turn with this number, for each of the choices that still lacks it."""
        entries = {
            choice: entry
            for choice in choices
            for entry in self.entries([family], choice)
            if len(entry.turns) == number
        }
        if not entries:
            return
        runs = self._runs[family]
        run = runs[number % len(runs)]
        patience = self._patience(family, run)
        own = self._own_seconds(family, run, patience)
        requirement = self.requirements[family]
        tol = (self._tol or 1e-9) if number < len(runs) else None
        for choice, entry in entries.items():
            replayed = self.replayer.replay(family, run, choice, tol, patience)
            timed = replayed.seconds.keys() & own.keys()
            entry.turns.append(
                {place: Pair(own[place], replayed.seconds[place]) for place in timed}
            )
            entry.answers |= {
                k: replayed.answers[k] for k in replayed.answers.keys() & requirement.own
            }
            answers = replayed.answers.values()
            has_none = bool(answers) and not any(answer.found for answer in answers)
            if replayed.error and (has_none or not replayed.seconds):
                entry.fault = replayed.error
            elif tol is not None:
                entry.fault = requirement.fault(entry.answers)
            if entry.fault and replayed.error:
                entry.fault = replayed.error
                entry.is_broken = True
            self._on_turn()

    def _own_seconds(self, family: Family, run: range, patience: float) -> dict[int, float]:
        """The times of the program's own choice. Where it cannot be replayed, those it recorded."""
        if not family.is_direct:
            replayed = self.replayer.replay(family, run, None, None, patience)
            if not replayed.error:
                return replayed.seconds
        return {place: family.sample[place].call.seconds for place in run}

    def _patience(self, family: Family, run: range) -> float:
        """Seconds after which a turn is cut short. They allow for compiling a model."""
        seconds = sum(family.sample[place].call.seconds for place in {0, *run})
        return _PATIENCE * max(seconds, self._run_seconds)


class _ChoiceRace(Race[Choice | None, int]):
    """The choices for some families, where None is the program's own. A heat is a turn.

    A time is that which the turn predicts for all these calls, with any start-up. The program's own
    is less by the least saving that is of interest.
    """

    margin = 1.5

    def __init__(
        self, standings: Standings, families: Sequence[Family], turns: range, least_saving: float
    ) -> None:
        self._standings = standings
        self._families = families
        self._own_seconds = sum(family.total_seconds for family in families)
        self._own_times = dict.fromkeys(turns, self._own_seconds - least_saving)
        self.look_at_standings()

    def look_at_standings(self) -> None:
        """Drop the choices that have shown a fault, and enter tighter ones in their place."""
        standings = self._standings
        choices = standings.candidates(self._families)
        self._entrants = [one for one in choices if not standings.fault(self._families, one)]
        self._rivals: list[Choice | None] = [one for one in self._entrants if not one.replaces_call]
        if not standings.own_fault(self._families):
            self._rivals.append(None)

    def entrants(self, heat: int) -> Iterable[Choice | None]:
        return self._entrants

    def rivals(self, candidate: Choice | None) -> Iterable[Choice | None]:
        return self._rivals

    def times(self, candidate: Choice | None) -> Mapping[int, float]:
        if candidate is None:
            return self._own_times
        standings = self._standings
        entries = standings.entries(self._families, candidate)
        fixed = self._own_seconds + standings.replayer.start_up(candidate)
        return {
            turn: fixed + sum(entry.change_by(turn) for entry in entries)
            for turn in range(standings.turns(self._families, candidate))
        }
