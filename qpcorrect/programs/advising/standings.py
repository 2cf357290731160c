"""`Standings`: all that has been measured of a program's candidates, and which of them leads.

In a turn, the program's own choice and some candidates make the same few calls.
"""

from collections.abc import Callable, Sequence
from math import inf, log

from qpcorrect.comparison.race import Deadline
from qpcorrect.comparison.ratios import LEAST_SECONDS, paired_ratio
from qpcorrect.programs.advising.accuracy import Answered, Requirement
from qpcorrect.programs.advising.choices import Choice, choices_for, whole_call_choices
from qpcorrect.programs.advising.estimates import Entry, Pair, added_seconds
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.advising.replayer import Replayer
from qpcorrect.programs.capturing.records import Timing
from qpcorrect.programs.options import Advising

WORTH_A_CHANGE = 1.1  # the least speed-up of the whole program that is advised
LEVEL = 1.03  # within this of the leader's time for the program, the plainer choice wins

_RUN_SHARE = 0.003  # of the budget, for the program's own choice on one run of calls
_LONGEST_REPLAY = 0.1  # of the budget, for the same; beyond that, its recorded times are taken
_MOST_RUNS = 16
_PATIENCE = 3.0  # a turn is cut short at this multiple of the time that it should take
_HOPELESS = 4.0  # times the time of the program's choice; no tighter tolerance is then tried
_NOISE = 0.2  # of the logarithm of one turn's ratio
_DRIFT = 1.25  # of the machine's speed, between times that were not taken in turns
_LOADING_DRIFT = 1.5  # of a start-up, which is timed once and depends on the files in memory


class Standings:
    """The measurements on the families of a program that takes `seconds`.

    Attributes:
        runs: For each family, the runs of calls whose answers have been checked.
    """

    def __init__(
        self, replayer: Replayer, how: Advising, seconds: float, on_turn: Callable[[], None]
    ) -> None:
        self.replayer = replayer
        self.seconds = seconds
        self.requirements: dict[Family, Requirement] = {}
        self.runs: dict[Family, list[range]] = {}
        self._how = how
        self._on_turn = on_turn
        self._entries: dict[tuple[Family, Choice], Entry] = {}

    # What is known.

    def candidates(self, families: Sequence[Family]) -> list[Choice]:
        """For each solver, the loosest tolerance with no known fault, or else the last tried.

        The likeliest winners come first.
        """
        costliest = next((one for one in families if not one.is_direct), families[0])
        library = costliest.site.library
        installed = self.replayer.solvers_of(library)
        by_solver = choices_for(library, installed, families[0].kind_of_problem, self._how.tol)
        if all(family.calls_solve_qp for family in families):
            by_solver.insert(2, whole_call_choices(self._how.tol))
        found = [self._loosest(families, choices) for choices in by_solver]
        return [choice for choice in found if not all(f.makes(choice) for f in families)]

    def entries(self, families: Sequence[Family], choice: Choice) -> list[Entry]:
        """The choice's entries. Calls stay as they are if they cannot get it, or be judged."""
        return [
            self._entries.setdefault((family, choice), Entry(family))
            for family in families
            if family in self.requirements and self.requirements[family].has_references
            if choice.is_ours or choice.solver in self.replayer.solvers_of(family.site.library)
        ]

    def fault(self, families: Sequence[Family], choice: Choice) -> str:
        """Why the choice will not do, or ""."""
        return next((entry.fault for entry in self.entries(families, choice) if entry.fault), "")

    def own_fault(self, families: Sequence[Family]) -> str:
        """Why the program's own answers do not meet a tolerance that was asked for, or ""."""
        faults = (self.requirements[one].own_fault for one in families if one in self.requirements)
        return next(filter(None, faults), "")

    def turns(self, families: Sequence[Family], choice: Choice) -> int:
        return min((len(entry.turns) for entry in self.entries(families, choice)), default=0)

    def fresh_turns(self, families: Sequence[Family], choice: Choice) -> int:
        return min((len(entry.fresh_turns) for entry in self.entries(families, choice)), default=0)

    def added_seconds(self, families: Sequence[Family], choice: Choice) -> float:
        """What the choice would add to the time of these calls, or ∞ if that is unknown."""
        entries = self.entries(families, choice)
        return sum(entry.added_seconds() for entry in entries) if entries else inf

    def start_up(self, families: Sequence[Family], choice: Choice) -> float:
        """What the choice adds to the start and the end of one process."""
        changed = (entry.family for entry in self.entries(families, choice))
        if not choice.is_ours and all(family.takes(choice) for family in changed):
            return 0.0
        return self.replayer.start_up(choice)

    def start_ups(self, families: Sequence[Family], choice: Choice) -> float:
        """What the program would wait for that, in all its processes."""
        return self.start_up(families, choice) * max(family.start_ups for family in families)

    def program_seconds(self, families: Sequence[Family], choice: Choice | None) -> float:
        """The program's time with this choice at these families. None is its own."""
        if choice is None:
            return self.seconds
        added = self.added_seconds(families, choice) + self.start_ups(families, choice)
        return max(self.seconds + added, LEAST_SECONDS)

    def least_seconds(self, families: Sequence[Family], choice: Choice) -> float:
        """The program's time if this choice solved in no time, with any start-up that is known."""
        seconds = self.seconds - sum(sum(family.solver_seconds) for family in families)
        return seconds + self.start_ups(families, choice) * self.replayer.knows_start_up(choice)

    def leader(self, families: Sequence[Family]) -> Choice | None:
        """The best value for ``solver=`` that has no fault, and has had its share of turns."""
        passed = [choice for choice in self.passed(families) if not choice.replaces_call]
        most_turns = max((self.turns(families, choice) for choice in passed), default=0)
        return self._best(
            families,
            [choice for choice in passed if 2 * self.turns(families, choice) >= most_turns],
        )

    def advised(self, families: Sequence[Family]) -> Choice | None:
        """The best value for ``solver=`` that is needed or was confirmed, or None to stay."""
        if self.own_fault(families):
            return self.leader(families)
        passed = [choice for choice in self.passed(families) if not choice.replaces_call]
        return self._best(families, [one for one in passed if self.is_confirmed(families, one)])

    def passed(self, families: Sequence[Family]) -> list[Choice]:
        """The candidates that have been timed, and have shown no fault."""
        return [
            choice
            for choice in self.candidates(families)
            if not self.fault(families, choice) and self.added_seconds(families, choice) < inf
        ]

    def is_worth_it(
        self, families: Sequence[Family], choice: Choice, rival: Choice | None = None
    ) -> bool:
        """Whether the choice seems to gain enough over the rival, or over the program's own."""
        seconds = self.program_seconds(families, choice)
        return WORTH_A_CHANGE * seconds <= self.program_seconds(families, rival)

    def is_confirmed(self, families: Sequence[Family], choice: Choice) -> bool:
        """Whether fresh turns show that it is worth a change, and gains beyond their noise.

        The interval is the jackknife's, since the turns weigh by their times.
        """
        count = self.fresh_turns(families, choice)
        if count == 0 or not self.is_worth_it(families, choice):
            return False
        whole = self._cautious_log_gain(families, choice, range(count))
        if count == 1:
            return paired_ratio([whole], _NOISE).low > 1
        without_each = [
            self._cautious_log_gain(families, choice, [k for k in range(count) if k != left_out])
            for left_out in range(count)
        ]
        pseudo_values = [count * whole - (count - 1) * gain for gain in without_each]
        return paired_ratio(pseudo_values, _NOISE).low > 1

    def _cautious_log_gain(
        self, families: Sequence[Family], choice: Choice, numbers: Sequence[int]
    ) -> float:
        """Of the program, by these fresh turns, if the drift went against the choice."""
        seconds = self.seconds + _LOADING_DRIFT * self.start_ups(families, choice)
        for entry in self.entries(families, choice):
            turns = [entry.fresh_turns[number] for number in numbers]
            added = added_seconds(entry.family, turns, 1.0 if entry.is_in_turns else _DRIFT)
            seconds += added if added < inf else 0.0
        return log(self.seconds / max(seconds, LEAST_SECONDS))

    def _best(self, families: Sequence[Family], choices: Sequence[Choice]) -> Choice | None:
        seconds = {choice: self.program_seconds(families, choice) for choice in choices}
        level = [one for one in choices if seconds[one] <= LEVEL * min(seconds.values())]
        return min(
            level, key=lambda one: (one.is_ours, len(one.options), seconds[one]), default=None
        )

    def _loosest(self, families: Sequence[Family], choices: list[Choice]) -> Choice:
        own_seconds = sum(family.total_seconds for family in families)
        for choice in choices:
            if not self.fault(families, choice):
                return choice
            is_slow = inf > self.added_seconds(families, choice) > (_HOPELESS - 1) * own_seconds
            is_broken = any(entry.is_broken for entry in self.entries(families, choice))
            if is_broken or (is_slow and not self.own_fault(families)):
                return choice
        return choices[-1]

    # Measuring.

    def check(self, family: Family, deadline: Deadline) -> None:
        """Check the program's own answers, and find references, for as many runs as time allows."""
        own: dict[int, Answered] = {}
        references: dict[int, Answered] = {}
        tol = self._how.tol
        for run in family.runs(_RUN_SHARE * self._how.budget)[:_MOST_RUNS]:
            own |= self.replayer.own_answers(family, run, tol).answers
            patience = max(deadline.left(), self._patience(family, run))
            lacking = [place for place in run if place not in references]
            references |= self.replayer.references(family, lacking, patience).answers
            self.runs.setdefault(family, []).append(run)
            self.requirements[family] = Requirement(own, references, tol)
            self._on_turn()
            if deadline.left() == 0:
                return

    def take_turn(
        self,
        family: Family,
        choices: Sequence[Choice],
        number: int,
        deadline: Deadline,
        is_fresh: bool = False,
    ) -> None:
        """The turn with this number, for each choice that lacks it, until the deadline."""
        own = None
        for choice in choices:
            for entry in self.entries([family], choice):
                turns = entry.fresh_turns if is_fresh else entry.turns
                if len(turns) != number or (own is not None and deadline.left() == 0):
                    continue
                run = self.runs[family][number % len(self.runs[family])]
                own = own or self._own_timings(family, run)
                own_timings, is_in_turns = own
                timings = self._replay(entry, choice, run, deadline)
                timed = timings.keys() & own_timings.keys()
                turns.append({place: Pair(own_timings[place], timings[place]) for place in timed})
                entry.is_in_turns &= is_in_turns
                self._on_turn()

    def _replay(
        self, entry: Entry, choice: Choice, run: range, deadline: Deadline
    ) -> dict[int, Timing]:
        """Time the choice on a run, and judge its answers there unless that has been done."""
        family = entry.family
        requirement = self.requirements[family]
        tol = None if run in entry.judged else self._how.tol or 1e-9
        entry.judged.add(run)
        patience = self._patience(family, run)
        leader = self.leader([family])
        if leader not in (None, choice):  # then there is no need to wait for a much slower one
            share = 1 + self.added_seconds([family], leader) / max(
                family.total_seconds, LEAST_SECONDS
            )
            patience = min(patience * min(share, 1.0), deadline.left())
            patience = max(patience, _RUN_SHARE * self._how.budget)
        replayed = self.replayer.replay(family, run, choice, tol, patience)
        answers = replayed.answers
        entry.answers |= {place: answers[place] for place in answers.keys() & requirement.own}
        has_none = bool(answers) and not any(answer.found for answer in answers.values())
        if replayed.error and (has_none or not replayed.timings):
            entry.fault = replayed.error
        elif tol is not None:
            entry.fault = requirement.fault(entry.answers)
        if entry.fault and replayed.error:
            entry.fault = replayed.error
            entry.is_broken = True
        return replayed.timings

    def _own_timings(self, family: Family, run: range) -> tuple[dict[int, Timing], bool]:
        """The times of the program's own choice, and whether they are new, and not those recorded.

        A solver object holds more than its problem, so its calls cannot be made again.
        """
        calls = {place: family.sample[place].call for place in run}
        is_affordable = sum(c.seconds for c in calls.values()) < _LONGEST_REPLAY * self._how.budget
        if is_affordable and all(call.details.replay is not None for call in calls.values()):
            replayed = self.replayer.replay(family, run, None, None, self._patience(family, run))
            if not replayed.error:
                return replayed.timings, True
        return {place: call.timing(family.undisturbed) for place, call in calls.items()}, False

    def _patience(self, family: Family, run: range) -> float:
        """Seconds after which a turn is cut short. They allow for compiling a model."""
        seconds = sum(family.sample[place].call.seconds for place in {0, *run})
        return _PATIENCE * max(seconds, _RUN_SHARE * self._how.budget)
