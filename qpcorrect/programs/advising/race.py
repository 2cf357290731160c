"""Find the fastest choice that is accurate enough, by letting the candidates take turns.

In a turn, the program's own choice and each contender make the same few calls. A candidate stays a
contender while it is near the leader, and what counts as near narrows with each of its turns.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf

from qpcorrect.comparison.budget import Deadline
from qpcorrect.comparison.ratios import Ratio, log_ratios, paired_ratio
from qpcorrect.programs.advising.accuracy import Answered, Requirement
from qpcorrect.programs.advising.choices import Choice, choices_for, whole_call_choices
from qpcorrect.programs.advising.entries import Entry, Pair
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.advising.replayer import OutOfTime, Replayer
from qpcorrect.programs.options import Advising

_RUN_SHARE = 0.003  # of the budget, for the program's own choice on one run of calls
_REFERENCE_SHARE = 0.2  # of the budget
_ROUNDS = 2  # through the whole sample, at most
_FEWEST_TURNS = 5  # of a small sample, if the budget allows
_PATIENCE = 3.0  # a turn is cut short at this multiple of the time that it should take
_NEAR = 3.0  # after k turns, a contender takes at most 1 + _NEAR / k times the leader's time
_NOISE = 0.2  # of the logarithm of one turn's ratio
_LEVEL = 1.03  # within this of the leader, the plainer choice wins


class Race:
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
            last = max(_ROUNDS * most_runs, _FEWEST_TURNS)
            while deadline.left() > 0:
                contenders = self._contenders(families)
                behind = min((self.turns(families, choice) for choice in contenders), default=last)
                if behind >= last:
                    return
                due = [choice for choice in contenders if self.turns(families, choice) == behind]
                for family in families:
                    self._take_turns(family, due, behind)
                for choice in self.leader(families), *(c for c in due if c.replaces_call):
                    if choice is not None and behind > 0:
                        self.replayer.measure_start_up(families[0].site.library, choice)

    def candidates(self, families: Sequence[Family]) -> list[Choice]:
        """For each solver, the loosest tolerance with no known fault, or else the last tried."""
        library = families[0].site.library
        installed = self.replayer.solvers.get(library, [])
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
            if choice.is_ours or choice.solver in self.replayer.solvers.get(family.site.library, [])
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

    def _contenders(self, families: Sequence[Family]) -> list[Choice]:
        passed = self._passed(families)
        least = min((passed[c] for c in passed if not c.replaces_call), default=inf)
        if not self.own_fault(families):
            own_seconds = sum(family.total_seconds for family in families)
            least = min(least, own_seconds - self._least_saving)

        def is_near(choice: Choice) -> bool:
            turns = self.turns(families, choice)
            return turns == 0 or passed.get(choice, inf) < (1 + _NEAR / turns) * least

        return [
            choice
            for choice in self.candidates(families)
            if not self.fault(families, choice) and is_near(choice)
        ]

    def _loosest(self, families: Sequence[Family], choices: list[Choice]) -> Choice:
        own_seconds = sum(family.total_seconds for family in families)
        for choice in choices:
            if not self.fault(families, choice):
                return choice
            is_slow = inf > self.seconds(families, choice) > (1 + _NEAR) * own_seconds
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
